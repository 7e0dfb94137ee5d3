//! The one place that knows whether a manager is open, stopping or closed.

use std::sync::Arc;

use super::signal::{Signal, Subscription};
use super::sync::{AtomicUsize, Mutex, Ordering, thread_token};

const OPEN: usize = 0;
const STOPPING: usize = 1;
const CLOSED: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cause {
    /// `close()`, or the drop of the last handle.
    Close,
    /// A shutdown had nothing left to wait for.
    Idle,
    /// A shutdown ran out of time.
    Deadline,
}

/// How a manager came to be closed.
#[derive(Clone, Copy)]
pub(crate) struct Closing {
    pub cause: Cause,
    /// The manager's own work awaited the shutdown. The dispatch that started that work must not
    /// lose its later handlers, so plain dispatches under way run to their end.
    pub spares_dispatches: bool,
    thread: usize,
}

impl Closing {
    pub fn is_close_on_this_thread(self) -> bool {
        self.cause == Cause::Close && self.thread == thread_token()
    }
}

#[derive(Default)]
pub(crate) struct Lifecycle {
    /// Only ever rises.
    phase: AtomicUsize,
    closing: Mutex<Option<Closing>>,
    stop: Arc<Signal>,
}

impl Lifecycle {
    #[inline]
    pub fn is_open(&self) -> bool {
        self.phase.load(Ordering::SeqCst) == OPEN
    }

    #[inline]
    pub fn is_closed(&self) -> bool {
        self.phase.load(Ordering::SeqCst) == CLOSED
    }

    /// `None` until it is closed.
    #[inline]
    pub fn closing(&self) -> Option<Closing> {
        if self.is_closed() { *self.closing.lock() } else { None }
    }

    pub fn spares_dispatches(&self) -> bool {
        self.closing().is_some_and(|closing| closing.spares_dispatches)
    }

    /// Tells when the manager is no longer open.
    pub fn subscribe(&self) -> Subscription {
        self.stop.subscribe()
    }

    /// Ends the open phase, and tells the subscribers. That can run user code.
    pub fn stop(&self) {
        self.phase.fetch_max(STOPPING, Ordering::SeqCst);
        self.stop.raise();
    }

    /// Runs no user code, so it can be called under a lock; [`stop`](Self::stop) must follow.
    pub fn close(&self, cause: Cause, spares_dispatches: bool) {
        let thread = thread_token();
        self.closing.lock().get_or_insert(Closing { cause, spares_dispatches, thread });
        self.phase.store(CLOSED, Ordering::SeqCst);
    }
}
