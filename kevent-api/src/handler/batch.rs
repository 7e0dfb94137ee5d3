//! The hot loop: consecutive handlers of one view, called with no type check between them.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::any::Any;
use core::fmt;

use super::body::{TypedSync, mismatch};
use super::checks::{IGNORES_CANCELLED, RETIRED, mask, wants};
use super::{Call, CallContext, Halt, Handler, HandlerResult, Progress};
use crate::Dispatchable;
use crate::event::{Flag, Hidden, Projection, Shown};

/// Handlers that all take the view `V`.
pub struct TypedBatch<V: ?Sized> {
    handlers: Vec<Arc<TypedSync<V>>>,
    /// The checks that it applies.
    mask: u8,
}

impl<V: ?Sized + 'static> TypedBatch<V> {
    /// `None` unless every handler takes `V` and [can be batched](Handler::can_batch).
    pub fn new(handlers: &[&Handler]) -> Option<Self> {
        Self::with_mask(handlers, RETIRED)
    }

    fn with_mask(handlers: &[&Handler], mask: u8) -> Option<Self> {
        let mut typed = Vec::with_capacity(handlers.len());
        for handler in handlers {
            typed.push(erased_body(handler)?.downcast().ok()?);
        }
        Some(Self { handlers: typed, mask })
    }

    /// Calls the handlers from `progress` on, passing over retired ones, up to the first error.
    #[inline(always)]
    pub fn run(&self, view: &mut V, call: &Call, progress: &mut Progress) -> HandlerResult {
        without_waiting(progress, |progress| {
            self.run_with::<Hidden>(view, &mut CallContext::new(call), progress)
        })
    }

    #[inline(always)]
    fn run_with<F: Flag<V>>(
        &self,
        view: &mut V,
        context: &mut CallContext<'_>,
        progress: &mut Progress,
    ) -> Result<(), Halt> {
        let (handlers, mask, mut next) = (&self.handlers[..], self.mask, progress.visited);
        loop {
            // Unrolled: a handler then costs two taken branches and not three, a fifth less time.
            for _ in 0..4 {
                let Some(handler) = handlers.get(next) else { return Ok(()) };
                next += 1;
                progress.visited = next;
                if !handler.is_due::<F>(mask, view, progress) {
                    continue;
                }
                if let Err(halt) = (handler.code)(view, context) {
                    core::hint::cold_path();
                    progress.uncalled += usize::from(halt.is_uncalled());
                    return Err(halt);
                }
            }
        }
    }
}

impl<E: Dispatchable> TypedBatch<E> {
    /// Like [`Batch::checked`], for the handlers of an event's own type.
    pub fn checked(view: &Projection, handlers: &[&Handler]) -> Option<Self> {
        let mask = mask(view, handlers).filter(|_| !first_needs_event(view, handlers))?;
        Self::with_mask(handlers, mask)
    }

    /// See [`Batch::run_in`].
    #[inline(always)]
    pub fn run_in(
        &self,
        event: &mut E,
        context: &mut CallContext<'_>,
        progress: &mut Progress,
    ) -> Result<(), Halt> {
        self.run_with::<Shown>(event, context, progress)
    }
}

fn erased_body(handler: &Handler) -> Option<Arc<dyn Any + Send + Sync>> {
    Some(handler.batchable()?.clone())
}

/// For a manager that makes nobody wait, a listener that cannot be had is a call that has failed.
#[inline(always)]
fn without_waiting(
    progress: &mut Progress,
    mut run: impl FnMut(&mut Progress) -> Result<(), Halt>,
) -> HandlerResult {
    while let Err(halt) = run(progress) {
        progress.uncalled -= usize::from(halt.is_uncalled());
        halt.into_result()?;
    }
    Ok(())
}

impl<V: ?Sized> fmt::Debug for TypedBatch<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TypedBatch").field("len", &self.handlers.len()).finish()
    }
}

type Run = dyn Fn(&mut dyn Dispatchable, &mut CallContext<'_>, &mut Progress) -> Result<(), Halt>
    + Send
    + Sync;

/// A [`TypedBatch`] together with the way to its view from one concrete event type.
pub struct Batch(Box<Run>);

impl Batch {
    /// `None` unless there is a handler, and every one takes `view` and
    /// [can be batched](Handler::can_batch).
    pub fn new(view: &Projection, handlers: &[&Handler]) -> Option<Self> {
        handlers.first()?.batchable()?.batch()(*view, handlers, RETIRED)
    }

    /// A batch that also passes over the handlers which do not [want](Handler::wants) the event.
    /// Each but the first must be able to [follow others](Handler::can_follow).
    pub fn checked(view: &Projection, handlers: &[&Handler]) -> Option<Self> {
        // Only the loop of a handler that can read the flag does so for the others.
        let maker = handlers.iter().find(|it| !it.info().hides_flag).or(handlers.first())?;
        let batch = maker.batchable()?.batch()(*view, handlers, mask(view, handlers)?)?;
        if !first_needs_event(view, handlers) {
            return Some(batch);
        }
        let flag = view.root().cancelled_flag();
        Some(Self(Box::new(move |event, context, progress| {
            if progress.visited == 0 {
                // It stays passed over if reading the flag panics.
                (progress.visited, progress.uncalled) = (1, 1);
                if wants(IGNORES_CANCELLED, || flag.is_set(event), || true) {
                    (progress.visited, progress.uncalled) = (0, 0);
                }
            }
            batch.run_in(event, context, progress)
        })))
    }

    pub(super) fn of<V: ?Sized + 'static, F: Flag<V>>(
        view: Projection,
        handlers: &[&Handler],
        mask: u8,
    ) -> Option<Self> {
        let (get_mut, batch) = (view.lens()?.get_mut, TypedBatch::<V>::with_mask(handlers, mask)?);
        Some(Self(Box::new(move |event, context, progress| match view.through(get_mut, event) {
            Some(view) => batch.run_with::<F>(view, context, progress),
            None => fail_next(batch.handlers.len(), progress),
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
        without_waiting(progress, |progress| {
            self.run_in(event, &mut CallContext::new(call), progress)
        })
    }

    /// Calls the handlers from `progress` on, up to the first that needs the manager.
    #[inline]
    pub fn run_in(
        &self,
        event: &mut dyn Dispatchable,
        context: &mut CallContext<'_>,
        progress: &mut Progress,
    ) -> Result<(), Halt> {
        (self.0)(event, context, progress)
    }
}

fn first_needs_event(view: &Projection, handlers: &[&Handler]) -> bool {
    handlers.first().is_some_and(|first| !first.can_follow(view))
}

/// Fails one handler at a time, so that a manager which resumes after each error comes to an end.
#[cold]
fn fail_next(len: usize, progress: &mut Progress) -> Result<(), Halt> {
    if progress.visited >= len {
        return Ok(());
    }
    progress.visited += 1;
    Err(mismatch().into())
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").finish_non_exhaustive()
    }
}
