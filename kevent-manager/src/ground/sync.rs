//! The synchronisation types that the manager uses. Under `--cfg kevent_shuttle` they are those of
//! the model checker, which then explores the real code.

use std::cell::Cell;
use std::sync::{PoisonError, TryLockError};

#[cfg(kevent_shuttle)]
pub(crate) use shuttle::{sync as primitives, thread_local};
#[cfg(not(kevent_shuttle))]
pub(crate) use std::{sync as primitives, thread_local};

pub(crate) use primitives::atomic::{AtomicBool, AtomicUsize, Ordering};
pub(crate) use primitives::{Condvar, MutexGuard};

/// A mutex without poisoning: a handler's panic must not disable the manager.
#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(primitives::Mutex<T>);

impl<T> Mutex<T> {
    pub const fn new(value: T) -> Self {
        Self(primitives::Mutex::new(value))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        match self.0.try_lock() {
            Ok(guard) => Some(guard),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }
}

/// A number for this thread, never 0. Unlike a `ThreadId`, it fits in an atomic.
#[inline]
pub(crate) fn thread_token() -> usize {
    thread_local!(static TOKEN: Cell<usize> = const { Cell::new(0) });

    #[cold]
    fn assign() -> usize {
        static NEXT: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(1);
        let token = NEXT.fetch_add(1, Ordering::Relaxed);
        TOKEN.with(|own| own.set(token));
        token
    }

    match TOKEN.with(Cell::get) {
        0 => assign(),
        token => token,
    }
}
