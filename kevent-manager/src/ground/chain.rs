//! What background work remembers of the dispatches that led to it.
//!
//! A recursion that branches would take 2^depth steps to reach the limit on depth, or fill
//! `max_tasks` at every level. So its tasks count together how many of them gave up after a
//! refusal. One that tries again and succeeds does not count: it is only being slowed down.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::{Arc, Weak};

use super::sync::{AtomicBool, AtomicUsize, Mutex, Ordering};

/// After this many refusals a recursion is ended.
pub(crate) const MAX_REFUSALS: usize = 1024;

/// A chain in which handlers have come round again this often is taken for a recursion. Tasks that
/// spawn tasks share their handler, so a few repeats are usual without one.
const REPEATS: u32 = 3;

/// Each task has its own.
#[derive(Default)]
pub(crate) struct Chain {
    /// For each manager, how many of its dispatches led here.
    pub(super) depths: Vec<(usize, usize)>,
    /// The hashed names of the handlers whose tasks led here, each once.
    handlers: Vec<u64>,
    repeats: u32,
    /// Where all branches find their count. It goes with the last recursive task, so a later
    /// recursion under the same long-lived root starts afresh.
    meeting: Arc<Mutex<Weak<AtomicUsize>>>,
    refusals: Option<Arc<AtomicUsize>>,
    was_refused: AtomicBool,
}

impl Chain {
    pub(super) fn depth_of(&self, manager: usize) -> usize {
        self.depths.iter().find(|(id, _)| *id == manager).map_or(0, |(_, depth)| *depth)
    }

    /// That of a task which this chain leads to.
    pub(super) fn followed_by(&self, handler: &str) -> Self {
        let (handler, mut handlers) = (hash(handler), self.handlers.clone());
        let is_repeat = handlers.contains(&handler);
        handlers.extend((!is_repeat).then_some(handler));
        let repeats = self.repeats.saturating_add(is_repeat.into());
        let refusals = self.refusals.clone().or_else(|| (repeats >= REPEATS).then(|| self.meet()));
        let (depths, meeting) = (self.depths.clone(), self.meeting.clone());
        Self { depths, handlers, repeats, meeting, refusals, was_refused: AtomicBool::new(false) }
    }

    fn meet(&self) -> Arc<AtomicUsize> {
        let mut meeting = self.meeting.lock();
        let refusals = meeting.upgrade().unwrap_or_default();
        *meeting = Arc::downgrade(&refusals);
        refusals
    }

    /// Whether a task of this handler would be a further round of a recursion.
    pub fn recurs_with(&self, handler: &str) -> bool {
        self.refusals.is_some() && self.handlers.contains(&hash(handler))
    }

    /// Notes what came of this task's latest try at a further round.
    pub fn note_try(&self, was_refused: bool) {
        self.was_refused.store(was_refused, Ordering::Relaxed);
    }

    pub fn is_exhausted(&self) -> bool {
        self.refusals.as_ref().is_some_and(|count| count.load(Ordering::Relaxed) >= MAX_REFUSALS)
    }
}

impl Drop for Chain {
    fn drop(&mut self) {
        if let Some(refusals) = &self.refusals
            && self.was_refused.load(Ordering::Relaxed)
        {
            refusals.fetch_add(1, Ordering::Relaxed);
        }
    }
}

fn hash(name: &str) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(name)
}
