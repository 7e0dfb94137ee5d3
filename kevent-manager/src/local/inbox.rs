//! The side of a local scope that other threads can reach.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::task::{Wake, Waker};

use kevent_api::backend::{Call, EventType};
use kevent_api::{Dispatchable, FailureKind, HandlerError, HandlerResult};

use crate::Task;
use crate::dispatch::Delivery;
use crate::hub::Hub;
use crate::insight::trace;
use crate::registry::Entry;
use crate::route::Route;
use crate::sync::{Mutex, Wakers, thread_token};
use crate::tasks::Permit;

/// A copy of an event, for one handler.
pub(super) struct Letter {
    entry: Entry,
    event: Box<dyn Dispatchable>,
    call: Call,
    _permit: Permit,
}

impl Letter {
    /// Returns whether the handler was called.
    pub fn deliver(mut self, hub: &Hub) -> bool {
        let route = Route::of_entry(EventType::of_value(&*self.event), &self.entry);
        let report = hub.nested(route.event_type, || {
            let (span, mut delivery) =
                (trace::dispatch(route.event_type), Delivery::new(hub, self.call));
            for step in &route.steps {
                span.in_scope(|| delivery.queued_step(&route, step, &mut *self.event));
            }
            delivery.into_report()
        });
        report.delivered() > 0
    }
}

pub(crate) struct Inbox {
    thread: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    is_closed: bool,
    letters: VecDeque<Letter>,
    tasks: Vec<Task>,
    /// Residents whose handle was dropped on another thread.
    evicted: Vec<u64>,
    waiting: Wakers,
}

impl Inbox {
    pub(super) fn new() -> Self {
        Self { thread: thread_token(), state: Mutex::default() }
    }

    pub fn is_on_this_thread(&self) -> bool {
        self.thread == thread_token()
    }

    /// Changes the state, then wakes whoever runs the scope.
    fn notify<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.state.lock();
        let (result, waiting) = (change(&mut state), state.waiting.take());
        drop(state);
        waiting.wake();
        result
    }

    /// Queues a copy of `event` for a handler.
    pub fn send(
        &self,
        hub: &Hub,
        entry: &Entry,
        event: &dyn Dispatchable,
        call: &Call,
    ) -> HandlerResult {
        let live = Call::new(call.location());
        let call = if call.is_sticky() { live.replayed() } else { live };
        let letter = Letter {
            event: copy_for(entry, event)?,
            entry: entry.clone(),
            call,
            _permit: hub.letter_permit()?,
        };
        let limit = hub.settings.max_local_queue;
        let refused = self.notify(|state| {
            if state.is_closed || state.letters.len() >= limit {
                return Some((letter, state.is_closed));
            }
            state.letters.push_back(letter);
            None
        });
        match refused {
            None => Ok(()),
            Some((_, true)) => {
                Err(HandlerError::of_kind(FailureKind::Closed, "its local scope has just closed"))
            }
            Some((_, false)) => Err(HandlerError::of_kind(
                FailureKind::Overloaded,
                format!(
                    "{limit} calls already wait in its local scope. Call `run_pending()` there \
                     more often, or raise `.max_local_queue(n)`"
                ),
            )),
        }
    }

    pub fn spawn(&self, task: Task) {
        if self.is_closed() {
            return task.cancel();
        }
        self.notify(|state| state.tasks.push(task));
    }

    pub(super) fn evict(&self, resident: u64) {
        self.notify(|state| state.evicted.push(resident));
    }

    pub fn close(&self) {
        let letters = self.notify(|state| {
            state.is_closed = true;
            mem::take(&mut state.letters)
        });
        if !letters.is_empty() {
            log::warn!(
                "a local scope closed while {} calls from other threads waited in it. Call \
                 `run_pending()` first to deliver them",
                letters.len()
            );
        }
    }

    pub(super) fn is_closed(&self) -> bool {
        self.state.lock().is_closed
    }

    pub(super) fn add_waker(&self, waker: &Waker) {
        self.state.lock().waiting.add(waker);
    }

    pub(super) fn letter_count(&self) -> usize {
        self.state.lock().letters.len()
    }

    pub(super) fn take_letter(&self) -> Option<Letter> {
        self.state.lock().letters.pop_front()
    }

    pub(super) fn take_tasks(&self) -> Vec<Task> {
        mem::take(&mut self.state.lock().tasks)
    }

    pub(super) fn take_evicted(&self) -> Vec<u64> {
        mem::take(&mut self.state.lock().evicted)
    }
}

impl Wake for Inbox {
    fn wake(self: Arc<Self>) {
        self.notify(|_| ());
    }
}

fn copy_for(
    entry: &Entry,
    event: &dyn Dispatchable,
) -> Result<Box<dyn Dispatchable>, HandlerError> {
    let handler = entry.handler();
    let copier = EventType::of_value(event).copier().or(handler.info().copier());
    let obstacle = if handler.info().is_mutating() {
        "takes the event by `&mut`: its writes to a copy would be lost. Take it by `&`"
    } else if handler.needs_waiting() {
        "is `awaited`: no dispatch waits for a copy. Remove `awaited`"
    } else if let Some(copy) = copier.and_then(|copier| copier.copy(event)) {
        return Ok(copy);
    } else {
        "needs a copy of the event. Derive `Clone` (and for a generic event add `#[event(clone)]`)"
    };
    let message =
        format!("it is local to another thread, and {obstacle}, or dispatch on that thread");
    Err(HandlerError::of_kind(FailureKind::WrongThread, message))
}
