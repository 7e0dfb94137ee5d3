//! The two ends of one wait: the sender's receipt, and the reply that stays with what it waits for.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use kevent_api::{Failure, HandlerError};

use super::node::Node;
use super::scope_runner::Probe;
use super::wait::Wait;
use crate::ground::signal::wake;
use crate::ground::sync::Mutex;

/// How long a sender waits.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Patience {
    None,
    ForRoom,
    /// For room in a mailbox, and then for the handler's end.
    ForEnd,
}

/// What the sender of a copy is told when its wait is over.
pub(crate) enum Answer {
    Queued,
    Called(Option<Failure>),
    Refused(HandlerError),
}

struct State<T> {
    /// Set when either end is dropped.
    is_over: bool,
    answer: Option<T>,
    waker: Option<Waker>,
    /// For room, and for the end of the call.
    waits: [Option<Wait>; 2],
}

type Shared<T> = Arc<Mutex<State<T>>>;

/// `waits` leave the graph when either end is dropped. `place` is the sender's ticket in a line.
pub(crate) fn pair<T>(
    waits: [Option<Wait>; 2],
    place: Option<(Arc<Node>, u64)>,
) -> (Reply<T>, Receipt<T>) {
    let shared = Arc::new(Mutex::new(State { is_over: false, answer: None, waker: None, waits }));
    (Reply(shared.clone()), Receipt { shared, place, probe: Probe::default() })
}

fn end<T>(shared: &Shared<T>) -> Option<Waker> {
    let mut state = shared.lock();
    state.is_over = true;
    let (_ended_after_the_lock, waker) = (std::mem::take(&mut state.waits), state.waker.take());
    drop(state);
    waker
}

/// Dropping it wakes the sender, so that must happen outside any lock.
pub(crate) struct Reply<T>(Shared<T>);

impl<T> Reply<T> {
    pub fn is_awaited(&self) -> bool {
        !self.0.lock().is_over
    }

    pub fn send(self, answer: T) {
        self.0.lock().answer = Some(answer);
    }
}

impl<T> Drop for Reply<T> {
    fn drop(&mut self) {
        end(&self.0).into_iter().for_each(wake);
    }
}

/// Gives `None` if the reply was dropped without an answer. Dropping it leaves the line.
pub(crate) struct Receipt<T> {
    shared: Shared<T>,
    place: Option<(Arc<Node>, u64)>,
    probe: Probe,
}

impl<T> Future for Receipt<T> {
    type Output = Option<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
        let mut state = self.shared.lock();
        if !state.is_over {
            let _dropped_after_the_lock = state.waker.replace(context.waker().clone());
            drop(state);
            self.probe.check_runners(context);
            return Poll::Pending;
        }
        let answer = state.answer.take();
        drop(state);
        self.place = None;
        self.probe.leave();
        Poll::Ready(answer)
    }
}

impl<T> Drop for Receipt<T> {
    fn drop(&mut self) {
        end(&self.shared);
        if let Some((node, ticket)) = &self.place
            && let Some(queue) = node.queue()
        {
            queue.withdraw(*ticket);
        }
    }
}
