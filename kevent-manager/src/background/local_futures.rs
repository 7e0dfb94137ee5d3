//! Counts the unfinished futures of one local scope's handlers. A drain waits for them, also for
//! those that a `dispatch_async` polls in place of the scope.

use crate::ground::sync::{AtomicBool, AtomicUsize, Ordering};

#[derive(Default)]
pub(super) struct Futures {
    unfinished: AtomicUsize,
    /// How many of those are on the stack of the scope's thread. Only that thread touches it.
    in_poll: AtomicUsize,
    is_watched: AtomicBool,
}

impl Futures {
    pub fn add(&self) {
        self.unfinished.fetch_add(1, Ordering::SeqCst);
    }

    /// Returns whether a drain must be woken.
    ///
    /// This counts and then reads `is_watched`; a drain sets that and then reads the count. So at
    /// least one of the two sees the other.
    pub fn remove(&self) -> bool {
        self.unfinished.fetch_sub(1, Ordering::SeqCst);
        self.is_watched.load(Ordering::SeqCst)
    }

    /// Marks one future as being polled, until the result is dropped.
    pub fn enter(&self) -> InPoll<'_> {
        self.in_poll.fetch_add(1, Ordering::Relaxed);
        InPoll(self)
    }

    /// Whether there is a future besides those that enclose the caller.
    pub fn has_others(&self, is_on_another_thread: bool) -> bool {
        self.is_watched.store(true, Ordering::SeqCst);
        let own = if is_on_another_thread { 0 } else { self.in_poll.load(Ordering::Relaxed) };
        self.unfinished.load(Ordering::SeqCst) > own
    }
}

pub(super) struct InPoll<'a>(&'a Futures);

impl Drop for InPoll<'_> {
    fn drop(&mut self) {
        self.0.in_poll.fetch_sub(1, Ordering::Relaxed);
    }
}
