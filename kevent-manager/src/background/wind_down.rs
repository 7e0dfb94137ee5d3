//! Work that a shutdown neither waits for to its end nor cancels at once: a daemon in the middle of
//! a dispatch, and a task that waits for all other work to end.

use std::sync::Arc;
use std::task::Waker;

use super::tracker::Tracker;
use crate::ground::lineage::{NodeId, WorkId, WorkKind};
use crate::ground::signal::{Subscription, wake};
use crate::ground::stack;

impl Tracker {
    /// The innermost background work, if that is this manager's.
    fn running_work(&self, kind: WorkKind) -> Option<WorkId> {
        let (work, queue) = stack::background_work()?;
        (work.0 == kind && queue == NodeId::Tasks(self.manager.id)).then_some(work)
    }

    /// `None` unless a daemon itself is running, and not a handler inside one of its dispatches.
    #[inline]
    pub fn begin_daemon_dispatch(&self) -> Option<DaemonDispatch<'_>> {
        let daemon = self.running_work(WorkKind::Daemon)?;
        stack::with_levels(|levels| levels.last()?.work.filter(|work| *work == daemon))?;
        *self.state.lock().daemon_dispatches.entry(daemon).or_default() += 1;
        Some(DaemonDispatch { tracker: self, daemon })
    }

    /// From now on daemons finish their dispatches before they are cancelled. Call it before the
    /// manager stops.
    pub fn let_daemons_finish(&self) {
        self.state.lock().lets_daemons_finish = true;
    }

    /// Whether this daemon awaits a shutdown, or a [`DaemonDispatch`] that may finish.
    pub fn spares_daemon(&self, daemon: WorkId) -> bool {
        let state = self.state.lock();
        (state.lets_daemons_finish && state.daemon_dispatches.contains_key(&daemon))
            || (!self.lifecycle.is_open() && state.exempt.contains_key(&daemon))
    }

    /// Tells when a shutdown has nothing left to wait for but [`Settling`] tasks.
    pub(super) fn subscribe_to_settled(&self) -> Subscription {
        self.settled.subscribe()
    }

    /// `None` unless a task is running.
    pub(super) fn begin_settling(self: &Arc<Self>) -> Option<Settling> {
        let task = self.running_work(WorkKind::Task)?;
        let mut state = self.state.lock();
        state.settling.add_future(task);
        self.pass_on(state);
        Some(Settling { tracker: self.clone(), task })
    }

    /// Tells the [`Settling`] tasks if no other work is left.
    pub fn settle_if_idle(&self, awaits_dispatches: bool) {
        let mut state = self.state.lock();
        let [has_waiting, has_received] = self.has_dispatches(&state);
        let is_busy =
            state.has_unsettled_work() || has_received || (awaits_dispatches && has_waiting);
        let called = if is_busy { Some(Vec::new()) } else { state.settling.go_on() };
        drop(state);
        match called {
            Some(called) if !self.lifecycle.is_closed() => called.into_iter().for_each(wake),
            _ => self.settled.raise(),
        }
    }
}

/// A `dispatch_async` or `send` that a daemon awaits.
pub(crate) struct DaemonDispatch<'a> {
    tracker: &'a Tracker,
    pub daemon: WorkId,
}

impl Drop for DaemonDispatch<'_> {
    fn drop(&mut self) {
        let dispatches = &mut self.tracker.state.lock().daemon_dispatches;
        match dispatches.get_mut(&self.daemon) {
            Some(count @ 2..) => *count -= 1,
            _ => _ = dispatches.remove(&self.daemon),
        }
    }
}

/// A task that awaits `TaskScope::settled`.
pub(super) struct Settling {
    tracker: Arc<Tracker>,
    task: WorkId,
}

impl Settling {
    /// Answers the [roll call](super::roll_call). Call it in each poll.
    pub fn answer(&self, waker: &Waker) {
        let waker = waker.clone();
        let mut state = self.tracker.state.lock();
        let was_complete = state.settling.is_complete();
        let _dropped_after_the_lock = state.settling.answer(self.task, waker);
        let was_last = !was_complete && state.settling.is_complete();
        drop(state);
        if was_last {
            self.tracker.wake_shutdowns();
        }
    }
}

impl Drop for Settling {
    fn drop(&mut self) {
        let mut state = self.tracker.state.lock();
        let _dropped_after_the_lock = state.settling.remove_future(self.task);
        self.tracker.pass_on(state);
    }
}
