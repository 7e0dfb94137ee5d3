//! The `exclusive` option.

use std::any::TypeId;
use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use kevent_api::backend::{Handler, Submission};

use super::sync::{AtomicBool, Mutex, Ordering};

/// Knows which `exclusive` methods are running. Give clones of one to several managers, and a
/// method runs in only one of them at a time.
///
/// ```
/// # use kevent_manager::*;
/// let shared = SharedExclusiveExecution::new();
/// let lobby = DefaultEventManager::builder().shared_exclusive(shared.clone()).build()?;
/// let arena = DefaultEventManager::builder().shared_exclusive(shared).build()?;
/// # Ok::<(), BuildError>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct SharedExclusiveExecution(Arc<Mutex<HashMap<Method, Gate>>>);

type Method = (TypeId, &'static str);

impl SharedExclusiveExecution {
    /// One in which nothing runs.
    pub fn new() -> Self {
        Self::default()
    }

    /// All instances of a listener share the gate of a method. A closure has its own.
    pub(crate) fn gate(&self, submission: &Submission, handler: &Handler) -> Gate {
        match submission.listener_type().zip(handler.info().method()) {
            Some((listener, method)) => {
                self.0.lock().entry((listener.id(), method)).or_default().clone()
            }
            None => Gate::default(),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Gate(Arc<AtomicBool>);

/// Opens the gate again when it is dropped.
pub(crate) struct GateGuard<'a>(Cow<'a, Gate>);

impl Gate {
    #[inline]
    pub fn try_enter(&self) -> Option<GateGuard<'_>> {
        (!self.0.swap(true, Ordering::Acquire)).then(|| GateGuard(Cow::Borrowed(self)))
    }
}

impl GateGuard<'_> {
    /// For a future that outlives its dispatch.
    pub fn into_owned(self) -> GateGuard<'static> {
        let gate = Gate::clone(&self.0);
        // It only ever borrows here, so nothing leaks.
        std::mem::forget(self);
        GateGuard(Cow::Owned(gate))
    }
}

impl Drop for GateGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.0.store(false, Ordering::Release);
    }
}
