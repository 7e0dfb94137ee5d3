//! One registration, and one handler of it.

use std::num::NonZeroU64;
use std::sync::{Arc, Weak};

use kevent_api::Dispatchable;
use kevent_api::backend::{Call, Handler, Instance, Submission, Ticket};

use crate::background::inbox::Inbox;
use crate::background::tracker::Permit;
use crate::ground::exclusive::{Gate, SharedExclusiveExecution};
use crate::ground::lock::ListenerLock;

/// The registry, as a record needs it.
pub(crate) trait Owner: Send + Sync {
    /// Returns whether the record was there.
    fn remove(&self, record: u64) -> bool;

    fn contains(&self, record: u64) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ScopeId(pub NonZeroU64);

/// A copy of an event that waits for one handler of a local scope.
pub(crate) struct QueuedCall {
    pub entry: Entry,
    pub event: Box<dyn Dispatchable>,
    pub call: Call,
    pub _permit: Permit,
}

pub(crate) type LocalInbox = Inbox<QueuedCall>;

/// What a registration belongs to, other than the manager.
#[derive(Default)]
pub(crate) struct Placement {
    pub scope: Option<ScopeId>,
    /// Set if the handlers are bound to a thread.
    pub inbox: Option<Arc<LocalInbox>>,
    /// Runs when the manager closes, even if a dispatch or an emitter still holds the handlers.
    pub on_close: Option<Box<dyn Fn() + Send + Sync>>,
}

pub(crate) struct Record {
    /// Handlers are numbered in the order of registration. This is the number of the first.
    pub id: u64,
    pub submission: Submission,
    pub placement: Placement,
    owner: Weak<dyn Owner>,
    lock: Option<Arc<ListenerLock>>,
    /// For each handler; empty if none is `exclusive`.
    gates: Box<[Option<Gate>]>,
}

impl Record {
    pub fn new(
        owner: Weak<dyn Owner>,
        exclusive: &SharedExclusiveExecution,
        submission: Submission,
        placement: Placement,
    ) -> Self {
        let is_exclusive = |handler: &Handler| handler.config().is_exclusive();
        let gate = |handler| is_exclusive(handler).then(|| exclusive.gate(&submission, handler));
        let handlers = submission.handlers();
        let gates = if handlers.iter().any(is_exclusive) {
            handlers.iter().map(gate).collect()
        } else {
            Box::default()
        };
        let lock = submission.needs_lock().then(Arc::default);
        Self { id: 0, owner, submission, placement, lock, gates }
    }

    pub fn entries(self: &Arc<Self>) -> impl Iterator<Item = Entry> {
        (0..self.submission.handlers().len()).map(|index| Entry { record: self.clone(), index })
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

impl Ticket for Record {
    fn revoke(&self) -> bool {
        let was_alive = !self.is_gone();
        self.owner.upgrade().is_some_and(|owner| owner.remove(self.id)) && was_alive
    }

    fn is_registered(&self) -> bool {
        !self.is_gone() && self.owner.upgrade().is_some_and(|owner| owner.contains(self.id))
    }

    fn with_lock(&self, read: &mut dyn FnMut()) {
        match self.lock.as_ref().map(ListenerLock::enter) {
            Some(None) => {}
            _guard => read(),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Entry {
    pub record: Arc<Record>,
    index: usize,
}

impl Entry {
    #[inline]
    pub fn handler(&self) -> &Handler {
        &self.record.submission.handlers()[self.index]
    }

    /// Its place in the order of registration, then of declaration.
    pub fn number(&self) -> u64 {
        self.record.id + self.index as u64
    }

    #[inline]
    pub fn gate(&self) -> Option<&Gate> {
        self.record.gates.get(self.index)?.as_ref()
    }

    #[inline]
    pub fn lock(&self) -> Option<&Arc<ListenerLock>> {
        self.record.lock.as_ref().filter(|_| self.handler().info().has_receiver())
    }

    #[inline]
    pub fn inbox(&self) -> Option<&Arc<LocalInbox>> {
        self.record.placement.inbox.as_ref()
    }
}
