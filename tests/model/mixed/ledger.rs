//! What each handler is owed, what it has done, and what the manager has reported. Faults that
//! show at once, such as a second call or a wrong order, are noted here. `audit` finds the losses.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use kevent_api::{Failure, FailureKind};

use super::note::type_name;
use super::script::{Discipline, Listener, Program, Way};

/// The name under which spawned tasks and daemons are reported.
pub const SPAWNER: &str = "Spawner::on";

pub fn name(handler: usize) -> String {
    format!("h{handler}")
}

/// Whose events must keep their order.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Sender {
    /// All calls of this handler, because its mailbox makes them one after the other.
    Mailbox(usize),
    /// One producer, task or handler call.
    Single(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Progress {
    NotCalled,
    Begun,
    Ended,
}

/// Why a handler may miss an event without a report that names the handler.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Excuse {
    /// The listener was drained or unregistered when the dispatch may not have reached it yet.
    RemovedMeanwhile,
    /// A `send` was dropped, which takes back a copy that has no place yet.
    CopyTakenBack,
    /// A failure or a warning has said that this very dispatch was cut short.
    DispatchReported,
}

/// One event that is due to one handler.
#[derive(Debug)]
pub struct Debt {
    pub progress: Progress,
    /// The caller's result has a failure with this handler's name.
    pub is_refused: bool,
    pub excuse: Option<Excuse>,
}

impl Debt {
    /// Whether only a report that names the handler can still account for it.
    pub fn is_open(&self) -> bool {
        self.progress != Progress::Ended && !self.is_refused && self.excuse.is_none()
    }
}

#[derive(Debug)]
pub struct Event {
    pub topic: usize,
    pub way: Way,
    pub sender: Sender,
    /// How many more times handlers may pass it on.
    pub hops: usize,
    /// Whether it descends from a `send` or a queue, so that its handlers may use the reserve.
    pub grants_reserve: bool,
    pub is_under_way: bool,
    /// By handler, which is also the order of the calls.
    pub debts: BTreeMap<usize, Debt>,
}

pub struct Handler {
    pub spec: Listener,
    /// It is unregistered, or a drain has begun.
    pub is_removed: bool,
    /// A drain has ended, so no call may follow.
    pub is_drained: bool,
    /// The newest event that it got from each sender, among the posts and among the others.
    newest: BTreeMap<(Sender, bool), usize>,
}

#[derive(Default)]
pub struct Ledger {
    is_patient: bool,
    pub handlers: Vec<Handler>,
    pub events: Vec<Event>,
    senders: usize,
    /// The newest post of each sender whose delivery is over.
    newest_post: BTreeMap<Sender, usize>,
    /// Spawned tasks that have not ended, without daemons.
    pub open_tasks: usize,
    pub daemons: usize,
    /// The events whose futures were dropped in the current poll.
    pub dropped: Vec<usize>,
    /// What the exception handler has heard, and no caller's result has accounted for.
    pub heard: Vec<Failure>,
    /// By handler name, the calls that `Unfinished` has counted.
    pub unfinished: BTreeMap<String, usize>,
    /// By handler, the events that the log says were dropped from its mailbox or local scope.
    pub dropped_from_queue: BTreeMap<usize, usize>,
    pub is_stopping: bool,
    /// `shutdown()` was called, a deadline has passed, or a `shutdown_until` was dropped.
    pub may_cut_daemons: bool,
    /// `shutdown()` was called. It does not wait for the handler that a `dispatch_async` awaits, so
    /// a `shutdown_until` beside it names that handler, although the call goes on to its end.
    pub may_close_amid_dispatches: bool,
    pub faults: Vec<String>,
}

/// Never call the manager while this is locked, because handlers lock it too.
#[derive(Clone)]
pub struct SharedLedger(Arc<Mutex<Ledger>>);

impl SharedLedger {
    pub fn new(program: &Program) -> Self {
        let handler = |spec: &Listener| Handler {
            spec: spec.clone(),
            is_removed: false,
            is_drained: false,
            newest: BTreeMap::new(),
        };
        Self(Arc::new(Mutex::new(Ledger {
            is_patient: program.discipline == Discipline::Patient,
            handlers: program.listeners.iter().map(handler).collect(),
            ..Ledger::default()
        })))
    }

    pub fn lock(&self) -> MutexGuard<'_, Ledger> {
        self.0.lock().unwrap()
    }
}

impl Ledger {
    pub fn new_sender(&mut self) -> Sender {
        self.senders += 1;
        Sender::Single(self.senders)
    }

    /// Adds the event's debts, and returns its id.
    pub fn begin_event(&mut self, mut event: Event) -> usize {
        for (id, handler) in self.handlers.iter().enumerate() {
            if handler.spec.topic == event.topic && !handler.is_removed {
                let debt = Debt { progress: Progress::NotCalled, is_refused: false, excuse: None };
                event.debts.insert(id, debt);
            }
        }
        self.events.push(event);
        self.events.len() - 1
    }

    pub fn begin_call(&mut self, handler: usize, id: usize) {
        let (state, event) = (&mut self.handlers[handler], &mut self.events[id]);
        let mut fault = |kind| self.faults.push(format!("{kind}: h{handler} got event {id}"));
        match event.debts.get_mut(&handler) {
            None => fault("called after its removal"),
            Some(debt) if debt.progress != Progress::NotCalled => fault("called twice"),
            Some(debt) => debt.progress = Progress::Begun,
        }
        if state.is_drained {
            fault("called after the end of its drain");
        }
        let is_post = event.way == Way::Post;
        let newest = state.newest.entry((event.sender, is_post)).or_default();
        if *newest > id && (is_post || state.spec.has_queue()) {
            fault(if is_post { "posts out of order" } else { "events out of order" });
        }
        *newest = id.max(*newest);
    }

    pub fn end_call(&mut self, handler: usize, id: usize) {
        self.events[id].debts.entry(handler).and_modify(|debt| debt.progress = Progress::Ended);
    }

    pub fn hear(&mut self, failure: &Failure) {
        let is_expected = match failure.kind() {
            FailureKind::Closed => self.is_stopping || !self.is_patient,
            // `spawn` cannot wait for room.
            FailureKind::Overloaded => failure.handler() == SPAWNER || !self.is_patient,
            FailureKind::Reentrant => !self.is_patient,
            _ => false,
        };
        if !is_expected {
            self.faults.push(format!("refused as {:?}: {failure}", failure.kind()));
        }
        self.heard.push(failure.clone());
    }

    /// Ticks off the newest matching failure that the exception handler has heard.
    pub fn take_heard(&mut self, test: impl Fn(&Failure) -> bool) -> bool {
        self.heard.iter().rposition(test).map(|index| self.heard.remove(index)).is_some()
    }

    /// The caller has its result, in which `reached` handlers were called or given a copy.
    pub fn end_dispatch(&mut self, id: usize, failures: &[Failure], reached: usize) {
        self.events[id].is_under_way = false;
        for failure in failures {
            if !self.take_heard(|heard| heard.to_string() == failure.to_string()) {
                self.faults.push(format!("not told to the exception handler: {failure}"));
            }
            let debts = &mut self.events[id].debts;
            match debts.iter_mut().find(|(handler, _)| name(**handler) == failure.handler()) {
                Some((_, debt)) if !debt.is_refused => debt.is_refused = true,
                None if failure.handler().is_empty() => self.excuse_from(id, 0),
                _ => self.faults.push(format!("reported too often: event {id}, {failure}")),
            }
        }
        let debts = &mut self.events[id].debts;
        if failures.is_empty() && reached == debts.len() {
            for debt in debts.values_mut() {
                debt.excuse.take_if(|excuse| *excuse == Excuse::RemovedMeanwhile);
            }
        }
    }

    /// For an event whose caller gets no result: whether its dispatch has just failed as a whole.
    fn take_whole_failure(&mut self, id: usize) -> bool {
        let event_type = type_name(self.events[id].topic);
        let has_failed =
            self.take_heard(|it| it.handler().is_empty() && it.event_type().contains(&event_type));
        if has_failed {
            self.excuse_from(id, 0);
        }
        has_failed
    }

    pub fn end_post(&mut self, id: usize) {
        self.events[id].is_under_way = false;
        if self.take_whole_failure(id) {
            return;
        }
        let previous = self.newest_post.insert(self.events[id].sender, id);
        if let Some(newer) = previous.filter(|previous| *previous > id) {
            self.faults.push(format!("posts out of order: {newer} was delivered before {id}"));
        }
    }

    /// The future of a `send` or a `dispatch_async` is dropped before its end.
    pub fn drop_dispatch(&mut self, id: usize, is_of_daemon: bool) {
        let must_finish = is_of_daemon && !self.may_cut_daemons;
        let event = &mut self.events[id];
        event.is_under_way = false;
        match (event.way, must_finish) {
            // A daemon is cancelled where it yields after its dispatch, so the drop alone is no
            // fault. But nothing excuses a loss, and no warning is expected.
            (_, true) => return,
            (Way::Send, false) => {
                for (handler, debt) in &mut event.debts {
                    let has_queue = self.handlers[*handler].spec.has_queue();
                    if has_queue && debt.progress == Progress::NotCalled {
                        debt.excuse = Some(Excuse::CopyTakenBack);
                    }
                }
            }
            (_, false) => {}
        }
        self.take_whole_failure(id);
        self.dropped.push(id);
    }

    /// A report has said that the event's dispatch ended at the handler `first`.
    pub fn excuse_from(&mut self, id: usize, first: usize) {
        for (_, debt) in self.events[id].debts.range_mut(first..) {
            debt.excuse = Some(Excuse::DispatchReported);
        }
    }

    /// From now on, no new event is due to the handler.
    pub fn remove(&mut self, handler: usize) {
        self.handlers[handler].is_removed = true;
        let events = self.events.iter_mut().filter(|event| event.is_under_way);
        for debt in events.filter_map(|event| event.debts.get_mut(&handler)) {
            if debt.progress == Progress::NotCalled {
                debt.excuse.get_or_insert(Excuse::RemovedMeanwhile);
            }
        }
    }
}
