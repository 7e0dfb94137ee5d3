//! The cost of a dispatch on a manager that knows 1,000 event types. A program of its own, because
//! those take long to compile.

#[expect(dead_code, reason = "shared with the other benchmarks")]
mod case;

use std::hint::black_box;
use std::time::Duration;

use kevent_api::prelude::*;
use kevent_manager::DefaultEventManager;

use crate::case::{Case, time};

#[derive(Debug, Event)]
struct Tick<const A: u8, const B: u8, const C: u8>(u64);

struct Plain<const A: u8, const B: u8, const C: u8>;

#[listener]
impl<const A: u8, const B: u8, const C: u8> Plain<A, B, C> {
    #[register]
    fn on(&self, tick: &Tick<A, B, C>) {
        black_box(tick.0);
    }
}

type Run = fn(&DefaultEventManager, u64) -> Duration;

/// Registers a handler for one type, and returns the loop that dispatches it.
fn add<const A: u8, const B: u8, const C: u8>(manager: &DefaultEventManager) -> Run {
    manager.register(Plain::<A, B, C>).unwrap();
    assert_eq!(manager.dispatch(Tick::<A, B, C>(0)).delivered(), 1);
    |manager, events| time(events, |n| _ = manager.dispatch(Tick::<A, B, C>(n)))
}

macro_rules! thousand {
    ($manager:ident, $a:tt, $b:tt, $c:tt) => { [add::<$a, $b, $c>(&$manager)] };
    ($manager:ident $(, $digit:tt)*) => { thousand!(@each $manager [$(, $digit)*]) };
    (@each $manager:ident $digits:tt) => { thousand!(@digits $manager $digits 0 1 2 3 4 5 6 7 8 9) };
    (@digits $manager:ident $digits:tt $($next:tt)*) => { [$(thousand!(@one $manager $digits $next)),*].concat() };
    (@one $manager:ident [$($digits:tt)*] $next:tt) => { thousand!($manager $($digits)*, $next) };
}

/// The mean over all types, each dispatched in a run of its own, against the same with one type.
fn cases() -> [Case; 2] {
    let (one, many) = (DefaultEventManager::new(), DefaultEventManager::new());
    let (of_one, of_many) = (vec![add::<0, 0, 0>(&one); 1_000], thousand!(many));
    [(1, one, of_one), (1_000, many, of_many)].map(|(types, manager, runs)| {
        Case::custom(("event types", types), move |events| {
            // Enough for each type that reading the clock does not count.
            let each = (events / runs.len() as u64).max(500);
            let took: Duration = runs.iter().map(|run| run(&manager, each)).sum();
            took.mul_f64(events as f64 / (each * runs.len() as u64) as f64)
        })
    })
}

fn main() {
    let times = case::measure(cases().into());
    let ratio = case::ratio(&times, ("event types", 1_000), ("event types", 1), Some(1.2));
    println!("\n| Case | Against | Time ratio (target) |\n|---|---|---|");
    println!("| 1,000 event types | 1 event type | {ratio} |");
}
