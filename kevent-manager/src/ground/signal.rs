//! Ways to wake those who wait. A waker is user code: it runs outside locks, and may panic.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;
use std::task::Waker;

use super::output::contain;
use super::sync::Mutex;

pub(crate) fn wake(waker: Waker) {
    contain("a waker", || waker.wake());
}

/// The tasks that wait for the next change, each once. Take them out of their lock to wake them.
#[derive(Default)]
pub(crate) struct Wakers(BTreeMap<(usize, usize), Waker>);

impl Wakers {
    pub fn add(&mut self, waker: &Waker) {
        let identity = (waker.data().addr(), std::ptr::from_ref(waker.vtable()).addr());
        self.0.entry(identity).or_insert_with(|| waker.clone());
    }

    #[must_use]
    pub fn take(&mut self) -> Self {
        mem::take(self)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn wake(self) {
        self.0.into_values().for_each(wake);
    }
}

/// Something that happens once.
#[derive(Default)]
pub(crate) struct Signal(Mutex<State>);

#[derive(Default)]
struct State {
    is_raised: bool,
    subscribed: u64,
    waiting: BTreeMap<u64, Waker>,
}

impl Signal {
    pub fn raise(&self) {
        let mut state = self.0.lock();
        state.is_raised = true;
        let waiting = mem::take(&mut state.waiting);
        drop(state);
        waiting.into_values().for_each(wake);
    }

    pub fn subscribe(self: &Arc<Self>) -> Subscription {
        let mut state = self.0.lock();
        state.subscribed += 1;
        Subscription { signal: self.clone(), key: state.subscribed }
    }
}

/// One wait for a [`Signal`]. Dropping it leaves nothing behind.
pub(crate) struct Subscription {
    signal: Arc<Signal>,
    key: u64,
}

impl Subscription {
    /// Whether the signal is raised. If not, raising it wakes `waker`.
    pub fn poll(&self, waker: &Waker) -> bool {
        let mut state = self.signal.0.lock();
        if state.is_raised {
            return true;
        }
        let _dropped_after_the_lock = state.waiting.insert(self.key, waker.clone());
        drop(state);
        false
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let _dropped_after_the_lock = self.signal.0.lock().waiting.remove(&self.key);
    }
}
