//! One thing to time, and how it is timed.

use std::collections::HashMap;
use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode};

const ROUNDS: usize = 25;
const SAMPLES: usize = 10;

/// A contestant and its number of handlers, or of listeners.
pub type Id = (&'static str, usize);

/// Nanoseconds for each case.
pub type Times = HashMap<Id, f64>;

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

/// One thread for each handle sends all events. The time runs from the first start to the last
/// end, so threads that fail to overlap cannot look fast.
pub fn on_threads<H: Sync + 'static>(
    id: Id,
    handles: Vec<H>,
    send: impl Fn(&H, u64) + Sync + 'static,
) -> Case {
    Case::custom(id, move |events| {
        let (ready, send) = (&Barrier::new(handles.len()), &send);
        let work = |handle: &H| {
            ready.wait();
            let start = Instant::now();
            (start, start + time(events, |n| send(handle, n)))
        };
        let (starts, ends): (Vec<_>, Vec<_>) = thread::scope(|scope| {
            let workers: Vec<_> = handles.iter().map(|it| scope.spawn(move || work(it))).collect();
            workers.into_iter().map(|worker| worker.join().unwrap()).unzip()
        });
        *ends.iter().max().unwrap() - *starts.iter().min().unwrap()
    })
}

/// Awaits each event on a current-thread Tokio runtime.
pub fn awaiting(id: Id, send: impl AsyncFn(u64) + 'static) -> Case {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    Case::custom(id, move |events| {
        runtime.block_on(async {
            let start = Instant::now();
            for n in 0..events {
                send(black_box(n)).await;
            }
            start.elapsed()
        })
    })
}

/// A table's cell; a dash if a case was filtered out.
pub fn ratio(times: &Times, ours: Id, theirs: Id, target: Option<f64>) -> String {
    let ratio = times.get(&ours).zip(times.get(&theirs)).map(|(ours, theirs)| ours / theirs);
    match (ratio, target) {
        (None, _) => "-".into(),
        (Some(ratio), Some(target)) if ratio <= target => format!("{ratio:.2} ({target})"),
        (Some(ratio), Some(target)) => format!("**{ratio:.2}, misses {target}**"),
        (Some(ratio), None) => format!("{ratio:.2}"),
    }
}

pub fn nanoseconds(times: &Times, id: Id) -> String {
    times.get(&id).map_or("-".into(), |time| format!("{time:.1}"))
}

/// The fastest sample of each case.
///
/// A shared machine changes speed within seconds. Taking turns, round after round, gives every
/// case the same chances, which one long measurement of each would not.
pub fn measure(mut cases: Vec<Case>) -> Times {
    let mut criterion = Criterion::default()
        .sample_size(SAMPLES)
        .nresamples(1_001)
        .warm_up_time(Duration::from_millis(5))
        .measurement_time(Duration::from_millis(25))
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
