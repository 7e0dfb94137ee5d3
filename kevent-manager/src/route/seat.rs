//! A small number for each running thread. Numbers are used again, so what is kept for each of
//! them stays bounded in a program that starts threads without end.

use std::cell::Cell;
use std::sync::{Mutex, PoisonError};

use crate::sync::thread_local;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Seat(pub(super) usize);

/// How many seats there are, and which of them are vacant.
static SEATS: Mutex<(usize, Vec<Seat>)> = Mutex::new((0, Vec::new()));

struct Vacate;

thread_local! {
    static MINE: Cell<Seat> = const { Cell::new(Seat::SHARED) };
    static ON_EXIT: Vacate = const { Vacate };
}

impl Seat {
    /// For the threads that dispatch while they end.
    const SHARED: Self = Self(0);

    #[inline]
    pub fn current() -> Self {
        match MINE.with(Cell::get) {
            Self::SHARED => Self::take(),
            seat => seat,
        }
    }

    /// Whether no other thread has this seat.
    pub fn is_mine(self) -> bool {
        self != Self::SHARED && self == MINE.with(Cell::get)
    }

    #[cold]
    #[inline(never)]
    fn take() -> Self {
        if ON_EXIT.try_with(|_| ()).is_err() {
            return Self::SHARED;
        }
        let (count, vacant) = &mut *SEATS.lock().unwrap_or_else(PoisonError::into_inner);
        let seat = vacant.pop().unwrap_or_else(|| {
            *count += 1;
            Self(*count)
        });
        MINE.with(|mine| mine.set(seat));
        seat
    }
}

impl Drop for Vacate {
    fn drop(&mut self) {
        let seat = MINE.try_with(|mine| mine.replace(Seat::SHARED));
        SEATS.lock().unwrap_or_else(PoisonError::into_inner).1.extend(seat);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::thread;

    use super::*;

    #[test]
    fn running_threads_have_their_own_seats_and_ended_ones_give_them_back() {
        assert!(!Seat::SHARED.is_mine());
        let mine = Seat::current();
        let visit = move || (Seat::current(), Seat::current().is_mine() && !mine.is_mine());
        let visits: Vec<_> = (0..100).map(|_| thread::spawn(visit).join().unwrap()).collect();
        assert!(visits.iter().all(|(seat, knows_its_own)| *seat != mine && *knows_its_own));
        // Other tests run beside this one, and take a few.
        assert!(visits.iter().map(|(seat, _)| seat.0).collect::<BTreeSet<_>>().len() < 10);
    }
}
