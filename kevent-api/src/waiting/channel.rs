//! The bounded queue between a waiter's handler and whoever polls it.

use alloc::collections::VecDeque;
use alloc::sync::Arc;
use core::mem;
use core::ops::DerefMut;
use core::task::{Context, Poll, Waker};
#[cfg(feature = "std")]
use std::sync::{Mutex, PoisonError};

#[cfg(not(feature = "std"))]
use spin::mutex::SpinMutex as Mutex;

pub(super) struct Channel<E> {
    pub capacity: usize,
    state: Mutex<State<E>>,
}

struct State<E> {
    events: VecDeque<E>,
    dropped: u64,
    has_ended: bool,
    waker: Option<Waker>,
}

impl<E> Channel<E> {
    pub fn new(capacity: usize) -> Arc<Self> {
        let state = State { events: VecDeque::new(), dropped: 0, has_ended: false, waker: None };
        Arc::new(Self { capacity, state: Mutex::new(state) })
    }

    fn lock(&self) -> impl DerefMut<Target = State<E>> {
        let state = self.state.lock();
        #[cfg(feature = "std")]
        let state = state.unwrap_or_else(PoisonError::into_inner);
        state
    }

    /// What `change` returns is dropped outside the lock.
    fn notify<R>(&self, change: impl FnOnce(&mut State<E>) -> R) {
        let mut state = self.lock();
        let (_outside, waker) = (change(&mut state), state.waker.take());
        drop(state);
        waker.into_iter().for_each(Waker::wake);
    }

    pub fn send(&self, event: E) {
        self.notify(|state| {
            state.events.push_back(event);
            let is_over = state.events.len() > self.capacity;
            state.dropped += u64::from(is_over);
            is_over.then(|| state.events.pop_front())
        });
    }

    pub fn end(&self) {
        self.notify(|state| state.has_ended = true);
    }

    /// How many events it holds.
    pub fn len(&self) -> usize {
        self.lock().events.len()
    }

    /// The next event, or how many were dropped before it.
    pub fn poll(&self, context: &Context<'_>) -> Poll<Option<Result<E, u64>>> {
        let mut state = self.lock();
        if state.dropped > 0 {
            return Poll::Ready(Some(Err(mem::take(&mut state.dropped))));
        }
        if state.events.is_empty() && !state.has_ended {
            state.waker = Some(context.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(state.events.pop_front().map(Ok))
    }
}

/// Ends the channel when it is dropped.
pub(super) struct Sender<E>(pub Arc<Channel<E>>);

impl<E> Drop for Sender<E> {
    fn drop(&mut self) {
        self.0.end();
    }
}
