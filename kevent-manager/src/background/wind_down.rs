//! Work that a shutdown neither waits for to its end nor cancels at once: a daemon in the middle of
//! a dispatch, and a task that waits for all other work to end.

use std::sync::Arc;

use super::tracker::Tracker;
use super::workload::count_down;
use crate::ground::lineage::{NodeId, WorkId, WorkKind};
use crate::ground::signal::Subscription;
use crate::ground::stack;

impl Tracker {
    /// The innermost background work, if that is this manager's.
    fn running_work(&self, kind: WorkKind) -> Option<WorkId> {
        let (work, queue) = stack::background_work()?;
        (work.0 == kind && queue == NodeId::Tasks(self.manager.id)).then_some(work)
    }

    /// `None` unless a daemon is running.
    #[inline]
    pub fn begin_daemon_dispatch(&self) -> Option<DaemonDispatch<'_>> {
        let daemon = self.running_work(WorkKind::Daemon)?;
        *self.state.lock().daemon_dispatches.entry(daemon).or_default() += 1;
        Some(DaemonDispatch { tracker: self, daemon })
    }

    /// From now on daemons finish their dispatches before they are cancelled. Call it before the
    /// manager stops.
    pub fn let_daemons_finish(&self) {
        self.state.lock().lets_daemons_finish = true;
    }

    /// Whether this daemon awaits a shutdown, or a [`DaemonDispatch`] that may finish.
    pub(super) fn spares_daemon(&self, daemon: WorkId) -> bool {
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
        *self.state.lock().settling.entry(task).or_default() += 1;
        self.wake_shutdowns();
        Some(Settling { tracker: self.clone(), task })
    }

    /// Tells the [`Settling`] tasks if no other work is left.
    pub fn settle_if_idle(&self, awaits_dispatches: bool) {
        let state = self.state.lock();
        let [has_waiting, has_received] = self.has_dispatches(&state);
        let is_busy =
            state.has_unsettled_work() || has_received || (awaits_dispatches && has_waiting);
        drop(state);
        if !is_busy || self.lifecycle.is_closed() {
            self.settled.raise();
        }
    }
}

/// A `dispatch_async` or `send` that a daemon awaits.
pub(crate) struct DaemonDispatch<'a> {
    tracker: &'a Tracker,
    daemon: WorkId,
}

impl Drop for DaemonDispatch<'_> {
    fn drop(&mut self) {
        count_down(&mut self.tracker.state.lock().daemon_dispatches, self.daemon);
    }
}

/// A task that awaits `TaskScope::settled`.
pub(super) struct Settling {
    tracker: Arc<Tracker>,
    task: WorkId,
}

impl Drop for Settling {
    fn drop(&mut self) {
        count_down(&mut self.tracker.state.lock().settling, self.task);
    }
}
