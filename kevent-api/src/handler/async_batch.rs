//! The hot loop of a waiting dispatch: consecutive `async fn`s of one view, awaited in turn.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::any::Any;
use core::fmt;
use core::marker::PhantomData;
use core::sync::atomic::{AtomicUsize, Ordering};

use super::body::{TypedAsync, mismatch};
use super::checks::mask;
use super::{Call, Handler, HandlerFuture, Progress};
use crate::Dispatchable;
use crate::event::{Flag, Projection};

/// Like a checked [`Batch`](super::Batch), for handlers that a dispatch awaits.
pub struct AsyncBatch(Box<dyn Run>);

impl AsyncBatch {
    /// `None` unless there is a handler, and every one takes `view` and
    /// [can be awaited in a batch](Handler::can_batch_async).
    pub fn checked(view: &Projection, handlers: &[&Handler]) -> Option<Self> {
        let first = handlers.first().filter(|first| first.can_follow(view))?;
        first.awaitable()?.batch()?(*view, handlers)
    }

    pub(crate) fn of<V: ?Sized + Send + 'static, F: Flag<V>>(
        view: Projection,
        handlers: &[&Handler],
    ) -> Option<Self> {
        let typed = |handler: &&Handler| {
            let body: Arc<dyn Any + Send + Sync> = handler.awaitable()?.clone();
            body.downcast().ok()
        };
        let (mask, get_mut) = (mask(&view, handlers)?, view.lens()?.get_mut);
        let handlers = handlers.iter().map(typed).collect::<Option<_>>()?;
        Some(Self(Box::new(Awaitable::<V, F> { handlers, mask, view, get_mut, flag: PhantomData })))
    }

    /// Awaits the handlers from `progress` on, up to the first error, or until `bookmark` ends it.
    #[inline]
    pub fn run<'a>(
        &'a self,
        event: &'a mut dyn Dispatchable,
        call: &'a Call,
        progress: &'a mut Progress,
        bookmark: &'a Bookmark,
    ) -> HandlerFuture<'a> {
        self.0.run(event, call, progress, bookmark)
    }
}

impl fmt::Debug for AsyncBatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AsyncBatch").finish_non_exhaustive()
    }
}

/// A manager's way into an [`AsyncBatch`] that has suspended.
#[derive(Debug, Default)]
pub struct Bookmark(AtomicUsize);

impl Bookmark {
    /// Ends the run with the handler that is being awaited, and returns the index of that.
    pub fn end_run(&self) -> usize {
        self.0.swap(usize::MAX, Ordering::Relaxed)
    }
}

trait Run: Send + Sync {
    fn run<'a>(
        &'a self,
        event: &'a mut dyn Dispatchable,
        call: &'a Call,
        progress: &'a mut Progress,
        bookmark: &'a Bookmark,
    ) -> HandlerFuture<'a>;
}

struct Awaitable<V: ?Sized, F> {
    handlers: Vec<Arc<TypedAsync<V>>>,
    mask: u8,
    view: Projection,
    get_mut: fn(&mut dyn Dispatchable) -> Option<&mut V>,
    flag: PhantomData<fn() -> F>,
}

impl<V: ?Sized + Send + 'static, F: Flag<V>> Run for Awaitable<V, F> {
    fn run<'a>(
        &'a self,
        event: &'a mut dyn Dispatchable,
        call: &'a Call,
        progress: &'a mut Progress,
        Bookmark(bookmark): &'a Bookmark,
    ) -> HandlerFuture<'a> {
        Box::pin(async move {
            let mut view = self.view.through::<V, F>(self.get_mut, event);
            while let Some(handler) = self.handlers.get(progress.visited) {
                let index = progress.visited;
                progress.visited += 1;
                let view = view.as_deref_mut().ok_or_else(mismatch)?;
                if handler.is_due::<F>(self.mask, view, progress) {
                    bookmark.store(index, Ordering::Relaxed);
                    handler.code.start(view, call).await?;
                    if bookmark.load(Ordering::Relaxed) != index {
                        break;
                    }
                }
            }
            Ok(())
        })
    }
}
