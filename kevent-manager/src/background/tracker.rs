//! How much background work there is, and who waits for its end.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker};

use kevent_api::{FailureKind, HandlerError};

use crate::ground::lifecycle::Lifecycle;
use crate::ground::reporter::Reporter;
use crate::ground::sync::{Mutex, Wakers};

/// Work that a closing manager cuts short.
pub(super) trait Cancel: Send + Sync {
    fn cancel(&self);
}

pub(crate) struct Tracker {
    lifecycle: Arc<Lifecycle>,
    pub(super) reporter: Arc<Reporter>,
    max_tasks: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    issued: u64,
    /// Permits for futures, which `max_tasks` limits.
    tasks: usize,
    /// Permits for copies that wait in local scopes, which have a limit of their own.
    copies: usize,
    /// Tasks that wait for `shutdown`, and so must not be waited for.
    exempt: usize,
    jobs: HashMap<u64, Weak<dyn Cancel>>,
    waiting: Wakers,
}

impl State {
    fn is_idle(&self) -> bool {
        self.tasks + self.copies <= self.exempt
    }
}

/// Stands for unfinished work. `shutdown` waits until every permit is dropped.
pub(crate) struct Permit {
    pub(super) tracker: Arc<Tracker>,
    pub(super) id: u64,
    counter: fn(&mut State) -> &mut usize,
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut state = self.tracker.state.lock();
        *(self.counter)(&mut state) -= 1;
        state.jobs.remove(&self.id);
        let wakers = if state.is_idle() { state.waiting.take() } else { Wakers::default() };
        drop(state);
        wakers.wake();
    }
}

impl Tracker {
    pub fn new(lifecycle: Arc<Lifecycle>, reporter: Arc<Reporter>, max_tasks: usize) -> Self {
        Self { lifecycle, reporter, max_tasks, state: Mutex::default() }
    }

    pub fn task_permit(self: &Arc<Self>) -> Result<Permit, HandlerError> {
        self.permit(|state| &mut state.tasks, self.max_tasks)
    }

    pub fn copy_permit(self: &Arc<Self>) -> Result<Permit, HandlerError> {
        self.permit(|state| &mut state.copies, usize::MAX)
    }

    fn permit(
        self: &Arc<Self>,
        counter: fn(&mut State) -> &mut usize,
        limit: usize,
    ) -> Result<Permit, HandlerError> {
        let mut state = self.state.lock();
        if self.lifecycle.is_closed() {
            return Err(HandlerError::closed());
        }
        if *counter(&mut state) >= limit {
            let message = format!(
                "it was not started, because {limit} background tasks are unfinished. Slow the \
                 dispatcher down with `dispatch_async`, or raise `.max_tasks(n)`"
            );
            return Err(HandlerError::of_kind(FailureKind::Overloaded, message));
        }
        *counter(&mut state) += 1;
        state.issued += 1;
        Ok(Permit { tracker: self.clone(), id: state.issued, counter })
    }

    /// Makes a job known to `cancel_all`. False if that has run already.
    pub(super) fn track(&self, id: u64, job: Weak<dyn Cancel>) -> bool {
        let mut state = self.state.lock();
        state.jobs.insert(id, job);
        !self.lifecycle.is_closed()
    }

    /// Cancels the work of a closed manager. Returns how many tasks that hit.
    pub fn cancel_all(&self) -> usize {
        let mut state = self.state.lock();
        let jobs: Vec<_> = state.jobs.drain().filter_map(|(_, job)| job.upgrade()).collect();
        let wakers = state.waiting.take();
        drop(state);
        jobs.iter().for_each(|job| job.cancel());
        wakers.wake();
        jobs.len()
    }

    /// Once nothing is unfinished, closes the manager in the same step, so no work is cut short.
    pub fn poll_idle(&self, waker: &Waker) -> Poll<()> {
        let mut state = self.state.lock();
        if !state.is_idle() && !self.lifecycle.is_closed() {
            state.waiting.add(waker);
            return Poll::Pending;
        }
        self.lifecycle.close();
        Poll::Ready(())
    }

    pub fn exempt(&self) -> Exemption<'_> {
        self.state.lock().exempt += 1;
        Exemption(self)
    }
}

/// Counts a task that waits for `shutdown`.
pub(crate) struct Exemption<'a>(&'a Tracker);

impl Drop for Exemption<'_> {
    fn drop(&mut self) {
        self.0.state.lock().exempt -= 1;
    }
}
