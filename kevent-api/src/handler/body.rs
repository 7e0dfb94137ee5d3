//! A handler's code, typed by its view and erased behind [`Body`].

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::any::Any;
use core::sync::atomic::Ordering;

use super::{AtomicBool, Batch, Call, Handler, HandlerFuture, HandlerResult};
use crate::event::Projection;
use crate::{Dispatchable, HandlerError};

pub(crate) type Started<'a> = Result<HandlerFuture<'a>, HandlerError>;
type SyncFn<V> = dyn Fn(&mut V, &Call) -> HandlerResult + Send + Sync;
type DetachFn = dyn Fn(&Projection, &mut dyn Dispatchable, Call) -> Started<'static> + Send + Sync;
type BorrowFn =
    dyn for<'a> Fn(&Projection, &'a mut dyn Dispatchable, Call) -> Started<'a> + Send + Sync;

pub(crate) enum Body {
    Sync(Arc<dyn SyncBody>),
    Async(Box<AsyncBody>),
}

/// The ways to start an async handler. It has at least one.
pub(crate) struct AsyncBody {
    /// Its future does not borrow the event.
    pub(super) detach: Option<Box<DetachFn>>,
    pub(super) borrow: Option<Box<BorrowFn>>,
}

impl Body {
    pub(crate) fn sync<V: ?Sized + 'static>(code: Box<SyncFn<V>>) -> Self {
        Self::Sync(Arc::new(Typed { is_retired: AtomicBool::new(false), code }))
    }

    pub(crate) fn detached<V: ?Sized + 'static>(
        start: impl Fn(&mut V, Call) -> Started<'static> + Send + Sync + 'static,
    ) -> Self {
        Self::Async(Box::new(AsyncBody { detach: Some(detach(start)), borrow: None }))
    }

    pub(crate) fn borrowing<V: ?Sized + 'static>(
        start: impl for<'a> Fn(&'a mut V, Call) -> Started<'a> + Send + Sync + 'static,
        on_copy: Option<impl Fn(&mut V, Call) -> Started<'static> + Send + Sync + 'static>,
    ) -> Self {
        let borrow: Box<BorrowFn> = Box::new(move |view, event, call| {
            start(view.get_mut(event).ok_or_else(mismatch)?, call)
        });
        Self::Async(Box::new(AsyncBody { detach: on_copy.map(detach), borrow: Some(borrow) }))
    }
}

fn detach<V: ?Sized + 'static>(
    start: impl Fn(&mut V, Call) -> Started<'static> + Send + Sync + 'static,
) -> Box<DetachFn> {
    Box::new(move |view, event, call| start(view.get_mut(event).ok_or_else(mismatch)?, call))
}

pub(crate) trait SyncBody: Any + Send + Sync {
    fn retire(&self);

    fn call(&self, view: &Projection, event: &mut dyn Dispatchable, call: &Call) -> HandlerResult;

    /// A batch of handlers that take the same view as this one.
    fn batch(&self, view: &Projection, handlers: &[&Handler]) -> Option<Batch>;
}

pub(super) struct Typed<V: ?Sized> {
    /// Mirrors the handler's flag, so that a batch finds it next to the code.
    pub is_retired: AtomicBool,
    pub code: Box<SyncFn<V>>,
}

impl<V: ?Sized + 'static> SyncBody for Typed<V> {
    fn retire(&self) {
        self.is_retired.store(true, Ordering::Release);
    }

    fn call(&self, view: &Projection, event: &mut dyn Dispatchable, call: &Call) -> HandlerResult {
        match view.get_mut(event) {
            Some(view) => (self.code)(view, call),
            None => Err(mismatch()),
        }
    }

    fn batch(&self, view: &Projection, handlers: &[&Handler]) -> Option<Batch> {
        Batch::of::<V>(*view, handlers)
    }
}

#[cold]
pub(super) fn mismatch() -> HandlerError {
    HandlerError::new("the manager passed a projection that is not for this event and this handler")
}
