//! Which work is unfinished, suspended or exempt. The tracker keeps it under its lock.

use std::collections::HashMap;
use std::sync::Weak;

use super::roll_call::RollCall;
use crate::ground::lifecycle::Cause;
use crate::ground::lineage::{WorkId, WorkKind};
use crate::ground::signal::Wakers;

/// Suspended work, which a closing manager cuts short.
pub(crate) trait Cancel: Send + Sync {
    /// The name of each handler call that it stands for.
    fn handlers(&self) -> Vec<String>;

    fn cancel(&self);
}

/// A number for each [`WorkKind`].
type Counts = [usize; 9];

#[derive(Default)]
pub(super) struct Workload {
    pub issued: u64,
    pub unfinished: Counts,
    pub suspended: HashMap<WorkId, Weak<dyn Cancel>>,
    /// The work that awaits a shutdown, with the number of those. Closing freezes it.
    pub exempt: HashMap<WorkId, usize>,
    pub exempt_counts: Counts,
    /// The shutdowns that are awaited inside a task or a dispatch of the manager.
    pub own_shutdowns: usize,
    pub shutdowns: Wakers,
    /// The handler that each closed mailbox is still at.
    pub last_calls: HashMap<WorkId, String>,
    /// How many dispatches each daemon is awaiting.
    pub daemon_dispatches: HashMap<WorkId, usize>,
    /// Set by `shutdown_until`, which lets those dispatches finish.
    pub lets_daemons_finish: bool,
    /// The tasks that await `TaskScope::settled`.
    pub settling: RollCall,
    /// If the manager closed with work unfinished, the handlers that were suspended.
    pub cut_short: Option<Vec<String>>,
}

impl Workload {
    pub fn awaited(&self, kind: WorkKind) -> usize {
        self.unfinished[kind as usize].saturating_sub(self.exempt_counts[kind as usize])
    }

    fn background_work(&self) -> usize {
        [WorkKind::Task, WorkKind::Copy, WorkKind::Mailbox]
            .map(|kind| self.awaited(kind))
            .iter()
            .sum()
    }

    pub fn has_background_work(&self) -> bool {
        self.background_work() > 0
    }

    /// Whether there is background work besides the tasks that wait for all other work to end.
    pub fn has_unsettled_work(&self) -> bool {
        self.background_work() > self.settling.len()
    }

    /// The places that waiting senders have been given, and have not taken up yet.
    pub fn promises(&self) -> usize {
        let kinds = [WorkKind::Promise, WorkKind::InnerPromise, WorkKind::TaskPromise];
        kinds.map(|kind| self.awaited(kind)).iter().sum()
    }

    /// What `max_tasks` limits.
    pub fn tasks(&self) -> usize {
        self.unfinished[WorkKind::Task as usize]
            + self.unfinished[WorkKind::Daemon as usize]
            + self.promises()
    }

    /// The same for a sender that waits, which must not wait for what never ends. So a task that
    /// awaits a shutdown does not count, and daemons never take the last place.
    pub fn tasks_ahead(&self, max_tasks: usize) -> usize {
        let daemons = self.awaited(WorkKind::Daemon).min(max_tasks.saturating_sub(1));
        self.awaited(WorkKind::Task) + daemons + self.promises()
    }

    pub fn issue(&mut self, kind: WorkKind) -> WorkId {
        self.unfinished[kind as usize] += 1;
        self.issued += 1;
        WorkId(kind, self.issued)
    }

    pub fn add_exempt(&mut self, work: WorkId) {
        let shutdowns = self.exempt.entry(work).or_default();
        self.exempt_counts[work.0 as usize] += usize::from(*shutdowns == 0);
        *shutdowns += 1;
    }

    pub fn remove_exempt(&mut self, work: WorkId) {
        if !self.exempt.is_empty() && self.exempt.remove(&work).is_some() {
            self.exempt_counts[work.0 as usize] -= 1;
        }
    }

    /// A `dispatch_async` is its caller's to cancel, except at a deadline.
    pub fn is_cancelled_by(&self, cause: Cause, id: WorkId) -> bool {
        !self.exempt.contains_key(&id) && (id.0 != WorkKind::Waiting || cause == Cause::Deadline)
    }
}
