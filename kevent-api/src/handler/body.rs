//! A handler's code, typed by its view and erased behind [`Body`].

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::any::Any;

use super::{Batch, Call, Handler, HandlerFuture, HandlerResult, TypedBatch};
use crate::event::Projection;
use crate::{Dispatchable, HandlerError};

pub(crate) type Started<'a> = Result<HandlerFuture<'a>, HandlerError>;
pub(crate) type SyncFn<V> = dyn Fn(&mut V, &Call) -> HandlerResult + Send + Sync;
type DetachFn<V> = dyn Fn(&mut V, Call) -> Started<'static> + Send + Sync;
type BorrowFn<V> = dyn for<'a> Fn(&'a mut V, Call) -> Started<'a> + Send + Sync;

pub(crate) enum Code<V: ?Sized> {
    Sync(Arc<SyncFn<V>>),
    /// Its future never borrows the event.
    Detached(Box<DetachFn<V>>),
    /// Its future borrows the event; the second function, if any, runs it on a copy instead.
    Borrowing(Box<(Box<BorrowFn<V>>, Option<Box<DetachFn<V>>>)>),
}

impl<V: ?Sized> Code<V> {
    pub(crate) fn detached(
        start: impl Fn(&mut V, Call) -> Started<'static> + Send + Sync + 'static,
    ) -> Self {
        Self::Detached(Box::new(start))
    }

    pub(crate) fn borrowing(
        borrow: impl for<'a> Fn(&'a mut V, Call) -> Started<'a> + Send + Sync + 'static,
        on_copy: Option<impl Fn(&mut V, Call) -> Started<'static> + Send + Sync + 'static>,
    ) -> Self {
        Self::Borrowing(Box::new((Box::new(borrow), on_copy.map(|start| Box::new(start) as _))))
    }
}

pub(crate) trait Body: Any + Send + Sync {
    fn can_detach(&self) -> bool;
    fn call(&self, view: &Projection, event: &mut dyn Dispatchable, call: &Call) -> HandlerResult;
    fn detach(
        &self,
        view: &Projection,
        event: &mut dyn Dispatchable,
        call: Call,
    ) -> Started<'static>;
    fn borrow<'a>(
        &self,
        view: &Projection,
        event: &'a mut dyn Dispatchable,
        call: Call,
    ) -> Started<'a>;
    fn batch(&self, view: &Projection, handlers: &[Handler]) -> Option<Batch>;
}

impl<V: ?Sized + 'static> Body for Code<V> {
    fn can_detach(&self) -> bool {
        !matches!(self, Self::Borrowing(forms) if forms.1.is_none())
    }

    fn call(&self, view: &Projection, event: &mut dyn Dispatchable, call: &Call) -> HandlerResult {
        match self {
            Self::Sync(code) => code(view.get_mut(event).ok_or_else(mismatch)?, call),
            _ => Err(HandlerError::needs_waiting()),
        }
    }

    fn detach(
        &self,
        view: &Projection,
        event: &mut dyn Dispatchable,
        call: Call,
    ) -> Started<'static> {
        let view = view.get_mut(event).ok_or_else(mismatch)?;
        match self {
            Self::Sync(code) => Ok(ready(code(view, &call))),
            Self::Detached(start) => start(view, call),
            Self::Borrowing(forms) => {
                forms.1.as_ref().ok_or_else(HandlerError::needs_waiting)?(view, call)
            }
        }
    }

    fn borrow<'a>(
        &self,
        view: &Projection,
        event: &'a mut dyn Dispatchable,
        call: Call,
    ) -> Started<'a> {
        match self {
            Self::Borrowing(forms) => forms.0(view.get_mut(event).ok_or_else(mismatch)?, call),
            _ => self.detach(view, event, call),
        }
    }

    fn batch(&self, view: &Projection, handlers: &[Handler]) -> Option<Batch> {
        view.erase(TypedBatch::<V>::new(handlers)?)
    }
}

pub(super) fn ready(result: HandlerResult) -> HandlerFuture<'static> {
    Box::pin(core::future::ready(result))
}

#[cold]
pub(super) fn mismatch() -> HandlerError {
    HandlerError::new("the manager passed a projection that is not for this event and this handler")
}
