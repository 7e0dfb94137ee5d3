//! A listener's queue, and whether a task is emptying it.

use std::cell::Cell;
use std::collections::VecDeque;
use std::mem;
use std::panic::Location;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use kevent_api::backend::{Call, ListenerLock, Projection};
use kevent_api::{Dispatchable, FailureKind, HandlerError};

use super::spare;
use super::tracker::{Applicant, Permit, Tracker};
use crate::ground::exclusive::GateGuard;
use crate::ground::lifecycle::Lifecycle;
use crate::ground::lineage::WorkId;
use crate::ground::lock;
use crate::ground::reporter::Reporter;
use crate::ground::signal::wake;
use crate::ground::sync::{Mutex, MutexGuard, thread_local};
use crate::ground::trace::Span;
use crate::room::line::{Full, Line, Served};
use crate::room::node::{Node, Notice, Notices, Queue};
use crate::room::receipt::{self, Answer, Patience, Receipt, Reply};
use crate::room::wait::{Circle, Wait};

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

thread_local! {
    /// An idle mailbox keeps no buffer. One that is often busy again finds its last one here.
    static BUFFER: Cell<VecDeque<Letter>> = const { Cell::new(VecDeque::new()) };
}

/// A thread keeps no larger buffer than this.
const KEPT_LETTERS: usize = 128;

pub(crate) struct Mailbox {
    tracker: Arc<Tracker>,
    pub node: Arc<Node>,
    /// Held for each poll of a handler, so that `Registration::with` can come in between.
    pub turns: Arc<ListenerLock>,
    state: Mutex<State>,
}

struct State {
    /// The letters that have a place.
    letters: VecDeque<Letter>,
    line: Line<Letter>,
    is_closed: bool,
    /// The task that empties it. `None` while it is idle.
    runner: Option<WorkId>,
    /// Wakes that task while all letters are parked, because the mailbox is held.
    resting: Option<Waker>,
    /// The handler that this is at.
    current: Option<usize>,
    /// The `once` handlers whose letter has got a place. A parked letter does not count, as its
    /// sender may yet take it back.
    served: Vec<usize>,
    /// Its handler awaits a shutdown, which must then not wait for its senders.
    is_released: bool,
}

impl State {
    fn place(&mut self, letter: Letter) {
        if letter.is(mark::ONCE) && !self.served.contains(&letter.handler) {
            self.served.push(letter.handler);
        }
        self.letters.push_back(letter);
    }

    /// Takes every letter, and gives the memory back.
    fn take_all(&mut self) -> Vec<Letter> {
        mem::take(&mut self.letters).into_iter().chain(self.line.withdraw_all()).collect()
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
        self.0.letters.push_back(letter);
    }
}

impl Mailbox {
    pub fn new(tracker: Arc<Tracker>, places: usize) -> Arc<Self> {
        let (node, turns) = (Node::of_mailbox(), ListenerLock::empty());
        lock::prepare(&turns);
        let state = State {
            letters: VecDeque::new(),
            line: Line::new(node.clone(), places, tracker.max_reserve),
            is_closed: false,
            runner: None,
            resting: None,
            current: None,
            served: Vec::new(),
            is_released: false,
        };
        let mailbox = Arc::new(Self { tracker, node, turns, state: Mutex::new(state) });
        mailbox.node.connect(Arc::downgrade(&mailbox) as _);
        mailbox
    }

    /// How many letters have a place.
    pub fn len(&self) -> usize {
        self.state.lock().letters.len()
    }

    /// The usual case of [`push`](Self::push), for a letter without marks: the manager is open,
    /// there is room, and a task is at work. The caller has `lifecycle` two loads closer.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn free_place(&self, lifecycle: &Lifecycle) -> Option<Place<'_>> {
        let state = lifecycle.is_open().then(|| self.state.lock())?;
        let is_free =
            state.runner.is_some() && !state.is_closed && state.line.has_room(state.letters.len());
        is_free.then_some(Place(state))
    }

    /// `None` if the handler is `once`, and has its letter already.
    pub fn push(&self, letter: Letter, patience: Patience) -> Result<Option<Taken>, HandlerError> {
        if !self.tracker.lifecycle.is_open() {
            self.tracker.check_lifecycle(Applicant::Mailbox)?;
        }
        // What is left in these three must be dropped or delivered after the lock.
        let (mut letter, mut taken, mut notices) =
            (Some(letter), Taken::default(), Notices::default());
        let mut state = self.state.lock();
        let result = self.enter(&mut state, &mut letter, patience, &mut taken, &mut notices);
        self.unlock(state);
        notices.deliver();
        Ok(result?.then_some(taken))
    }

    /// Returns whether the letter was taken.
    fn enter(
        &self,
        state: &mut State,
        unsent: &mut Option<Letter>,
        patience: Patience,
        taken: &mut Taken,
        notices: &mut Notices,
    ) -> Result<bool, HandlerError> {
        let Some(letter) =
            unsent.as_ref().filter(|it| !(it.is(mark::ONCE) && state.served.contains(&it.handler)))
        else {
            return Ok(false);
        };
        if state.is_closed {
            return Err(closed());
        }
        let runner = match state.runner {
            Some(runner) => runner,
            None => taken.runner.insert(self.tracker.permit(Applicant::Mailbox, "")?).id,
        };
        let awaits_end = patience == Patience::ForEnd && !state.is_released;
        let end = awaits_end.then(|| Wait::for_end(&self.node, notices)).transpose();
        let end = end.map_err(|Circle| never_ends())?.flatten();
        let (load, is_replay) = (state.letters.len(), letter.is(mark::STICKY));
        let has_room = state.line.has_room(load);
        if !has_room && patience == Patience::None && !is_replay {
            state.line.enter_now(load).map_err(overloaded)?;
        }

        let Some(mut letter) = unsent.take() else { return Ok(false) };
        if state.runner.replace(runner).is_none() {
            state.letters = BUFFER.try_with(Cell::take).unwrap_or_default();
        }
        // A replay needs no room: nobody could wait for it, and there are only as many as sticky
        // events. It is parked only so as not to overtake an older event.
        if is_replay && !state.line.is_empty() {
            state.line.park_unattended(letter);
        } else if !has_room && !is_replay && patience != Patience::None {
            taken.receipt =
                Some(state.line.park(end, |reply| Letter { reply: Some(reply), ..letter }).1);
        } else {
            (letter.reply, taken.receipt) =
                awaits_end.then(|| receipt::pair([None, end], None)).unzip();
            state.place(letter);
        }
        Ok(true)
    }

    /// Follows each change: gives the free places to parked letters, releases the lock, and then
    /// tells whoever that concerns.
    fn unlock(&self, mut state: MutexGuard<'_, State>) {
        if state.line.is_quiet() && state.resting.is_none() {
            return;
        }
        let (mut admitted, mut refused) = (Vec::new(), Vec::new());
        while let load = state.letters.len()
            && let Some(Served { item: mut letter, result, .. }) = state.line.next(load)
        {
            if let Err(error) = result {
                refused.push((letter, error));
                continue;
            }
            if !letter.is(mark::AWAITED) {
                admitted.extend(letter.reply.take());
            }
            state.place(letter);
        }
        let can_go_on = !state.letters.is_empty() || state.line.is_empty();
        let (runner, notices) = (state.resting.take_if(|_| can_go_on), state.line.notices());
        drop(state);
        runner.into_iter().for_each(wake);
        admitted.into_iter().for_each(|reply| reply.send(Answer::Queued));
        for (mut letter, error) in refused {
            let reply = letter.reply.take();
            letter.discard(&self.tracker.reporter);
            reply
                .into_iter()
                .zip([error])
                .for_each(|(reply, error)| reply.send(Answer::Refused(error)));
        }
        notices.deliver();
    }

    /// For the runner. After `Ready(None)` the mailbox is idle, and the next letter starts another
    /// runner. After `Pending` the runner must [`rest`](Self::rest).
    ///
    /// The letter goes straight to the place where its handler borrows it.
    #[inline]
    pub fn next<'l>(&self, place: &'l mut Option<Letter>) -> Poll<Option<&'l mut Letter>> {
        let mut state = self.state.lock();
        if state.line.is_quiet()
            && let Some(letter) = state.letters.pop_front()
        {
            state.current = Some(letter.handler);
            return Poll::Ready(Some(place.insert(letter)));
        }
        *place = std::task::ready!(self.next_at_an_end(state));
        Poll::Ready(place.as_mut())
    }

    /// For a queue that is empty, or full.
    #[inline(never)]
    fn next_at_an_end(&self, mut state: MutexGuard<'_, State>) -> Poll<Option<Letter>> {
        let letter = state.letters.pop_front();
        state.current = letter.as_ref().map(|letter| letter.handler);
        if letter.is_some() {
            let load = state.letters.len();
            state.line.note_departure(load);
        } else if !state.line.is_empty() {
            return Poll::Pending;
        } else {
            state.runner = None;
            let buffer = mem::take(&mut state.letters);
            if buffer.capacity() <= KEPT_LETTERS {
                _ = BUFFER.try_with(|kept| kept.set(buffer));
            }
        }
        self.unlock(state);
        Poll::Ready(letter)
    }

    /// Ready when a letter has a place, or none is parked any more.
    pub fn rest(&self, context: &Context<'_>) -> Poll<()> {
        let waker = context.waker().clone();
        let mut state = self.state.lock();
        if !state.letters.is_empty() || state.line.is_empty() {
            return Poll::Ready(());
        }
        let _dropped_after_the_lock = state.resting.replace(waker);
        drop(state);
        Poll::Pending
    }

    /// Lets the parked letters in even if the mailbox is held, as it is to be emptied.
    pub fn ignore_holds(&self) {
        let mut state = self.state.lock();
        state.line.ignore_holds();
        self.unlock(state);
    }

    /// Takes no more letters if it is idle. Returns whether it is.
    pub fn close_if_idle(&self) -> bool {
        let mut state = self.state.lock();
        state.is_closed |= state.runner.is_none();
        state.runner.is_none()
    }

    /// The letters that a runner leaves behind which was dropped before its end.
    pub fn abandon(&self, runner: WorkId) -> Vec<Letter> {
        let mut state = self.state.lock();
        if state.runner.take_if(|own| *own == runner).is_none() {
            return Vec::new();
        }
        let letters = state.take_all();
        state.served.retain(|handler| letters.iter().all(|letter| letter.handler != *handler));
        state.current = None;
        self.unlock(state);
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
        state.line.lift_limit();
        state.line.withdraw_all().for_each(|letter| state.place(letter));
        let replies: Vec<_> = state.letters.iter_mut().filter_map(|it| it.reply.take()).collect();
        self.unlock(state);
        replies.into_iter().for_each(|reply| reply.send(Answer::Queued));
        true
    }

    /// Takes no more letters. Returns those that waited, and the `name` of each handler call that
    /// is cut short. One that has closed the manager by awaiting a shutdown keeps them, and goes on.
    pub fn close(&self, name: impl Fn(usize) -> String) -> (Vec<Letter>, Vec<String>) {
        let is_spared = self.tracker.lifecycle.is_closed() && self.release_if_exempt();
        let mut state = self.state.lock();
        state.is_closed = true;
        if let Some((runner, handler)) = state.runner.zip(state.current) {
            self.tracker.note_last_call(runner, name(handler));
        }
        if is_spared {
            return Default::default();
        }
        let (letters, current) = (state.take_all(), state.current.take());
        self.unlock(state);
        let calls = current.into_iter().chain(letters.iter().map(|letter| letter.handler));
        let names = calls.map(name).collect();
        (letters, names)
    }
}

impl Queue for Mailbox {
    fn withdraw(&self, ticket: u64) {
        let mut state = self.state.lock();
        let Some(letter) = state.line.withdraw(ticket) else { return };
        self.unlock(state);
        letter.discard(&self.tracker.reporter);
    }

    fn notify(self: Arc<Self>, notice: Notice) {
        let mut state = self.state.lock();
        state.line.hear(notice);
        self.unlock(state);
    }
}

#[cold]
fn closed() -> HandlerError {
    HandlerError::of_kind(FailureKind::Closed, "its listener has just been unregistered")
}

#[cold]
fn never_ends() -> HandlerError {
    HandlerError::of_kind(
        FailureKind::Reentrant,
        "the wait for it could never end: its mailbox waits for this very call, directly or through \
         other mailboxes. Do not wait for its end: call `send` or `dispatch`, and if it is \
         `awaited`, remove that option",
    )
}

#[cold]
fn overloaded(full: Full) -> HandlerError {
    let places = match full {
        Full::Limit(places) => places,
        Full::Reserve(error) => return error,
    };
    let message = format!(
        "all {places} places in its mailbox are taken. Wait for room with `send`, or give the \
         mailbox more places"
    );
    HandlerError::of_kind(FailureKind::Overloaded, message)
}
