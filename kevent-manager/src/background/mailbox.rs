//! A listener's queue, and whether a task is emptying it.

use std::cell::Cell;
use std::collections::VecDeque;
use std::panic::Location;
use std::sync::Arc;

use kevent_api::backend::{Call, ListenerLock, Projection};
use kevent_api::{Dispatchable, FailureKind, HandlerError};

use super::queue::{Answer, Item, Queue, Room};
use super::receipt::{self, Line, Patience, Receipt, Reply};
use super::spare;
use super::tracker::{Applicant, Permit, Tracker};
use crate::ground::exclusive::GateGuard;
use crate::ground::lifecycle::Lifecycle;
use crate::ground::lineage::WorkId;
use crate::ground::lock;
use crate::ground::reporter::Reporter;
use crate::ground::sync::{Mutex, MutexGuard, thread_local};
use crate::ground::trace::Span;
use crate::ground::waits::Wait;

/// A copy of an event for one handler of the listener.
pub(crate) struct Letter {
    /// Its index.
    pub handler: usize,
    /// Bits from [`mark`]. With a narrower field, each move of a letter stalls the processor.
    pub marks: usize,
    pub event: Box<dyn Dispatchable>,
    pub view: Projection,
    pub location: &'static Location<'static>,
    /// Few letters have either. An `exclusive` handler is busy for as long as one waits for it.
    pub rare: Option<Box<(Span, Option<GateGuard<'static>>)>>,
    pub reply: Option<Reply<Answer>>,
}

pub(crate) mod mark {
    pub const ONCE: usize = 1;
    pub const STICKY: usize = 2;
    /// Its sender waits for the handler's end.
    pub const AWAITED: usize = 4;
    /// That sender is a bridge.
    pub const RECEIVED: usize = 8;
}

impl Letter {
    #[inline]
    pub fn is(&self, mark: usize) -> bool {
        self.marks & mark != 0
    }

    #[inline]
    pub fn call(&self) -> Call {
        let call = Call::new(self.location);
        let call = if self.is(mark::STICKY) { call.replayed() } else { call };
        if self.is(mark::AWAITED) { call } else { call.detached() }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn discard(self, reporter: &Reporter) {
        if spare::is_fit(&*self.event) {
            spare::keep(self.event);
        } else {
            reporter.discard_event(self.event);
        }
    }
}

impl Item for Letter {
    fn take_reply_on_entry(&mut self) -> Option<Reply<Answer>> {
        if self.is(mark::AWAITED) { None } else { self.reply.take() }
    }
}

thread_local! {
    /// An idle mailbox keeps no buffer. One that is often busy again finds its last one here.
    static BUFFER: Cell<VecDeque<Letter>> = const { Cell::new(VecDeque::new()) };
}

/// A thread keeps no larger buffer than this.
const KEPT_LETTERS: usize = 128;

pub(crate) struct Mailbox {
    tracker: Arc<Tracker>,
    /// Held for each poll of a handler, so that `Registration::with` can come in between.
    pub turns: Arc<ListenerLock>,
    state: Mutex<State>,
}

struct State {
    letters: Queue<Letter>,
    /// The task that empties it. `None` while it is idle.
    runner: Option<WorkId>,
    /// The handler that this is at.
    current: Option<usize>,
    /// The handler of each `once` letter.
    served: Vec<usize>,
    /// Its handler awaits a shutdown, which must then not wait for its senders.
    is_released: bool,
}

impl State {
    /// A letter that is parked does not count, as its sender may yet take it back.
    fn is_served(&self, handler: usize) -> bool {
        let parked = self.letters.parked().filter(|letter| letter.handler == handler);
        self.served.iter().filter(|it| **it == handler).count() > parked.count()
    }
}

/// A letter that a mailbox has taken.
#[derive(Default)]
pub(crate) struct Taken {
    /// Set if the mailbox was idle. Whoever gets it must start the task.
    pub runner: Option<Permit>,
    pub receipt: Option<Receipt<Answer>>,
}

/// The mailbox is locked until this is filled.
pub(crate) struct Place<'a>(MutexGuard<'a, State>);

impl Place<'_> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn fill(mut self, letter: Letter) {
        self.0.letters.push_with_room(letter);
    }
}

impl Mailbox {
    pub fn new(tracker: Arc<Tracker>, places: usize) -> Self {
        let (letters, turns) = (Queue::new(places), ListenerLock::empty());
        lock::prepare(&turns);
        let state =
            State { letters, runner: None, current: None, served: Vec::new(), is_released: false };
        Self { tracker, turns, state: Mutex::new(state) }
    }

    /// The usual case of [`push`](Self::push), for a letter without marks: the manager is open,
    /// there is room, and a task is at work. The caller has `lifecycle` two loads closer.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn free_place(&self, lifecycle: &Lifecycle) -> Option<Place<'_>> {
        let state = lifecycle.is_open().then(|| self.state.lock())?;
        (state.runner.is_some() && state.letters.room() == Room::Free).then_some(Place(state))
    }

    /// `None` if the handler is `once`, and has its letter already.
    pub fn push(
        self: &Arc<Self>,
        mut letter: Letter,
        patience: Patience,
    ) -> Result<Option<Taken>, HandlerError> {
        if !self.tracker.lifecycle.is_open() {
            self.tracker.check_lifecycle(Applicant::Mailbox)?;
        }
        let mut taken = Taken::default();
        let mut state = self.state.lock();
        if letter.is(mark::ONCE) && state.is_served(letter.handler) {
            return Ok(None);
        }
        let waits = match state.letters.room() {
            Room::Closed => return Err(closed()),
            // Nobody could wait for a replay, and there are only as many as sticky events.
            Room::Full if letter.is(mark::STICKY) => false,
            Room::Full if patience == Patience::None => {
                return Err(overloaded(state.letters.limit()));
            }
            Room::Full => true,
            Room::Free => patience == Patience::ForEnd && !state.is_released,
        };
        let runner = match state.runner {
            Some(runner) => runner,
            None => {
                state.letters.swap_buffer(BUFFER.try_with(Cell::take).unwrap_or_default());
                taken.runner.insert(self.tracker.permit(Applicant::Mailbox, "")?).id
            }
        };
        if waits {
            let wait = Wait::for_mailbox(self.tracker.manager, runner)?;
            (letter.reply, taken.receipt) = Some(receipt::pair(wait)).unzip();
        }
        state.runner = Some(runner);
        state.served.extend(letter.is(mark::ONCE).then_some(letter.handler));
        if let Some((ticket, receipt)) = state.letters.push(letter).zip(taken.receipt.as_mut()) {
            receipt.stand_in(Arc::downgrade(self) as _, ticket);
        }
        Ok(Some(taken))
    }

    /// For the runner. After `None` the mailbox is idle, and the next letter starts another.
    ///
    /// The letter goes straight to the place where its handler borrows it.
    #[inline]
    pub fn next<'l>(&self, place: &'l mut Option<Letter>) -> Option<&'l mut Letter> {
        let mut state = self.state.lock();
        if state.letters.is_line_empty()
            && let Some(letter) = state.letters.pop()
        {
            state.current = Some(letter.handler);
            return Some(place.insert(letter));
        }
        *place = self.next_at_an_end(state);
        place.as_mut()
    }

    /// For a queue that is empty, or full with senders in line.
    #[inline(never)]
    fn next_at_an_end(&self, mut state: MutexGuard<'_, State>) -> Option<Letter> {
        let letter = state.letters.pop();
        state.current = letter.as_ref().map(|letter| letter.handler);
        if letter.is_none() {
            state.runner = None;
            let buffer = state.letters.swap_buffer(VecDeque::new());
            if buffer.capacity() <= KEPT_LETTERS {
                _ = BUFFER.try_with(|kept| kept.set(buffer));
            }
        }
        let admitted = state.letters.admit();
        drop(state);
        if !admitted.is_empty() {
            admitted.tell();
        }
        letter
    }

    /// The letters that a runner leaves behind which was dropped before its end.
    pub fn abandon(&self, runner: WorkId) -> Vec<Letter> {
        let mut state = self.state.lock();
        if state.runner.take_if(|own| *own == runner).is_none() {
            return Vec::new();
        }
        let letters = state.letters.take_all();
        state.served.retain(|handler| letters.iter().all(|letter| letter.handler != *handler));
        state.current = None;
        letters
    }

    /// Ends every wait, if its handler awaits a shutdown. Returns whether it does.
    pub fn release_if_exempt(&self) -> bool {
        if self.tracker.lifecycle.is_open() {
            return false;
        }
        let mut state = self.state.lock();
        if !state.runner.is_some_and(|runner| self.tracker.is_exempt(runner)) {
            return false;
        }
        state.is_released = true;
        let replies: Vec<_> = state.letters.lift_limit().filter_map(|it| it.reply.take()).collect();
        drop(state);
        replies.into_iter().for_each(|reply| reply.send(Answer::Queued));
        true
    }

    /// Takes no more letters. Returns those that waited, and the `name` of each handler call that
    /// is cut short. One that has closed the manager by awaiting a shutdown keeps them, and goes on.
    pub fn close(&self, name: impl Fn(usize) -> String) -> (Vec<Letter>, Vec<String>) {
        let is_spared = self.tracker.lifecycle.is_closed() && self.release_if_exempt();
        let mut state = self.state.lock();
        state.letters.close();
        if let Some((runner, handler)) = state.runner.zip(state.current) {
            self.tracker.note_last_call(runner, name(handler));
        }
        if is_spared {
            return Default::default();
        }
        let (letters, current) = (state.letters.take_all(), state.current.take());
        let calls = current.into_iter().chain(letters.iter().map(|letter| letter.handler));
        let names = calls.map(name).collect();
        (letters, names)
    }
}

impl Line for Mailbox {
    fn withdraw(&self, ticket: u64) {
        let mut state = self.state.lock();
        let Some(letter) = state.letters.withdraw(ticket) else { return };
        if let Some(index) = state.served.iter().position(|handler| *handler == letter.handler) {
            state.served.swap_remove(index);
        }
        drop(state);
        letter.discard(&self.tracker.reporter);
    }
}

#[cold]
fn closed() -> HandlerError {
    HandlerError::of_kind(FailureKind::Closed, "its listener has just been unregistered")
}

#[cold]
fn overloaded(places: usize) -> HandlerError {
    let message = format!(
        "all {places} places in its mailbox are taken. Wait for room with `send`, or give the \
         mailbox more places"
    );
    HandlerError::of_kind(FailureKind::Overloaded, message)
}
