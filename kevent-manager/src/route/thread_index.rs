//! A small number for each running thread. Numbers are used again, so what is kept for each of
//! them stays bounded in a program that starts threads without end.

use std::cell::Cell;
use std::sync::{Mutex, PoisonError};

use crate::ground::sync::thread_local;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ThreadIndex(pub(super) usize);

/// How many indices there are, and which of them are vacant.
static INDICES: Mutex<(usize, Vec<ThreadIndex>)> = Mutex::new((0, Vec::new()));

struct Vacate;

thread_local! {
    static MINE: Cell<ThreadIndex> = const { Cell::new(ThreadIndex::SHARED) };
    static ON_EXIT: Vacate = const { Vacate };
}

impl ThreadIndex {
    /// For the threads that dispatch while they end.
    const SHARED: Self = Self(0);

    #[inline]
    pub fn current() -> Self {
        match MINE.with(Cell::get) {
            Self::SHARED => Self::take(),
            index => index,
        }
    }

    /// Whether no other thread has this index.
    pub fn is_mine(self) -> bool {
        self != Self::SHARED && self == MINE.with(Cell::get)
    }

    #[cold]
    #[inline(never)]
    fn take() -> Self {
        if ON_EXIT.try_with(|_| ()).is_err() {
            return Self::SHARED;
        }
        let (count, vacant) = &mut *INDICES.lock().unwrap_or_else(PoisonError::into_inner);
        let index = vacant.pop().unwrap_or_else(|| {
            *count += 1;
            Self(*count)
        });
        MINE.with(|mine| mine.set(index));
        index
    }
}

impl Drop for Vacate {
    fn drop(&mut self) {
        let index = MINE.try_with(|mine| mine.replace(ThreadIndex::SHARED));
        INDICES.lock().unwrap_or_else(PoisonError::into_inner).1.extend(index);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::thread;

    use super::*;

    #[test]
    fn running_threads_have_their_own_indices_and_ended_ones_give_them_back() {
        assert!(!ThreadIndex::SHARED.is_mine());
        let mine = ThreadIndex::current();
        let visit =
            move || (ThreadIndex::current(), ThreadIndex::current().is_mine() && !mine.is_mine());
        let visits: Vec<_> = (0..100).map(|_| thread::spawn(visit).join().unwrap()).collect();
        assert!(visits.iter().all(|(index, knows_its_own)| *index != mine && *knows_its_own));
        // Other tests run beside this one, and take a few.
        assert!(visits.iter().map(|(index, _)| index.0).collect::<BTreeSet<_>>().len() < 10);
    }
}
