//! The side of a local scope that other threads can reach.

use std::mem;
use std::sync::Arc;
use std::task::{Wake, Waker};

use kevent_api::{FailureKind, HandlerError, HandlerResult};

use super::queue::{Queue, Refused};
use super::task::Task;
use crate::ground::sync::{Mutex, Wakers, thread_token};

/// Holds calls of the type `C` until the scope's thread takes them.
pub(crate) struct Inbox<C> {
    thread: usize,
    limit: usize,
    state: Mutex<State<C>>,
}

struct State<C> {
    calls: Queue<C>,
    tasks: Vec<Task>,
    /// Local values whose handle was dropped on another thread.
    orphans: Vec<u64>,
    waiting: Wakers,
}

impl<C> Inbox<C> {
    pub fn new(limit: usize) -> Self {
        let (tasks, orphans, waiting) = Default::default();
        let state = Mutex::new(State { calls: Queue::new(limit), tasks, orphans, waiting });
        Self { thread: thread_token(), limit, state }
    }

    pub fn is_on_this_thread(&self) -> bool {
        self.thread == thread_token()
    }

    /// Changes the state, then wakes whoever runs the scope.
    fn notify<R>(&self, change: impl FnOnce(&mut State<C>) -> R) -> R {
        let mut state = self.state.lock();
        let (result, waiting) = (change(&mut state), state.waiting.take());
        drop(state);
        waiting.wake();
        result
    }

    pub fn send(&self, call: C) -> HandlerResult {
        self.notify(|state| state.calls.push(call)).map_err(|refused| match refused {
            Refused::Closed(_) => {
                HandlerError::of_kind(FailureKind::Closed, "its local scope has just closed")
            }
            Refused::Full(_) => HandlerError::of_kind(
                FailureKind::Overloaded,
                format!(
                    "{} calls already wait in its local scope. Call `run_pending()` there more \
                     often, or raise `.max_local_queue(n)`",
                    self.limit
                ),
            ),
        })
    }

    pub fn spawn(&self, task: Task) {
        if self.is_closed() {
            return task.cancel();
        }
        self.notify(|state| state.tasks.push(task));
    }

    pub(super) fn add_orphan(&self, value: u64) {
        self.notify(|state| state.orphans.push(value));
    }

    pub fn close(&self) {
        let calls = self.notify(|state| state.calls.close());
        if !calls.is_empty() {
            log::warn!(
                "a local scope closed while {} calls from other threads waited in it. Call \
                 `run_pending()` first to deliver them",
                calls.len()
            );
        }
    }

    pub fn is_closed(&self) -> bool {
        self.state.lock().calls.is_closed()
    }

    pub fn add_waker(&self, waker: &Waker) {
        self.state.lock().waiting.add(waker);
    }

    pub(super) fn len(&self) -> usize {
        self.state.lock().calls.len()
    }

    pub(super) fn pop(&self) -> Option<C> {
        self.state.lock().calls.pop()
    }

    pub(super) fn take_tasks(&self) -> Vec<Task> {
        mem::take(&mut self.state.lock().tasks)
    }

    pub(super) fn take_orphans(&self) -> Vec<u64> {
        mem::take(&mut self.state.lock().orphans)
    }
}

impl<C> Wake for Inbox<C> {
    fn wake(self: Arc<Self>) {
        self.notify(|_| ());
    }
}
