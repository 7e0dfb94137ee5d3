//! A handler or a task can await a shutdown. The shutdown must then not wait for that work.

use std::sync::Arc;

use super::tracker::Tracker;
use crate::ground::lineage::WorkId;

/// Keeps a shutdown from waiting for, or cancelling, the work that awaits it.
pub(crate) struct Exemption<'a> {
    tracker: &'a Arc<Tracker>,
    /// `None` while it is awaited from outside.
    work: Option<Vec<WorkId>>,
    /// Also set once the manager has closed, when `work` no longer changes.
    was_enclosed: bool,
}

impl<'a> Exemption<'a> {
    pub fn new(tracker: &'a Arc<Tracker>) -> Self {
        Self { tracker, work: None, was_enclosed: false }
    }

    pub fn is_outside(&self) -> bool {
        !self.was_enclosed
    }

    /// Covers `work` instead of what it covered so far.
    pub fn cover(&mut self, work: Option<Vec<WorkId>>) {
        self.was_enclosed = work.is_some();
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
        self.tracker.pass_on(state);
    }
}

impl Drop for Exemption<'_> {
    fn drop(&mut self) {
        self.cover(None);
    }
}
