//! Where a registered listener lives, and how its handlers reach it.

use alloc::sync::{Arc, Weak};
use core::any::Any;

use spin::mutex::SpinMutex;

use crate::manager::Instance;
use crate::{FailureKind, HandlerError};

/// A [`Storage::peek`].
pub(crate) type Peek = fn(&dyn Any, &mut dyn FnMut(&dyn Any));

/// The place of one listener.
pub trait Storage<L>: Clone + Send + Sync + 'static {
    /// Whether the manager must let one call in at a time.
    const LOCKED: bool;

    /// The manager's hold on the listener.
    fn instance(&self) -> Instance;

    /// Lends the listener behind what [`instance`](Self::instance) gave, if it can be reached.
    fn peek(instance: &dyn Any, read: &mut dyn FnMut(&dyn Any));
}

/// How handlers hold on to the storage `S`. A type parameter, so that a listener pays for weak
/// references only if it is registered as one.
pub trait Hold<S>: Clone + Send + Sync + 'static {
    /// Lends the storage.
    fn with<R>(&self, call: impl FnOnce(&S) -> Result<R, HandlerError>) -> Result<R, HandlerError>;
}

#[derive(Clone)]
pub(super) struct Strong<S>(pub S);

impl<S: Clone + Send + Sync + 'static> Hold<S> for Strong<S> {
    #[inline]
    fn with<R>(&self, call: impl FnOnce(&S) -> Result<R, HandlerError>) -> Result<R, HandlerError> {
        call(&self.0)
    }
}

impl<L: Send + Sync + 'static> Hold<Shared<L>> for Weak<L> {
    fn with<R>(
        &self,
        call: impl FnOnce(&Shared<L>) -> Result<R, HandlerError>,
    ) -> Result<R, HandlerError> {
        call(&Shared(self.upgrade().ok_or_else(gone)?))
    }
}

#[cold]
fn gone() -> HandlerError {
    HandlerError::of_kind(FailureKind::Closed, "its listener was a `Weak`, and has been dropped")
}

/// A listener with only `&self` handlers.
#[derive(Debug)]
pub struct Shared<L>(pub(super) Arc<L>);

impl<L> Shared<L> {
    /// The listener. It cannot fail, but generated code calls a local listener's `share` alike.
    #[inline]
    pub fn share(&self) -> Result<&L, HandlerError> {
        Ok(&self.0)
    }
}

impl<L> From<L> for Shared<L> {
    fn from(listener: L) -> Self {
        Self(Arc::new(listener))
    }
}

impl<L> Clone for Shared<L> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<L: Send + Sync + 'static> Storage<L> for Shared<L> {
    const LOCKED: bool = false;

    fn instance(&self) -> Instance {
        Instance::strong(self.0.clone())
    }

    fn peek(instance: &dyn Any, read: &mut dyn FnMut(&dyn Any)) {
        read(instance);
    }
}

/// A listener with `&mut self` handlers.
///
/// Nobody ever spins on this lock. Waiting, and telling a wait from a deadlock, is the manager's
/// job; the lock is what lets safe code hand out the `&mut`.
#[derive(Debug)]
pub struct Locked<L>(Arc<SpinMutex<L>>);

impl<L> Locked<L> {
    /// Lends the listener, unless it is lent already.
    pub fn write<R>(
        &self,
        call: impl FnOnce(&mut L) -> Result<R, HandlerError>,
    ) -> Result<R, HandlerError> {
        call(&mut *self.0.try_lock().ok_or_else(HandlerError::reentrant)?)
    }
}

impl<L> From<L> for Locked<L> {
    fn from(listener: L) -> Self {
        Self(Arc::new(SpinMutex::new(listener)))
    }
}

impl<L> Clone for Locked<L> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<L: Send + 'static> Storage<L> for Locked<L> {
    const LOCKED: bool = true;

    fn instance(&self) -> Instance {
        Instance::strong(self.0.clone())
    }

    fn peek(instance: &dyn Any, read: &mut dyn FnMut(&dyn Any)) {
        if let Some(listener) = instance.downcast_ref().and_then(SpinMutex::<L>::try_lock) {
            read(&*listener);
        }
    }
}
