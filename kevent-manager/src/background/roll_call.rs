//! The tasks that await `TaskScope::settled`, and how a shutdown finds that they have nothing left
//! to do for each other.
//!
//! Such a task usually reads a stream, and may raise events that another one reads. If all were told
//! at once, the second would stop listening before the first has raised its last events. So the
//! shutdown first calls the roll: it wakes each task, and waits until each has polled `settled`
//! again. A reader does so after it has handled what its stream held at its previous look. So two
//! rounds carry an event from one reader through the next.
//!
//! The number of rounds is fixed, as a producer outside could keep a reader busy for ever.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::task::Waker;

use crate::ground::lineage::WorkId;

/// The longest chain of readers whose last one is sure to hear everything.
const MAX_CHAIN: usize = 16;

/// Tasks go by the number in their [`WorkId`].
#[derive(Default)]
pub(super) struct RollCall {
    members: BTreeMap<u64, Member>,
    /// The members that have yet to answer in this round.
    absent: BTreeSet<u64>,
    rounds: usize,
}

struct Member {
    /// How many `settled` futures the task has.
    futures: usize,
    /// That of the future which was polled last.
    waker: Waker,
}

impl RollCall {
    /// How many tasks there are.
    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn add_future(&mut self, task: WorkId) {
        let member = || Member { futures: 0, waker: Waker::noop().clone() };
        self.members.entry(task.1).or_insert_with(member).futures += 1;
    }

    /// Returns a waker to be dropped after the lock, as do the next two.
    pub fn remove_future(&mut self, task: WorkId) -> Option<Waker> {
        let member = self.members.get_mut(&task.1)?;
        member.futures -= 1;
        if member.futures == 0 { self.remove_task(task) } else { None }
    }

    pub fn remove_task(&mut self, task: WorkId) -> Option<Waker> {
        self.absent.remove(&task.1);
        self.members.remove(&task.1).map(|member| member.waker)
    }

    pub fn answer(&mut self, task: WorkId, waker: Waker) -> Waker {
        self.absent.remove(&task.1);
        match self.members.get_mut(&task.1) {
            Some(member) => mem::replace(&mut member.waker, waker),
            None => waker,
        }
    }

    pub fn is_complete(&self) -> bool {
        self.absent.is_empty()
    }

    /// Begins the next round if the last one is complete, and returns whom to wake for it. `None`
    /// when all rounds are over.
    pub fn go_on(&mut self) -> Option<Vec<Waker>> {
        if !self.is_complete() {
            return Some(Vec::new());
        }
        let links = self.len().min(MAX_CHAIN).saturating_sub(1);
        (self.rounds < 2 * links).then(|| {
            self.rounds += 1;
            self.absent.extend(self.members.keys());
            self.members.values().map(|member| member.waker.clone()).collect()
        })
    }
}
