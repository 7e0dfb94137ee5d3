//! Whether more work may begin, and when a manager has none left.

use std::mem;
use std::sync::{Arc, Weak};
use std::task::Waker;

use kevent_api::{FailureKind, HandlerError};

use super::workload::{Cancel, Workload};
use crate::ground::chain::MAX_REFUSALS;
use crate::ground::lifecycle::{Cause, Lifecycle};
use crate::ground::lineage::{Lineage, ManagerKey, WorkId, WorkKind};
use crate::ground::reporter::Reporter;
use crate::ground::runtime::Runtime;
use crate::ground::settings::Settings;
use crate::ground::stack;
use crate::ground::sync::{AtomicUsize, Mutex, MutexGuard, Ordering};

pub(crate) struct Tracker {
    pub(super) manager: ManagerKey,
    pub(super) lifecycle: Arc<Lifecycle>,
    pub(super) reporter: Arc<Reporter>,
    pub(super) runtime: Runtime,
    max_tasks: usize,
    /// The `dispatch_async` calls under way. They are too frequent for the lock.
    waiting_dispatches: AtomicUsize,
    state: Mutex<Workload>,
}

/// Releases the lock, and wakes the shutdowns if they may have nothing left to wait for.
fn wake_if_idle(mut state: MutexGuard<'_, Workload>) {
    if !state.shutdowns.is_empty() && !state.has_background_work() {
        let shutdowns = state.shutdowns.take();
        drop(state);
        shutdowns.wake();
    }
}

/// Who asks for a permit.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Applicant {
    /// An async handler that nobody awaits.
    Handler,
    Spawned,
    Daemon,
    Copy,
}

impl Tracker {
    pub fn new(
        manager: ManagerKey,
        lifecycle: Arc<Lifecycle>,
        reporter: Arc<Reporter>,
        settings: &Settings,
    ) -> Self {
        let (runtime, max_tasks) = (settings.runtime.clone(), settings.max_tasks);
        let (waiting_dispatches, state) = Default::default();
        Self { manager, lifecycle, reporter, runtime, max_tasks, waiting_dispatches, state }
    }

    /// Lets background work for `handler` begin, or says why not.
    pub fn permit(
        self: &Arc<Self>,
        applicant: Applicant,
        handler: &str,
    ) -> Result<Permit, HandlerError> {
        let kind = match applicant {
            Applicant::Handler | Applicant::Spawned => WorkKind::Task,
            Applicant::Daemon => WorkKind::Daemon,
            Applicant::Copy => WorkKind::Copy,
        };
        let recursion =
            stack::chain().filter(|chain| kind != WorkKind::Copy && chain.recurs_with(handler));
        if recursion.as_ref().is_some_and(|chain| chain.is_exhausted()) {
            return Err(endless_recursion());
        }

        let mut state = self.state.lock();
        let outlives_manager = self.check_lifecycle(applicant)?;
        let tasks = [WorkKind::Task, WorkKind::Daemon].map(|kind| state.unfinished[kind as usize]);
        let is_overloaded = kind != WorkKind::Copy && tasks[0] + tasks[1] >= self.max_tasks;
        if let Some(chain) = recursion {
            chain.note_try(is_overloaded);
        }
        if is_overloaded {
            return Err(overloaded(self.max_tasks));
        }
        state.unfinished[kind as usize] += 1;
        state.issued += 1;
        let id = WorkId(kind, state.issued);
        if outlives_manager {
            state.add_exempt(id);
        }
        Ok(Permit { tracker: self.clone(), id })
    }

    /// `Ok(true)` for a handler of a dispatch that the closing has spared.
    fn check_lifecycle(&self, applicant: Applicant) -> Result<bool, HandlerError> {
        if self.lifecycle.is_open() {
            return Ok(false);
        }
        let goes_on = applicant != Applicant::Daemon && Lineage::here(self.manager).is_accepted;
        match self.lifecycle.closing() {
            None if goes_on => Ok(false),
            None => Err(stopping()),
            Some(closing)
                if closing.spares_dispatches && goes_on && applicant == Applicant::Handler =>
            {
                Ok(true)
            }
            Some(_) => Err(HandlerError::closed()),
        }
    }

    /// Counts a `dispatch_async`. `number` tells it from the others that are under way.
    #[inline]
    pub fn waiting_permit(&self, number: usize) -> WaitingPermit<'_> {
        self.waiting_dispatches.fetch_add(1, Ordering::SeqCst);
        WaitingPermit { tracker: self, id: WorkId(WorkKind::Waiting, number as u64) }
    }

    /// Makes suspended work known to [`close`](Self::close). False if that has run, and would have
    /// cancelled it.
    pub fn track(&self, id: WorkId, work: Weak<dyn Cancel>) -> bool {
        let mut state = self.state.lock();
        state.suspended.insert(id, work);
        self.lifecycle.closing().is_none_or(|closing| !state.is_cancelled_by(closing.cause, id))
    }

    pub fn untrack(&self, id: WorkId) {
        self.state.lock().suspended.remove(&id);
    }

    /// Whether this work awaits a shutdown, or did when that closed the manager.
    pub fn is_exempt(&self, id: WorkId) -> bool {
        !self.lifecycle.is_open() && self.state.lock().exempt.contains_key(&id)
    }

    /// Wakes `shutdown` when it may have nothing left to wait for, or a local scope to drive.
    pub fn add_shutdown(&self, shutdown: &Waker) {
        self.state.lock().shutdowns.add(shutdown);
    }

    pub fn wake_shutdowns(&self) {
        if !self.lifecycle.is_open() {
            let shutdowns = self.state.lock().shutdowns.take();
            shutdowns.wake();
        }
    }

    /// If nothing is unfinished, closes the manager in the same step, so no work is cut short.
    /// Returns what is left to cancel, which is daemons.
    pub fn close_if_idle(&self, awaits_dispatches: bool) -> Option<Cancelled> {
        let state = self.state.lock();
        // Dispatches begin without the lock, so a second look could find one that came too late.
        let has_dispatches = self.has_dispatches(&state);
        let is_busy = state.has_background_work() || (awaits_dispatches && has_dispatches);
        (!is_busy || self.lifecycle.is_closed())
            .then(|| self.close_locked(state, Cause::Idle, has_dispatches))
    }

    fn has_dispatches(&self, state: &Workload) -> bool {
        let exempt = state.exempt_counts[WorkKind::Waiting as usize];
        self.waiting_dispatches.load(Ordering::SeqCst) > exempt
    }

    /// If the manager closed with work unfinished, a handler's name for each suspended call.
    pub fn cut_short(&self) -> Option<Vec<String>> {
        self.state.lock().cut_short.clone()
    }

    /// Closes the manager, and returns the work to cancel. There is none if it was closed already.
    pub fn close(&self, cause: Cause) -> Cancelled {
        let mut state = self.state.lock();
        if cause == Cause::Close && !self.lifecycle.is_closed() {
            (state.exempt, state.exempt_counts, state.own_shutdowns) = Default::default();
        }
        let has_dispatches = self.has_dispatches(&state);
        self.close_locked(state, cause, has_dispatches)
    }

    fn close_locked(
        &self,
        mut state: MutexGuard<'_, Workload>,
        cause: Cause,
        has_dispatches: bool,
    ) -> Cancelled {
        if self.lifecycle.is_closed() {
            return Vec::new();
        }
        self.lifecycle.close(cause, state.own_shutdowns > 0);
        let mut suspended: Cancelled = mem::take(&mut state.suspended)
            .into_iter()
            .filter(|(id, _)| !state.exempt.contains_key(id))
            .filter_map(|(id, work)| Some((id, work.upgrade()?)))
            .collect();
        suspended.sort_by_key(|(id, _)| id.1);
        if state.has_background_work() || has_dispatches {
            let awaited = suspended.iter().filter(|(id, _)| id.0 != WorkKind::Daemon);
            state.cut_short = Some(awaited.map(|(_, work)| work.handler().into()).collect());
        }
        suspended.retain(|(id, _)| state.is_cancelled_by(cause, *id));
        suspended
    }
}

pub(crate) type Cancelled = Vec<(WorkId, Arc<dyn Cancel>)>;

/// Stands for unfinished background work. A shutdown waits until every permit is dropped.
pub(crate) struct Permit {
    pub(super) tracker: Arc<Tracker>,
    pub id: WorkId,
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut state = self.tracker.state.lock();
        state.unfinished[self.id.0 as usize] -= 1;
        state.remove_exempt(self.id);
        if !state.suspended.is_empty() {
            state.suspended.remove(&self.id);
        }
        wake_if_idle(state);
    }
}

/// Stands for a `dispatch_async` under way.
pub(crate) struct WaitingPermit<'a> {
    tracker: &'a Tracker,
    pub id: WorkId,
}

impl Drop for WaitingPermit<'_> {
    #[inline]
    fn drop(&mut self) {
        self.tracker.waiting_dispatches.fetch_sub(1, Ordering::SeqCst);
        if !self.tracker.lifecycle.is_open() {
            let mut state = self.tracker.state.lock();
            state.remove_exempt(self.id);
            wake_if_idle(state);
        }
    }
}

/// Keeps a shutdown from waiting for, or cancelling, the work that awaits it.
pub(crate) struct Exemption<'a> {
    tracker: &'a Tracker,
    /// `None` while it is awaited from outside.
    work: Option<Vec<WorkId>>,
}

impl<'a> Exemption<'a> {
    pub fn new(tracker: &'a Tracker) -> Self {
        Self { tracker, work: None }
    }

    /// Covers `work` instead of what it covered so far.
    pub fn cover(&mut self, work: Option<Vec<WorkId>>) {
        if work == self.work {
            return;
        }
        let mut state = self.tracker.state.lock();
        if self.tracker.lifecycle.is_closed() {
            return;
        }
        for id in self.work.iter().flatten() {
            match state.exempt.get_mut(id) {
                Some(shutdowns @ 2..) => *shutdowns -= 1,
                _ => state.remove_exempt(*id),
            }
        }
        work.iter().flatten().for_each(|id| state.add_exempt(*id));
        state.own_shutdowns += usize::from(work.is_some());
        state.own_shutdowns -= usize::from(self.work.is_some());
        self.work = work;
        wake_if_idle(state);
    }
}

impl Drop for Exemption<'_> {
    fn drop(&mut self) {
        self.cover(None);
    }
}

/// The error for async work from outside, once a shutdown has begun.
pub(crate) fn stopping() -> HandlerError {
    HandlerError::of_kind(
        FailureKind::Closed,
        "it was not started, because the manager is shutting down and takes no new async work. \
         Stop dispatching before `shutdown()`, or look at `is_stopping()`",
    )
}

fn overloaded(limit: usize) -> HandlerError {
    let message = format!(
        "it was not started, because {limit} background tasks are unfinished. Slow the dispatcher \
         down with `dispatch_async`, or raise `.max_tasks(n)`"
    );
    HandlerError::of_kind(FailureKind::Overloaded, message)
}

fn endless_recursion() -> HandlerError {
    let message = format!(
        "it was not started, because its background work keeps leading to itself, and has been \
         refused {MAX_REFUSALS} times. Look for a recursion that branches without end"
    );
    HandlerError::of_kind(FailureKind::TooDeep, message)
}
