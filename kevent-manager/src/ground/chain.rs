//! What background work remembers of the dispatches that led to it.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use super::sync::{AtomicUsize, Ordering};

/// After this many refusals a recursion is ended. One that branches would otherwise take
/// 2^depth steps.
pub(crate) const MAX_REFUSALS: usize = 1024;

/// A handler that has led to itself this often is taken for recursive. Tasks that spawn tasks
/// share their handler, so a few rounds are usual without any recursion.
const ROUNDS: u32 = 4;

#[derive(Clone, Default)]
pub(crate) struct Chain {
    /// For each manager, how many of its dispatches led here.
    pub(super) depths: Vec<(usize, usize)>,
    /// For the hash of each handler's name, how many of its tasks led here.
    rounds: Vec<(u64, u32)>,
    /// Shared by all branches of a recursion.
    refusals: Option<Arc<AtomicUsize>>,
}

impl Chain {
    pub(super) fn depth_of(&self, manager: usize) -> usize {
        self.depths.iter().find(|(id, _)| *id == manager).map_or(0, |(_, depth)| *depth)
    }

    pub(super) fn add_task(&mut self, handler: &str) {
        let handler = hash(handler);
        let Some((_, rounds)) = self.rounds.iter_mut().find(|(known, _)| *known == handler) else {
            return self.rounds.push((handler, 1));
        };
        *rounds = rounds.saturating_add(1);
        if *rounds >= ROUNDS {
            self.refusals.get_or_insert_default();
        }
    }

    /// Whether a task of this handler would be a further round of a recursion.
    pub fn recurs_with(&self, handler: &str) -> bool {
        self.refusals.is_some() && {
            let handler = hash(handler);
            self.rounds.iter().any(|(known, rounds)| *known == handler && *rounds >= ROUNDS)
        }
    }

    pub fn count_refusal(&self) {
        if let Some(refusals) = &self.refusals {
            refusals.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub fn is_exhausted(&self) -> bool {
        self.refusals.as_ref().is_some_and(|count| count.load(Ordering::Relaxed) >= MAX_REFUSALS)
    }
}

fn hash(name: &str) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(name)
}
