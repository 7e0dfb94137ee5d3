//! One registration, and one handler of it.

use std::any::{Any, TypeId};
use std::mem;
use std::num::NonZeroU64;
use std::sync::{Arc, OnceLock, Weak};

use kevent_api::backend::{
    Call, Draining, Handler, Instance, ListenerLock, OnClose, Submission, Target, Ticket,
};
use kevent_api::{Dispatchable, Failure};
use log::Level;

use crate::background::inbox::Inbox;
use crate::background::local_queue::Item;
use crate::background::mailbox::{Letter, Mailbox};
use crate::background::spawner::listener_ends;
use crate::background::tracker::{Permit, Tracker};
use crate::ground::exclusive::{Gate, SharedExclusiveExecution};
use crate::ground::panics::catch;
use crate::ground::reporter::{self, Caller, Reporter, in_drop};
use crate::ground::signal::{Signal, Subscription};
use crate::ground::sync::{AtomicBool, AtomicUsize, Ordering, thread_token};
use crate::ground::trace::Span;
use crate::ground::{lock, output};
use crate::room::node::Node;

/// The manager, as a record needs it.
pub(crate) trait Owner: Send + Sync {
    /// Returns whether the record was there.
    fn remove(&self, record: u64) -> bool;

    /// Returns whether the record is there.
    fn set_paused(&self, record: u64, is_paused: bool) -> bool;

    fn contains(&self, record: u64) -> bool;

    fn drain(self: Arc<Self>, record: u64) -> Draining;

    fn reporter(&self) -> &Reporter;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ScopeId(pub NonZeroU64);

/// A copy of an event that waits for one handler of a local scope.
pub(crate) struct QueuedCall {
    pub entry: Entry,
    pub event: Box<dyn Dispatchable>,
    pub call: Call,
    /// Shared by the copies of one event.
    pub event_number: u64,
    /// That of the dispatcher.
    pub span: Span,
    pub _counted: CountedCopy,
    pub permit: Permit,
}

impl Item for QueuedCall {
    fn listener(&self) -> u64 {
        self.entry.record.id
    }

    fn event(&self) -> u64 {
        self.event_number
    }
}

impl QueuedCall {
    pub fn discard(self, reporter: &Reporter) {
        reporter.discard_event(self.event);
    }
}

/// Counts a copy for a local listener until it has been handled, so that a drain waits for it.
pub(crate) struct CountedCopy(Arc<Record>);

impl Drop for CountedCopy {
    fn drop(&mut self) {
        self.0.rare.as_ref().inspect(|rare| _ = rare.copies.fetch_sub(1, Ordering::SeqCst));
        self.0.finish_drain();
    }
}

/// In place of the number of copies, once a local listener has been drained.
const DRAINED: usize = usize::MAX;

pub(crate) type LocalInbox = Inbox<QueuedCall>;

/// What a registration belongs to, other than the manager.
#[derive(Clone, Default)]
pub(crate) struct Placement {
    pub scope: Option<ScopeId>,
    /// Set if the handlers are bound to a thread.
    pub inbox: Option<Arc<LocalInbox>>,
    /// Runs when the manager or the scope closes, even if a dispatch or an emitter still holds the handlers.
    pub on_close: Option<OnClose>,
}

pub(crate) struct Record {
    /// Handlers are numbered in the order of registration. This is the number of the first.
    pub id: u64,
    pub submission: Submission,
    pub scope: Option<ScopeId>,
    owner: Weak<dyn Owner>,
    /// Whether it was still registered when the manager closed.
    was_cleared: AtomicBool,
    is_paused: AtomicBool,
    /// It is on no route any more, and is unregistered when its queue is empty.
    is_draining: AtomicBool,
    rare: Option<Box<Rare>>,
}

/// What few records have.
struct Rare {
    /// For each handler; empty if none is `exclusive`.
    gates: Box<[Option<Gate>]>,
    inbox: Option<Arc<LocalInbox>>,
    mailbox: Option<Arc<Mailbox>>,
    /// How many calls of a local listener are on its thread's stack.
    running: AtomicUsize,
    /// How many [`CountedCopy`]s a local listener has, or [`DRAINED`].
    copies: AtomicUsize,
    /// Raised when a listener with a queue is unregistered. Made for the first drain that waits.
    ended: OnceLock<Arc<Signal>>,
    on_close: Option<OnClose>,
}

impl Record {
    pub fn new(
        owner: Weak<dyn Owner>,
        exclusive: &SharedExclusiveExecution,
        tracker: &Arc<Tracker>,
        submission: Submission,
        Placement { scope, inbox, on_close }: Placement,
    ) -> Self {
        let is_exclusive = |handler: &Handler| handler.config().is_exclusive();
        let gate = |handler| is_exclusive(handler).then(|| exclusive.gate(&submission, handler));
        let handlers = submission.handlers();
        let gates: Box<[_]> = if handlers.iter().any(is_exclusive) {
            handlers.iter().map(gate).collect()
        } else {
            Box::default()
        };
        let places = handlers.first().and_then(|handler| handler.config().get_mailbox());
        let mailbox = places.map(|places| Mailbox::new(tracker.clone(), places));
        let rare =
            (!gates.is_empty() || mailbox.is_some() || inbox.is_some() || on_close.is_some()).then(
                || {
                    let (running, copies, ended) = Default::default();
                    Box::new(Rare { gates, inbox, mailbox, running, copies, ended, on_close })
                },
            );
        if let Some(listener) = submission.instance().filter(|instance| instance.is_weak()) {
            listener_ends(&submission).for_each(|end| _ = end.weak.set(listener.clone()));
        }
        if let Some(lock) = submission.lock() {
            lock::prepare(lock);
        }
        let (was_cleared, is_paused, is_draining) = Default::default();
        Self { id: 0, submission, scope, owner, was_cleared, is_paused, is_draining, rare }
    }

    #[inline]
    pub fn inbox(&self) -> Option<&Arc<LocalInbox>> {
        self.rare.as_ref()?.inbox.as_ref()
    }

    #[inline]
    pub fn mailbox(&self) -> Option<&Arc<Mailbox>> {
        self.rare.as_ref()?.mailbox.as_ref()
    }

    /// Drops what waits in its mailbox. Returns the handler's name for each call that is cut short.
    pub fn close_mailbox(&self, reporter: &Reporter) -> Vec<String> {
        let name = |index: usize| self.submission.handlers()[index].name().into();
        let (letters, names) = self.mailbox().map(|it| it.close(name)).unwrap_or_default();
        self.lose(
            letters,
            "it was unregistered, or its manager closed before they were handled. Await `drain()` \
             or `shutdown()` to have them handled first",
            reporter,
        );
        names
    }

    /// Drops letters that were taken, and says so.
    pub fn lose(&self, letters: Vec<Letter>, reason: &str, reporter: &Reporter) {
        if let Some(first) = letters.first() {
            let (count, name) = (letters.len(), self.submission.handlers()[first.handler].name());
            output::tell(Level::Warn, || {
                format!("{count} events in the mailbox of `{name}` are dropped, because {reason}")
            });
        }
        letters.into_iter().for_each(|letter| letter.discard(reporter));
    }

    /// Notes a call of a local listener, on its own thread.
    #[inline]
    pub fn enter_local(&self) -> Option<LocalCall<'_>> {
        let Rare { running, inbox, .. } = self.rare.as_deref()?;
        let inbox = inbox.as_ref()?;
        running.store(running.load(Ordering::Relaxed) + 1, Ordering::Relaxed);
        Some(LocalCall(running, inbox))
    }

    /// Whether this local listener is in use further down the stack.
    pub fn is_running(&self) -> bool {
        self.rare.as_ref().is_some_and(|rare| rare.running.load(Ordering::Relaxed) > 0)
    }

    /// No dispatch under way calls its handlers after this.
    pub fn retire(&self) {
        self.submission.handlers().iter().for_each(|handler| _ = handler.retire());
        self.submission.lock().inspect(|lock| lock.set_barred(true));
    }

    pub fn set_paused(&self, is_paused: bool) {
        self.is_paused.store(is_paused, Ordering::SeqCst);
        self.submission.handlers().iter().for_each(|handler| handler.set_paused(is_paused));
        self.submission.lock().inspect(|lock| lock.set_barred(is_paused));
    }

    /// Whether it belongs on no route: it is paused, or is being drained.
    pub fn is_paused(&self) -> bool {
        self.is_paused.load(Ordering::SeqCst) || self.is_draining()
    }

    pub fn is_draining(&self) -> bool {
        self.is_draining.load(Ordering::SeqCst)
    }

    pub fn mark_draining(&self) {
        self.is_draining.store(true, Ordering::SeqCst);
    }

    /// Its mailbox or its local scope, in the graph of waits.
    pub fn queue(&self) -> Option<&Arc<Node>> {
        self.mailbox().map(|it| &it.node).or(self.inbox().map(|it| &it.node))
    }

    /// Follows [`mark_draining`](Self::mark_draining), outside the registry's lock.
    pub fn begin_drain(&self) {
        self.mailbox().inspect(|mailbox| mailbox.ignore_holds());
        self.inbox().inspect(|inbox| inbox.let_parked_go_ahead());
        self.finish_drain();
    }

    /// Unregisters a listener that is being drained, if nothing waits for it any more. It refuses
    /// further copies in the same step, so that no dispatch under way can slip one in to be dropped.
    ///
    /// A drain sets its flag and then calls this. The last handler empties the queue and then calls
    /// this. So at least one of the two sees both.
    pub fn finish_drain(&self) {
        let is_empty = || match self.rare.as_deref() {
            Some(Rare { mailbox: Some(mailbox), .. }) => mailbox.close_if_idle(),
            Some(Rare { copies, .. }) => {
                copies.compare_exchange(0, DRAINED, Ordering::SeqCst, Ordering::SeqCst).is_ok()
            }
            None => true,
        };
        if self.is_draining() && is_empty() {
            self.revoke();
        }
    }

    /// `None` if the listener has been drained.
    pub fn count_copy(self: &Arc<Self>) -> Option<CountedCopy> {
        let one_more = |copies| (copies != DRAINED).then(|| copies + 1);
        self.rare
            .as_ref()?
            .copies
            .fetch_update(Ordering::SeqCst, Ordering::SeqCst, one_more)
            .ok()?;
        Some(CountedCopy(self.clone()))
    }

    /// Tells when a listener with a queue is unregistered. `None` if it is already.
    pub fn subscribe_to_end(&self) -> Option<Subscription> {
        let ended = self.rare.as_ref()?.ended.get_or_init(Arc::default).subscribe();
        // The registry's lock orders the two: either `end` finds the signal, or this finds no record.
        self.owner.upgrade()?.contains(self.id).then_some(ended)
    }

    pub fn mark_cleared(&self) {
        self.was_cleared.store(true, Ordering::SeqCst);
    }

    pub fn was_cleared(&self) -> bool {
        self.was_cleared.load(Ordering::SeqCst)
    }

    /// Ends what depends on a record that has left the registry. That can run user code.
    pub fn end(&self, reporter: &Reporter) {
        listener_ends(&self.submission).for_each(|end| end.signal.raise());
        self.discard_calls(reporter);
        self.close_mailbox(reporter);
        self.rare.as_ref().and_then(|rare| rare.ended.get()).inspect(|ended| ended.raise());
    }

    pub fn on_close(&self) -> Option<OnClose> {
        self.rare.as_ref()?.on_close.clone()
    }

    /// Drops the copies that wait for this listener, and would keep it alive.
    pub fn discard_calls(&self, reporter: &Reporter) {
        let calls = self.inbox().map(|inbox| inbox.take_calls_for(self.id)).unwrap_or_default();
        if let Some(first) = calls.first() {
            let (count, name) = (calls.len(), first.entry.handler().name());
            output::log(Level::Warn, || {
                format!(
                    "{count} events that waited for `{name}` in its local scope are dropped, \
                     because it was unregistered or paused. Call `run_pending()` or await \
                     `drain()` first to have them handled"
                )
            });
        }
        calls.into_iter().for_each(|call| call.discard(reporter));
    }

    pub fn entries(self: &Arc<Self>) -> impl Iterator<Item = Entry> {
        (0..self.submission.handlers().len()).map(|index| self.entry(index))
    }

    pub fn entry(self: &Arc<Self>, index: usize) -> Entry {
        Entry { record: self.clone(), index }
    }

    /// The listener, if it was registered as a `Weak`.
    #[inline]
    pub fn weak(&self) -> Option<&Instance> {
        self.submission.instance().filter(|instance| instance.is_weak())
    }

    pub fn is_gone(&self) -> bool {
        self.weak().is_some_and(Instance::is_gone)
    }
}

/// The last owner can be any dispatch on any thread, which a panic here must not disturb.
impl Drop for Record {
    fn drop(&mut self) {
        let (submission, rare) = (mem::take(&mut self.submission), self.rare.take());
        let (name, view) = match submission.handlers() {
            [] => (submission.listener_type().map_or("", |it| it.name()).to_owned(), "nothing"),
            [first, ..] => (first.name().to_owned(), first.info().view().name()),
        };
        let panics = [catch(|| drop(submission)), catch(|| drop(rare))];
        for panic in panics.into_iter().filter_map(Result::err) {
            let failure = Failure::new(&name, view, in_drop(&panic));
            match self.owner.upgrade() {
                Some(owner) => owner.reporter().report(failure),
                None => reporter::write(&failure, Caller::Absent),
            }
        }
    }
}

pub(crate) struct LocalCall<'a>(&'a AtomicUsize, &'a LocalInbox);

impl Drop for LocalCall<'_> {
    fn drop(&mut self) {
        self.0.store(self.0.load(Ordering::Relaxed) - 1, Ordering::Relaxed);
        self.1.note_call_ended();
    }
}

impl Ticket for Record {
    fn revoke(&self) -> bool {
        let was_alive = !self.is_gone();
        self.owner.upgrade().is_some_and(|owner| owner.remove(self.id)) && was_alive
    }

    fn is_registered(&self) -> bool {
        !self.is_gone() && self.owner.upgrade().is_some_and(|owner| owner.contains(self.id))
    }

    fn set_enabled(&self, is_enabled: bool) -> bool {
        let Some(owner) = self.owner.upgrade().filter(|_| !self.is_gone()) else { return false };
        if self.is_draining() {
            return !is_enabled && owner.contains(self.id);
        }
        let is_there = owner.set_paused(self.id, !is_enabled);
        if !is_enabled {
            self.discard_calls(owner.reporter());
        }
        is_there
    }

    fn is_enabled(&self) -> bool {
        !self.is_paused() && self.is_registered()
    }

    fn drain(&self) -> Draining {
        self.owner.upgrade().map_or_else(|| Box::pin(async {}) as _, |owner| owner.drain(self.id))
    }

    fn queued(&self) -> usize {
        let local = || self.inbox().map(|inbox| inbox.events_for(self.id));
        self.mailbox().map(|mailbox| mailbox.len()).or_else(local).unwrap_or(0)
    }

    fn with_listener(&self, read: &mut dyn FnMut(Option<&mut (dyn Any + Send)>)) {
        let _call =
            self.inbox().filter(|it| it.is_on_this_thread()).and_then(|_| self.enter_local());
        match self.submission.lock().or(self.mailbox().map(|it| &it.turns)).map(lock::enter) {
            None => read(None),
            Some(Some(mut guard)) => read(Some(guard.listener())),
            Some(None) => {}
        }
    }

    fn with_lock(&self, read: &mut dyn FnMut()) {
        self.with_listener(&mut |_| read());
    }
}

#[derive(Clone)]
pub(crate) struct Entry {
    pub record: Arc<Record>,
    pub index: usize,
}

impl Entry {
    #[inline]
    pub fn handler(&self) -> &Handler {
        &self.record.submission.handlers()[self.index]
    }

    pub fn view(&self) -> TypeId {
        self.handler().info().view().id()
    }

    pub fn target(&self) -> Option<&Target> {
        self.handler().config().get_target()
    }

    /// Its place in the order of registration, then of declaration.
    pub fn number(&self) -> u64 {
        self.record.id + self.index as u64
    }

    #[inline]
    pub fn gate(&self) -> Option<&Gate> {
        self.record.rare.as_ref()?.gates.get(self.index)?.as_ref()
    }

    #[inline]
    pub fn lock(&self) -> Option<&Arc<ListenerLock>> {
        self.record.submission.lock().filter(|_| self.handler().info().has_receiver())
    }

    /// Whether a call further down this thread's stack holds the lock that this handler needs.
    pub fn is_locked_here(&self) -> bool {
        self.lock().is_some_and(|lock| lock.holder() == thread_token())
    }

    #[inline]
    pub fn inbox(&self) -> Option<&Arc<LocalInbox>> {
        self.record.inbox()
    }
}
