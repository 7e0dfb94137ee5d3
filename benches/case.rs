//! One thing to time, and how it is timed.

use std::collections::HashMap;
use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode};

const ROUNDS: usize = 5;
const SAMPLES: usize = 15;

/// A contestant and its number of handlers, or of listeners.
pub type Id = (&'static str, usize);

pub struct Case {
    id: Id,
    /// Does the work this many times, and says how long that took.
    run: Box<dyn FnMut(u64) -> Duration>,
}

impl Case {
    pub fn new(id: Id, mut send: impl FnMut(u64) + 'static) -> Self {
        Self::custom(id, move |events| time(events, &mut send))
    }

    pub fn custom(id: Id, run: impl FnMut(u64) -> Duration + 'static) -> Self {
        Self { id, run: Box::new(run) }
    }
}

#[inline]
pub fn time(events: u64, mut send: impl FnMut(u64)) -> Duration {
    let start = Instant::now();
    (0..events).for_each(|event| send(black_box(event)));
    start.elapsed()
}

/// Nanoseconds for each case: its fastest sample.
///
/// A shared machine changes speed within seconds. Taking turns, round after round, gives every
/// case the same chances, which one long measurement of each would not.
pub fn measure(mut cases: Vec<Case>) -> HashMap<Id, f64> {
    let mut criterion = Criterion::default()
        .sample_size(SAMPLES)
        .nresamples(1_001)
        .warm_up_time(Duration::from_millis(50))
        .measurement_time(Duration::from_millis(150))
        .configure_from_args();
    let mut best = HashMap::new();
    for round in 1..=ROUNDS {
        let mut group = criterion.benchmark_group(format!("round {round}"));
        group.sampling_mode(SamplingMode::Flat);
        for Case { id, run } in &mut cases {
            let mut times = Vec::new();
            group.bench_function(format!("{}/{}", id.0, id.1), |bencher| {
                bencher.iter_custom(|events| {
                    let took = run(events);
                    times.push(took.as_secs_f64() * 1e9 / events as f64);
                    took
                });
            });
            // The calls before the samples were the warm-up.
            for &sample in times.iter().rev().take(SAMPLES) {
                best.entry(*id)
                    .and_modify(|best: &mut f64| *best = best.min(sample))
                    .or_insert(sample);
            }
        }
    }
    best
}
