//! Where a registered listener lives, and how its handlers reach it.

use alloc::sync::{Arc, Weak};
use core::any::Any;

use spin::mutex::SpinMutex;

use crate::manager::Instance;
use crate::{FailureKind, HandlerError};

/// A [`Storage::peek`].
pub(crate) type Peek = fn(&dyn Any, &mut dyn FnMut(&dyn Any));

pub trait Storage<L>: Clone + Send + Sync + 'static {
    /// Whether the manager must let one call in at a time.
    const LOCKED: bool;

    fn instance(&self) -> Instance;

    /// Lends the listener behind what [`instance`](Self::instance) gave, if it can be reached.
    fn peek(instance: &dyn Any, read: &mut dyn FnMut(&dyn Any));
}

/// A listener with only `&self` handlers.
#[derive(Debug)]
pub enum Shared<L> {
    /// Registered by value or as an `Arc`.
    Strong(Arc<L>),
    /// Registered as a `Weak`.
    Weak(Weak<dyn Any + Send + Sync>),
}

impl<L: Send + Sync + 'static> Shared<L> {
    /// Lends the listener. `call` stands once, so a handler's code is not inlined twice.
    #[inline]
    pub fn read<R>(
        &self,
        call: impl FnOnce(&L) -> Result<R, HandlerError>,
    ) -> Result<R, HandlerError> {
        let upgraded;
        call(match self {
            Self::Strong(listener) => listener,
            Self::Weak(_) => {
                core::hint::cold_path();
                upgraded = self.share()?;
                &upgraded
            }
        })
    }

    /// The listener, to keep across awaits.
    #[inline(never)]
    pub fn share(&self) -> Result<Arc<L>, HandlerError> {
        match self {
            Self::Strong(listener) => Ok(listener.clone()),
            Self::Weak(listener) => upgrade(listener)?.downcast().map_err(|_| gone()),
        }
    }
}

fn upgrade(
    listener: &Weak<dyn Any + Send + Sync>,
) -> Result<Arc<dyn Any + Send + Sync>, HandlerError> {
    listener.upgrade().ok_or_else(gone)
}

#[cold]
fn gone() -> HandlerError {
    HandlerError::of_kind(FailureKind::Closed, "its listener was a `Weak`, and has been dropped")
}

impl<L> From<L> for Shared<L> {
    fn from(listener: L) -> Self {
        Self::Strong(Arc::new(listener))
    }
}

impl<L> Clone for Shared<L> {
    fn clone(&self) -> Self {
        match self {
            Self::Strong(listener) => Self::Strong(listener.clone()),
            Self::Weak(listener) => Self::Weak(listener.clone()),
        }
    }
}

impl<L: Send + Sync + 'static> Storage<L> for Shared<L> {
    const LOCKED: bool = false;

    fn instance(&self) -> Instance {
        match self {
            Self::Strong(listener) => Instance::strong(listener.clone()),
            Self::Weak(listener) => Instance::weak(listener.clone()),
        }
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
