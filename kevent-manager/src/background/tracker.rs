//! Whether more work may begin, and when a manager has none left.

use std::mem;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Weak};
use std::task::Waker;

use kevent_api::HandlerError;

use super::refusals;
use super::workload::{Cancel, Workload};
use crate::ground::chain::Chain;
use crate::ground::lifecycle::{Cause, Lifecycle};
use crate::ground::lineage::{Lineage, ManagerKey, WorkId, WorkKind};
use crate::ground::reporter::Reporter;
use crate::ground::runtime::Runtime;
use crate::ground::settings::Settings;
use crate::ground::signal::Signal;
use crate::ground::stack;
use crate::ground::sync::{AtomicUsize, Mutex, MutexGuard, Ordering};
use crate::room::line::{Full, Line, Served};
use crate::room::node::{Node, Notice, Queue};
use crate::room::receipt::{Receipt, Reply};
use crate::room::wait;

pub(crate) struct Tracker {
    pub(super) manager: ManagerKey,
    pub(super) lifecycle: Arc<Lifecycle>,
    pub(super) reporter: Arc<Reporter>,
    pub(super) runtime: Runtime,
    /// The tasks, in the graph of waits.
    pub node: Arc<Node>,
    pub(super) max_reserve: usize,
    max_tasks: usize,
    /// The `dispatch_async` calls under way, and the received events. They are too frequent for the lock.
    waiting_dispatches: [AtomicUsize; 2],
    /// Raised when a shutdown has nothing left to wait for but the tasks that await this signal.
    /// See `wind_down.rs`.
    pub(super) settled: Arc<Signal>,
    pub(super) state: Mutex<State>,
}

pub(super) struct State {
    workload: Workload,
    /// The senders that wait for room among the tasks, each with the kind of its promise.
    line: Line<(Reply<Result<Promise, HandlerError>>, WorkKind)>,
}

impl Deref for State {
    type Target = Workload;

    fn deref(&self) -> &Workload {
        &self.workload
    }
}

impl DerefMut for State {
    fn deref_mut(&mut self) -> &mut Workload {
        &mut self.workload
    }
}

/// Releases the lock, and wakes the shutdowns if they may have nothing left to wait for.
fn wake_if_idle(mut state: MutexGuard<'_, State>) {
    if !state.shutdowns.is_empty() && !state.has_unsettled_work() {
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
    Mailbox,
}

/// The answer to somebody who can wait.
pub(crate) enum Grant {
    Now(Permit),
    Later(Receipt<Result<Promise, HandlerError>>),
}

/// A place among the tasks for a sender that has waited. No shutdown waits for a promise, because
/// the sender's future may have lost a `select!` and never be polled again.
pub(crate) struct Promise(Permit);

impl Promise {
    /// Takes the place up.
    pub fn redeem(mut self) -> Result<Permit, HandlerError> {
        let tracker = self.0.tracker.clone();
        let mut state = tracker.state.lock();
        if tracker.lifecycle.is_closed() {
            drop(state);
            return Err(HandlerError::closed());
        }
        state.unfinished[self.0.id.0 as usize] -= 1;
        self.0.id = state.issue(WorkKind::Task);
        tracker.pass_on(state);
        Ok(self.0)
    }
}

/// The chain of the running code, if a task for `handler` would be a further round of a recursion.
pub(crate) fn recursion(handler: &str) -> Option<Arc<Chain>> {
    stack::chain().filter(|chain| chain.recurs_with(handler))
}

impl Tracker {
    pub fn new(
        manager: ManagerKey,
        lifecycle: Arc<Lifecycle>,
        reporter: Arc<Reporter>,
        settings: &Settings,
    ) -> Arc<Self> {
        let Settings { max_tasks, max_reserve, .. } = *settings;
        let node = Node::of_tasks(manager);
        let line = Line::new(node.clone(), max_tasks, max_reserve);
        let tracker = Arc::new(Self {
            manager,
            lifecycle,
            reporter,
            runtime: settings.runtime.clone(),
            node,
            max_reserve,
            max_tasks,
            waiting_dispatches: Default::default(),
            settled: Arc::default(),
            state: Mutex::new(State { workload: Workload::default(), line }),
        });
        tracker.node.connect(Arc::downgrade(&tracker) as _);
        tracker
    }

    /// Lets background work for `handler` begin, or says why not.
    pub fn permit(
        self: &Arc<Self>,
        applicant: Applicant,
        handler: &str,
    ) -> Result<Permit, HandlerError> {
        self.apply(applicant, handler, |state, issue| {
            let (tasks, daemons) = (state.tasks(), state.awaited(WorkKind::Daemon));
            match applicant {
                Applicant::Handler => state.line.enter_now(tasks).map_err(|full| match full {
                    Full::Limit(limit) if daemons >= limit => refusals::overloaded_for_good(limit),
                    Full::Limit(limit) => refusals::overloaded(limit),
                    Full::Reserve(error) => error,
                })?,
                Applicant::Spawned | Applicant::Daemon if tasks >= self.max_tasks => {
                    return Err(refusals::spawn_overloaded(self.max_tasks));
                }
                _ => {}
            }
            Ok(issue(state))
        })
    }

    /// The same for an async handler whose sender waits for room.
    pub fn permit_in_turn(self: &Arc<Self>, handler: &str) -> Result<Grant, HandlerError> {
        self.apply(Applicant::Handler, handler, |state, issue| {
            let promise = || match stack::background_work() {
                None | Some((WorkId(WorkKind::Daemon, _), _)) => WorkKind::Promise,
                Some((_, queue)) if queue == self.node.id => WorkKind::TaskPromise,
                Some(_) if wait::local_futures().is_some() => WorkKind::TaskPromise,
                Some(_) => WorkKind::InnerPromise,
            };
            if state.awaited(WorkKind::Daemon) >= self.max_tasks && promise() == WorkKind::Promise {
                return Err(refusals::overloaded_for_good(self.max_tasks));
            }
            if state.line.has_room(state.tasks_ahead(self.max_tasks)) {
                return Ok(Grant::Now(issue(state)));
            }
            Ok(Grant::Later(state.line.park(None, |reply| (reply, promise())).1))
        })
    }

    /// Makes the checks that all work passes. `find_place` gets a way to issue the permit.
    fn apply<T>(
        self: &Arc<Self>,
        applicant: Applicant,
        handler: &str,
        find_place: impl FnOnce(&mut State, &dyn Fn(&mut State) -> Permit) -> Result<T, HandlerError>,
    ) -> Result<T, HandlerError> {
        let kind = match applicant {
            Applicant::Handler | Applicant::Spawned => WorkKind::Task,
            Applicant::Daemon => WorkKind::Daemon,
            Applicant::Copy => WorkKind::Copy,
            Applicant::Mailbox => WorkKind::Mailbox,
        };
        let is_task = matches!(kind, WorkKind::Task | WorkKind::Daemon);
        let recursion = is_task.then(|| recursion(handler)).flatten();
        if recursion.as_ref().is_some_and(|chain| chain.is_exhausted()) {
            return Err(refusals::endless_recursion());
        }

        let mut state = self.state.lock();
        let outlives_manager = self.check_lifecycle(applicant)?;
        let result = find_place(&mut state, &|state| {
            let id = state.issue(kind);
            if outlives_manager {
                state.add_exempt(id);
            }
            Permit { tracker: self.clone(), id }
        });
        // A mailbox asks under its own lock, where no sender may be woken.
        if is_task {
            self.pass_on(state);
        }
        if let Some(chain) = recursion {
            chain.note_try(result.is_err());
        }
        result
    }

    /// Releases the lock after any change to the tasks. A free place goes straight to the next in
    /// line, so that no dispatch can take it first.
    pub(super) fn pass_on(self: &Arc<Self>, mut state: MutexGuard<'_, State>) {
        if self.lifecycle.is_closed() {
            let dismissed = state.line.withdraw_all();
            // An empty queue holds no feeders.
            state.line.next(0);
            let notices = state.line.notices();
            drop(state);
            drop(dismissed);
            notices.deliver();
            return self.wake_shutdowns();
        }
        let mut answers = Vec::new();
        while let load = state.tasks_ahead(self.max_tasks)
            && let Some(Served { item: (reply, kind), result, .. }) = state.line.next(load)
        {
            let promise =
                result.map(|()| Promise(Permit { tracker: self.clone(), id: state.issue(kind) }));
            answers.push((reply, promise));
        }
        let mut notices = state.line.notices();
        self.node.set_busy_tasks(self.busy_tasks(&state), &mut notices);
        // Senders are woken before shutdowns, so that they can take up their places in time.
        let is_idle = !state.has_unsettled_work();
        let shutdowns = (is_idle && !state.shutdowns.is_empty()).then(|| state.shutdowns.take());
        drop(state);
        answers.into_iter().for_each(|(reply, promise)| reply.send(promise));
        notices.deliver();
        shutdowns.into_iter().for_each(|shutdowns| shutdowns.wake());
    }

    /// See [`Node::set_busy_tasks`]. A promise to a task does not count, because that task does.
    /// Nor does one to a sender from outside while the manager stops: accepted work must not wait
    /// for a future that may never be polled. Nor does a task that waits for all others to end.
    fn busy_tasks(&self, state: &Workload) -> usize {
        if state.tasks_ahead(self.max_tasks) < self.max_tasks {
            return usize::MAX;
        }
        let outer = if self.lifecycle.is_open() { state.awaited(WorkKind::Promise) } else { 0 };
        let tasks = state.awaited(WorkKind::Task).saturating_sub(state.settling.len());
        tasks + state.awaited(WorkKind::InnerPromise) + outer
    }

    /// Call it when the manager has begun to stop, or has closed.
    pub fn review_line(self: &Arc<Self>) {
        self.pass_on(self.state.lock());
    }

    /// The number of the newest work, if nothing is left but promises that senders have yet to take up.
    pub fn newest_with_promises(&self) -> Option<u64> {
        let state = self.state.lock();
        (state.promises() > 0 && !state.has_background_work()).then_some(state.issued)
    }

    /// `Ok(true)` for a handler of a dispatch that the closing has spared.
    #[inline]
    pub(super) fn check_lifecycle(&self, applicant: Applicant) -> Result<bool, HandlerError> {
        if self.lifecycle.is_open() {
            return Ok(false);
        }
        let goes_on = applicant != Applicant::Daemon && Lineage::here(self.manager).is_accepted;
        match self.lifecycle.closing() {
            None if goes_on => Ok(false),
            None => Err(refusals::stopping()),
            Some(closing)
                if closing.spares_dispatches && goes_on && applicant == Applicant::Handler =>
            {
                Ok(true)
            }
            Some(_) => Err(HandlerError::closed()),
        }
    }

    /// Counts a dispatch that awaits its handlers. `number` tells it from the others that are under way.
    #[inline]
    pub fn waiting_permit(&self, is_received: bool, number: usize) -> WaitingPermit<'_> {
        let kind = if is_received { WorkKind::Received } else { WorkKind::Waiting };
        self.dispatches(kind).fetch_add(1, Ordering::SeqCst);
        WaitingPermit { tracker: self, id: WorkId(kind, number as u64) }
    }

    #[inline]
    fn dispatches(&self, kind: WorkKind) -> &AtomicUsize {
        &self.waiting_dispatches[usize::from(kind == WorkKind::Received)]
    }

    /// Makes suspended work known to [`close`](Self::close). False if that has run, and would have
    /// cancelled it.
    pub fn track(&self, id: WorkId, work: Weak<dyn Cancel>) -> bool {
        let mut state = self.state.lock();
        state.suspended.insert(id, work);
        self.lifecycle.closing().is_none_or(|closing| !state.is_cancelled_by(closing.cause, id))
    }

    /// For a mailbox that closes before the manager, and so cannot name its handler at a deadline.
    pub(super) fn note_last_call(&self, runner: WorkId, handler: String) {
        self.state.lock().last_calls.insert(runner, handler);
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
        let [has_waiting, has_received] = self.has_dispatches(&state);
        let is_busy =
            state.has_background_work() || has_received || (awaits_dispatches && has_waiting);
        (!is_busy || self.lifecycle.is_closed())
            .then(|| self.close_locked(state, Cause::Idle, has_waiting))
    }

    pub(super) fn has_dispatches(&self, state: &Workload) -> [bool; 2] {
        [WorkKind::Waiting, WorkKind::Received].map(|kind| {
            self.dispatches(kind).load(Ordering::SeqCst) > state.exempt_counts[kind as usize]
        })
    }

    /// If the manager closed with work unfinished, a handler's name for each suspended call.
    pub fn cut_short(&self) -> Option<Vec<String>> {
        self.state.lock().cut_short.clone()
    }

    /// The handlers whose mailboxes go on after the closing, if any does.
    pub fn spared_mailboxes(&self) -> Option<Vec<String>> {
        let state = self.state.lock();
        let spared = state.exempt.keys().filter(|id| id.0 == WorkKind::Mailbox);
        (state.exempt_counts[WorkKind::Mailbox as usize] > 0)
            .then(|| spared.filter_map(|id| state.last_calls.get(id).cloned()).collect())
    }

    /// Closes the manager, and returns the work to cancel. There is none if it was closed already.
    pub fn close(&self, cause: Cause) -> Cancelled {
        let mut state = self.state.lock();
        if cause == Cause::Close && !self.lifecycle.is_closed() {
            (state.exempt, state.exempt_counts, state.own_shutdowns) = Default::default();
        }
        let has_dispatches = self.has_dispatches(&state).contains(&true);
        self.close_locked(state, cause, has_dispatches)
    }

    fn close_locked(
        &self,
        mut state: MutexGuard<'_, State>,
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
            // A mailbox names its own handlers, when it is closed.
            let is_named = |kind| !matches!(kind, WorkKind::Daemon | WorkKind::Mailbox);
            let awaited = suspended.iter().filter(|(id, _)| is_named(id.0));
            let last = suspended.iter().filter_map(|(id, _)| state.last_calls.get(id).cloned());
            state.cut_short = Some(awaited.flat_map(|(_, it)| it.handlers()).chain(last).collect());
        }
        suspended.retain(|(id, _)| state.is_cancelled_by(cause, *id));
        suspended
    }
}

impl Queue for Tracker {
    fn withdraw(&self, ticket: u64) {
        let _dropped_after_the_lock = self.state.lock().line.withdraw(ticket);
    }

    fn notify(self: Arc<Self>, notice: Notice) {
        let mut state = self.state.lock();
        state.line.hear(notice);
        self.pass_on(state);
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
        let _dropped_after_the_lock = state.settling.remove_task(self.id);
        state.unfinished[self.id.0 as usize] -= 1;
        state.remove_exempt(self.id);
        if !state.suspended.is_empty() {
            state.suspended.remove(&self.id);
        }
        if !state.last_calls.is_empty() {
            state.last_calls.remove(&self.id);
        }
        if self.id.0 == WorkKind::Task {
            let load = state.tasks_ahead(self.tracker.max_tasks);
            state.line.note_departure(load);
        }
        self.tracker.pass_on(state);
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
        self.tracker.dispatches(self.id.0).fetch_sub(1, Ordering::SeqCst);
        if !self.tracker.lifecycle.is_open() {
            let mut state = self.tracker.state.lock();
            state.remove_exempt(self.id);
            wake_if_idle(state);
        }
    }
}
