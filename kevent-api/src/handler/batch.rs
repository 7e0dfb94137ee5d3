//! The hot loop: consecutive handlers of one view, called with no type check between them.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::any::Any;
use core::fmt;
use core::slice;
use core::sync::atomic::Ordering;

use super::body::{Typed, mismatch};
use super::{Call, Handler, HandlerResult};
use crate::Dispatchable;
use crate::event::Projection;

/// How far a batch has got. It is up to date after an error and after a panic, so the same value
/// resumes the batch at the next handler.
#[derive(Debug, Default)]
pub struct Progress {
    visited: usize,
    retired: usize,
}

impl Progress {
    /// The number of handlers called so far.
    #[inline]
    pub fn called(&self) -> usize {
        self.visited - self.retired
    }

    /// The number of handlers that were passed over so far because they are retired.
    #[inline]
    pub fn retired(&self) -> usize {
        self.retired
    }

    /// The index of the handler that was reached last: after an error, the one that failed.
    pub fn current(&self) -> usize {
        self.visited.saturating_sub(1)
    }
}

/// Handlers that all take the view `V`.
pub struct TypedBatch<V: ?Sized>(Vec<Arc<Typed<V>>>);

impl<V: ?Sized + 'static> TypedBatch<V> {
    /// `None` unless every handler takes `V` and [can be batched](Handler::can_batch).
    pub fn new(handlers: &[&Handler]) -> Option<Self> {
        let mut batch = Vec::with_capacity(handlers.len());
        for handler in handlers {
            batch.push(erased_body(handler)?.downcast().ok()?);
        }
        Some(Self(batch))
    }

    /// Calls the handlers from `progress` on, passing over retired ones, up to the first error.
    #[inline(always)]
    pub fn run(&self, view: &mut V, call: &Call, progress: &mut Progress) -> HandlerResult {
        let Some(rest) = self.0.get(progress.visited..) else { return Ok(()) };
        let mut cursor = Cursor { rest: rest.iter(), len: self.0.len(), progress };
        loop {
            // Unrolled: a handler then costs two taken branches and not three, a fifth less time.
            for _ in 0..4 {
                let Some(handler) = cursor.rest.next() else { return Ok(()) };
                if handler.is_retired.load(Ordering::Acquire) {
                    core::hint::cold_path();
                    cursor.progress.retired += 1;
                } else {
                    (handler.code)(view, call)?;
                }
            }
        }
    }
}

fn erased_body(handler: &Handler) -> Option<Arc<dyn Any + Send + Sync>> {
    Some(handler.batchable()?.clone())
}

/// Notes the position when the loop is left, in whatever way, so the loop itself stores nothing.
struct Cursor<'a, T> {
    rest: slice::Iter<'a, T>,
    len: usize,
    progress: &'a mut Progress,
}

impl<T> Drop for Cursor<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.progress.visited = self.len - self.rest.len();
    }
}

impl<V: ?Sized> fmt::Debug for TypedBatch<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TypedBatch").field("len", &self.0.len()).finish()
    }
}

type Run = dyn Fn(&mut dyn Dispatchable, &Call, &mut Progress) -> HandlerResult + Send + Sync;

/// A [`TypedBatch`] together with the way to its view from one concrete event type.
pub struct Batch(Box<Run>);

impl Batch {
    /// `None` unless there is a handler, and every one takes `view` and
    /// [can be batched](Handler::can_batch).
    pub fn new(view: &Projection, handlers: &[&Handler]) -> Option<Self> {
        handlers.first()?.batchable()?.batch(view, handlers)
    }

    pub(super) fn of<V: ?Sized + 'static>(view: Projection, handlers: &[&Handler]) -> Option<Self> {
        let (get_mut, batch) = (view.lens()?.get_mut, TypedBatch::<V>::new(handlers)?);
        Some(Self(Box::new(move |event, call, progress| match view.through(get_mut, event) {
            Some(view) => batch.run(view, call, progress),
            None => fail_next(batch.0.len(), progress),
        })))
    }

    /// See [`TypedBatch::run`].
    #[inline]
    pub fn run(
        &self,
        event: &mut dyn Dispatchable,
        call: &Call,
        progress: &mut Progress,
    ) -> HandlerResult {
        (self.0)(event, call, progress)
    }
}

/// Fails one handler at a time, so that a manager which resumes after each error comes to an end.
#[cold]
fn fail_next(len: usize, progress: &mut Progress) -> HandlerResult {
    if progress.visited >= len {
        return Ok(());
    }
    progress.visited += 1;
    Err(mismatch())
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").finish_non_exhaustive()
    }
}
