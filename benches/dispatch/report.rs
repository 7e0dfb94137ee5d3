//! The tables of `docs/performance.md`.

use crate::SIZES;
use crate::case::{self, Id, Times};

const CONTESTANTS: [&str; 8] =
    ["floor", "Emitter", "dispatch", "evenio", "map", "bevy_ecs", "mod-events", "jaeb"];

/// Ours, theirs, and the largest ratio that meets the target at each size.
const BY_SIZE: [(&str, &str, [Option<f64>; 3]); 10] = [
    ("dispatch", "evenio", [Some(1.5), Some(1.15), Some(1.0)]),
    ("dispatch", "map", [Some(1.0); 3]),
    ("Emitter", "evenio", [Some(0.5), Some(1.0), Some(1.0)]),
    ("two threads", "one thread", [Some(1.2); 3]),
    // Threads that share nothing: what is above 1 here comes from the machine.
    ("two managers", "one thread", [None; 3]),
    ("dispatch", "bevy_ecs", [None, Some(1.0), Some(1.0)]),
    ("dispatch", "mod-events", [None, Some(1.0), Some(1.0)]),
    ("dispatch", "jaeb", [None, Some(1.0), Some(1.0)]),
    ("dispatch_async", "jaeb async", [None, Some(0.5), None]),
    ("dispatch", "floor", [None; 3]),
];

const SINGLE: [(Id, Id, Option<f64>); 7] = [
    (("dyn manager", 10), ("dispatch", 10), Some(1.5)),
    (("parent view", 10), ("dispatch", 10), Some(1.5)),
    (("trait view", 10), ("dispatch", 10), Some(1.5)),
    (("injected", 10), ("dispatch", 10), Some(1.5)),
    (("dead", 0), ("dispatch", 1), Some(1.0)),
    (("churn", 100_000), ("churn", 10_000), Some(15.0)),
    (("churn and drop", 100_000), ("churn and drop", 10_000), None),
];

pub fn print(times: &Times) {
    let ratio = |ours, theirs, target| case::ratio(times, ours, theirs, target);

    println!("\n| Time ratio (target) | 1 handler | 10 | 100 |\n|---|---|---|---|");
    for (ours, theirs, targets) in BY_SIZE {
        let cells = [0, 1, 2].map(|at| ratio((ours, SIZES[at]), (theirs, SIZES[at]), targets[at]));
        println!("| {ours} / {theirs} | {} |", cells.join(" | "));
    }

    println!("\n| Case | Against | Time ratio (target) |\n|---|---|---|");
    for (ours, theirs, target) in SINGLE {
        println!(
            "| {}, {} | {}, {} | {} |",
            ours.0,
            ours.1,
            theirs.0,
            theirs.1,
            ratio(ours, theirs, target)
        );
    }

    println!("\n| ns for each event | 1 handler | 10 | 100 |\n|---|---|---|---|");
    for name in CONTESTANTS.into_iter().chain(["dispatch_async", "jaeb async"]) {
        let cells = SIZES.map(|size| case::nanoseconds(times, (name, size)));
        println!("| {name} | {} |", cells.join(" | "));
    }
}
