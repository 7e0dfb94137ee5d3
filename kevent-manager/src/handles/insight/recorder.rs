use std::any::{Any, TypeId};
use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::ops::RangeBounds;
use std::panic::Location;
use std::sync::Arc;
use std::thread::{self, ThreadId};
use std::time::Duration;

use kevent_api::backend::{Call, Copier, EventType, Submission};
use kevent_api::{
    DeadEvent, Dispatchable, EventConfiguration, RegisterError, Registrar, Registration,
};

use crate::ground::sync::Mutex;

/// A bounded record of what was dispatched, for debugging and for tests.
///
/// It is a `silent` handler that runs first, so it sees each event as it was dispatched. It leaves
/// out sticky replays, and the `DeadEvent` around an event that it has recorded. Clones share one
/// record and one set of settings.
///
/// ```
/// # use kevent_api::prelude::*;
/// # use kevent_manager::*;
/// #[derive(Clone, Debug, Event, PartialEq)]
/// struct Paid(u32);
///
/// let manager = DefaultEventManager::new();
/// let recorder = EventRecorder::new().keep::<Paid>();
/// recorder.attach(&manager)?;
///
/// manager.dispatch(Paid(5));
/// assert_eq!(recorder.events::<Paid>(), [Paid(5)]);
/// assert_eq!(recorder.last().unwrap().text(), "Paid(5)");
/// # Ok::<(), RegisterError>(())
/// ```
#[derive(Clone)]
pub struct EventRecorder(Arc<Mutex<State>>);

struct State {
    records: VecDeque<RecordedEvent>,
    is_paused: bool,
    /// Shared, so that user code can run on a snapshot, outside the lock.
    settings: Arc<Settings>,
}

#[derive(Clone)]
struct Settings {
    capacity: usize,
    views: Vec<TypeId>,
    threads: Vec<ThreadId>,
    copiers: Vec<Copier>,
    clock: Arc<dyn Fn() -> Duration + Send + Sync>,
}

impl EventRecorder {
    /// A recorder of the last 1,000 events of every type and thread.
    pub fn new() -> Self {
        let (views, threads, copiers, records) = Default::default();
        let settings =
            Settings { capacity: 1_000, views, threads, copiers, clock: default_clock() };
        Self(Arc::new(Mutex::new(State {
            records,
            is_paused: false,
            settings: Arc::new(settings),
        })))
    }

    fn set(self, change: impl FnOnce(&mut Settings)) -> Self {
        change(Arc::make_mut(&mut self.0.lock().settings));
        self
    }

    /// How many events it holds. Beyond that it drops the oldest.
    #[must_use]
    pub fn capacity(self, events: usize) -> Self {
        self.set(|settings| settings.capacity = events)
    }

    /// Records only events with the view `V`. Call it again to allow more.
    #[must_use]
    pub fn only<V: ?Sized + 'static>(self) -> Self {
        self.set(|settings| settings.views.push(TypeId::of::<V>()))
    }

    /// Records only what this thread dispatches. Call it again to allow more.
    #[must_use]
    pub fn only_thread(self, thread: ThreadId) -> Self {
        self.set(|settings| settings.threads.push(thread))
    }

    /// Keeps a copy of each recorded `E`, for [`events`](Self::events).
    #[must_use]
    pub fn keep<E: Dispatchable + Clone>(self) -> Self {
        self.set(|settings| settings.copiers.push(Copier::of::<E>()))
    }

    /// Replaces the clock. The default counts from the recorder's creation; on
    /// `wasm32-unknown-unknown`, which has no clock, it stays at zero.
    #[must_use]
    pub fn clock(self, now: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        self.set(|settings| settings.clock = Arc::new(now))
    }

    /// Starts recording the events of a manager. Attached to a scope, it stops with that.
    #[track_caller]
    pub fn attach(
        &self,
        registrar: &(impl Registrar + ?Sized),
    ) -> Result<Registration, RegisterError> {
        let config = EventConfiguration::new().name("EventRecorder").priority(i32::MAX);
        let recorder = self.clone();
        let submission = Submission::from_fn::<dyn Dispatchable>(
            config.silent(true).ignore_sticky_events(true),
            move |event, call| {
                recorder.record(event, call);
                Ok(())
            },
        )?;
        registrar.attach(submission).map(Registration::from_ticket)
    }

    fn record(&self, event: &dyn Dispatchable, call: &Call) {
        let settings = match &*self.0.lock() {
            state if state.is_paused => return,
            state => state.settings.clone(),
        };
        let (event_type, thread) = (EventType::of_value(event), thread::current().id());
        let has_view = match &settings.views[..] {
            [] => event.view::<DeadEvent>().is_none(),
            views => views.iter().any(|view| event_type.view(*view).is_some()),
        };
        if !has_view || !(settings.threads.is_empty() || settings.threads.contains(&thread)) {
            return;
        }
        let record = RecordedEvent {
            event_type,
            text: format!("{event:?}"),
            time: (settings.clock)(),
            thread,
            location: call.location(),
            copies: settings.copiers.iter().filter_map(|copier| copier.copy(event)).collect(),
        };
        let mut state = self.0.lock();
        state.records.push_back(record);
        let excess = state.records.len().saturating_sub(settings.capacity);
        let _dropped_after_the_lock: Vec<_> = state.records.drain(..excess).collect();
        drop(state);
    }

    /// Stops recording until [`resume`](Self::resume).
    pub fn pause(&self) {
        self.0.lock().is_paused = true;
    }

    /// Records again.
    pub fn resume(&self) {
        self.0.lock().is_paused = false;
    }

    /// Forgets all records.
    pub fn clear(&self) {
        let _dropped_after_the_lock = std::mem::take(&mut self.0.lock().records);
    }

    /// The time on the recorder's clock.
    pub fn now(&self) -> Duration {
        let clock = self.0.lock().settings.clock.clone();
        clock()
    }

    fn select(&self, test: impl Fn(&RecordedEvent) -> bool) -> Vec<RecordedEvent> {
        self.0.lock().records.iter().filter(|record| test(record)).cloned().collect()
    }

    /// All records, oldest first.
    pub fn records(&self) -> Vec<RecordedEvent> {
        self.select(|_| true)
    }

    /// The records of events with the view `V`.
    pub fn records_of<V: ?Sized + 'static>(&self) -> Vec<RecordedEvent> {
        self.select(RecordedEvent::is::<V>)
    }

    /// The records of what one thread dispatched.
    pub fn by_thread(&self, thread: ThreadId) -> Vec<RecordedEvent> {
        self.select(|record| record.thread == thread)
    }

    /// The records in a range of the recorder's clock.
    pub fn between(&self, times: impl RangeBounds<Duration>) -> Vec<RecordedEvent> {
        self.select(|record| times.contains(&record.time))
    }

    /// How many records there are.
    pub fn count(&self) -> usize {
        self.0.lock().records.len()
    }

    /// How many records are of events with the view `V`.
    pub fn count_of<V: ?Sized + 'static>(&self) -> usize {
        self.0.lock().records.iter().filter(|record| record.is::<V>()).count()
    }

    /// The newest record.
    pub fn last(&self) -> Option<RecordedEvent> {
        self.0.lock().records.back().cloned()
    }

    /// The name of the type with the most records, and their number. In a tie, the first by name.
    pub fn most_frequent(&self) -> Option<(&'static str, usize)> {
        self.top(1).pop()
    }

    /// The same for the `n` types with the most records, most frequent first.
    pub fn top(&self, n: usize) -> Vec<(&'static str, usize)> {
        let mut counts = BTreeMap::new();
        for record in &self.0.lock().records {
            *counts.entry(record.event_type()).or_default() += 1;
        }
        let mut counts = Vec::from_iter(counts);
        counts.sort_by_key(|(_, count)| Reverse(*count));
        counts.truncate(n);
        counts
    }

    /// The mean time from one record to the next; `None` with fewer than two.
    pub fn mean_interval(&self) -> Option<Duration> {
        let state = self.0.lock();
        let times = || state.records.iter().map(|record| record.time);
        (times().max()? - times().min()?).checked_div(u32::try_from(state.records.len() - 1).ok()?)
    }

    /// The copies that [`keep::<E>()`](Self::keep) asked for, oldest first.
    pub fn events<E: Dispatchable + Clone>(&self) -> Vec<E> {
        let copy = |record: RecordedEvent| {
            record.copies.iter().find_map(|copy| <dyn Any>::downcast_ref(&**copy)).cloned()
        };
        self.records().into_iter().filter_map(copy).collect()
    }
}

fn default_clock() -> Arc<dyn Fn() -> Duration + Send + Sync> {
    if cfg!(all(target_family = "wasm", target_os = "unknown")) {
        return Arc::new(|| Duration::ZERO);
    }
    let start = std::time::Instant::now();
    Arc::new(move || start.elapsed())
}

impl Default for EventRecorder {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for EventRecorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventRecorder").field("count", &self.count()).finish_non_exhaustive()
    }
}

/// One dispatch, as an [`EventRecorder`] saw it.
#[derive(Clone, Debug)]
pub struct RecordedEvent {
    event_type: &'static EventType,
    text: String,
    time: Duration,
    thread: ThreadId,
    location: &'static Location<'static>,
    copies: Arc<[Box<dyn Dispatchable>]>,
}

impl RecordedEvent {
    /// The full name of the event's type.
    pub fn event_type(&self) -> &'static str {
        self.event_type.name()
    }

    /// Whether the event had the view `V`.
    pub fn is<V: ?Sized + 'static>(&self) -> bool {
        self.event_type.view(TypeId::of::<V>()).is_some()
    }

    /// The event's `Debug` text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// When it was dispatched, on the recorder's clock.
    pub fn time(&self) -> Duration {
        self.time
    }

    /// The thread that dispatched it.
    pub fn thread(&self) -> ThreadId {
        self.thread
    }

    /// Where it was dispatched or posted.
    pub fn location(&self) -> &'static Location<'static> {
        self.location
    }
}

impl fmt::Display for RecordedEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { time, thread, location, text, .. } = self;
        write!(f, "{time:?} {thread:?} {}:{} {text}", location.file(), location.line())
    }
}
