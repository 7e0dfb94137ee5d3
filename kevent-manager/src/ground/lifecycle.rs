//! The one place that knows whether a manager is closed.

use super::sync::{AtomicBool, Ordering};

#[derive(Default)]
pub(crate) struct Lifecycle {
    is_closed: AtomicBool,
}

impl Lifecycle {
    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Ordering::SeqCst)
    }

    pub fn close(&self) {
        self.is_closed.store(true, Ordering::SeqCst);
    }
}
