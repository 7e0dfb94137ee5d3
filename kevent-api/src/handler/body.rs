//! A handler's code, typed by its view and erased behind [`Body`].

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::any::Any;

use super::checks::Checks;
use super::{Batch, Call, CallContext, Halt, Handler, HandlerFuture};
use crate::config::TypedFilter;
use crate::event::{Flag, Projection};
use crate::{Dispatchable, EventConfiguration, HandlerError};

pub(crate) type Started<'a> = Result<HandlerFuture<'a>, HandlerError>;
type SyncFn<V> = dyn Fn(&mut V, &mut CallContext<'_>) -> Result<(), Halt> + Send + Sync;
type DetachFn = dyn Fn(&Projection, &mut dyn Dispatchable, &mut CallContext<'_>, Call) -> Started<'static>
    + Send
    + Sync;
pub(super) type MakeBatch = fn(Projection, &[&Handler], u8) -> Option<Batch>;

pub(crate) enum Body {
    Sync(Arc<dyn SyncBody>),
    Async(Box<AsyncBody>),
}

/// The ways to start an async handler. It has at least one.
pub(crate) struct AsyncBody {
    /// Its future does not borrow the event.
    pub(super) detach: Option<Box<DetachFn>>,
    pub(super) borrow: Option<Box<dyn Borrow>>,
}

impl Body {
    /// `F` reads the cancelled flag, where the view shows it.
    pub(crate) fn sync<V: ?Sized + 'static, F: Flag<V>>(code: Box<SyncFn<V>>) -> Self {
        let (checks, batch) = (Checks::default(), Batch::of::<V, F> as MakeBatch);
        Self::Sync(Arc::new(Typed { checks, code, filter: None, batch }))
    }

    pub(crate) fn detached<V: ?Sized + 'static>(
        start: impl Fn(&mut V, &mut CallContext<'_>, Call) -> Started<'static> + Send + Sync + 'static,
    ) -> Self {
        let detach: Box<DetachFn> = Box::new(move |view, event, context, call| {
            start(view.get_mut(event).ok_or_else(mismatch)?, context, call)
        });
        Self::Async(Box::new(AsyncBody { detach: Some(detach), borrow: None }))
    }

    /// Its future borrows `state` and the event. `on_copy` is a [`detached`](Self::detached) body.
    pub(crate) fn borrowing<S: Send + Sync + 'static, V: ?Sized + 'static>(
        state: S,
        start: impl for<'a> Fn(&'a S, &'a mut V, &'a Call) -> Started<'a> + Send + Sync + 'static,
        on_copy: Option<Self>,
    ) -> Self {
        let detach = match on_copy {
            Some(Self::Async(body)) => body.detach,
            _ => None,
        };
        let borrowing = Borrowing { state, start, view: core::marker::PhantomData };
        Self::Async(Box::new(AsyncBody { detach, borrow: Some(Box::new(borrowing)) }))
    }
}

pub(super) trait Borrow: Send + Sync {
    fn start<'a>(
        &'a self,
        view: &Projection,
        event: &'a mut dyn Dispatchable,
        call: &'a Call,
    ) -> Started<'a>;
}

struct Borrowing<S, F, V: ?Sized> {
    state: S,
    start: F,
    view: core::marker::PhantomData<fn(&V)>,
}

impl<S: Send + Sync, F: Send + Sync, V: ?Sized + 'static> Borrow for Borrowing<S, F, V>
where
    F: for<'a> Fn(&'a S, &'a mut V, &'a Call) -> Started<'a>,
{
    fn start<'a>(
        &'a self,
        view: &Projection,
        event: &'a mut dyn Dispatchable,
        call: &'a Call,
    ) -> Started<'a> {
        (self.start)(&self.state, view.get_mut(event).ok_or_else(mismatch)?, call)
    }
}

pub(crate) trait SyncBody: Any + Send + Sync {
    fn configure(&mut self, config: &EventConfiguration);

    fn retire(&self);

    fn call(
        &self,
        view: &Projection,
        event: &mut dyn Dispatchable,
        context: &mut CallContext<'_>,
    ) -> Result<(), Halt>;

    /// Makes batches of the handlers that take the same view as this one.
    fn batch(&self) -> MakeBatch;
}

pub(super) struct Typed<V: ?Sized> {
    /// Mirrors the handler's, so that a batch finds them next to the code.
    pub checks: Checks,
    pub code: Box<SyncFn<V>>,
    pub filter: Option<Arc<TypedFilter<V>>>,
    batch: MakeBatch,
}

impl<V: ?Sized + 'static> SyncBody for Typed<V> {
    fn configure(&mut self, config: &EventConfiguration) {
        (self.checks, self.filter) = (Checks::of(config), config.typed_filter());
    }

    fn retire(&self) {
        self.checks.retire();
    }

    fn call(
        &self,
        view: &Projection,
        event: &mut dyn Dispatchable,
        context: &mut CallContext<'_>,
    ) -> Result<(), Halt> {
        (self.code)(view.get_mut(event).ok_or_else(mismatch)?, context)
    }

    fn batch(&self) -> MakeBatch {
        self.batch
    }
}

#[cold]
pub(super) fn mismatch() -> HandlerError {
    HandlerError::new("the manager passed a projection that is not for this event and this handler")
}
