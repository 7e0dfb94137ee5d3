use std::sync::Arc;

use kevent_api::Priority;
use kevent_api::backend::{EventType, Handler, Projection};

use super::record::Entry;
use crate::background::mailbox::Mailbox;

/// One handler on a route. What a dispatch needs to know is read once and kept here, because on a
/// long route each further visit of the record would miss the cache.
pub(crate) struct Step {
    /// Dropped before the entry, so that user code goes with its record, which contains a panic.
    pub handler: Handler,
    pub entry: Entry,
    pub number: u64,
    pub priority: Priority,
    /// An index into the route's views.
    pub view: u16,
    pub needs: u16,
}

/// What a call needs beyond the handler's own checks, as bits. `dispatch::admit` provides each.
pub(crate) mod need {
    pub const WEAK: u16 = 1;
    pub const LOCK: u16 = 2;
    pub const ONCE: u16 = 4;
    pub const GATE: u16 = 8;
    pub const THREAD: u16 = 16;
    pub const FUTURE: u16 = 32;
    /// No step has this. Its event does, if it is sticky and others of its type may overtake it.
    pub const TURN: u16 = 64;
    pub const LOAN: u16 = 128;
    /// In place of `LOCK` and `FUTURE`, which are then the concern of the mailbox's task.
    pub const MAILBOX: u16 = 256;
    /// Beside `FUTURE`.
    pub const OUTLET: u16 = 512;
    pub const ANY: u16 = u16::MAX;
}

fn needs(entry: &Entry, handler: &Handler) -> u16 {
    let has_mailbox = entry.record.mailbox().is_some();
    let needs = [
        (need::MAILBOX, has_mailbox),
        (need::WEAK, entry.record.weak().is_some()),
        (need::LOCK, entry.lock().is_some() && !has_mailbox),
        (need::ONCE, handler.config().is_once()),
        (need::GATE, entry.gate().is_some()),
        (need::THREAD, entry.inbox().is_some()),
        (need::FUTURE, handler.info().is_async() && !has_mailbox),
        (need::OUTLET, handler.info().is_outlet()),
        (need::LOAN, !handler.info().lent_parameters().is_empty()),
    ];
    needs.iter().filter(|(_, is_needed)| *is_needed).map(|(need, _)| need).sum()
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Batching {
    Sync,
    Async,
}

impl Step {
    /// `None` if the handler does not get this event type through `views[view]`.
    pub fn new(
        entry: &Entry,
        event_type: &EventType,
        views: &[Projection],
        view: usize,
    ) -> Option<Self> {
        let handler = Some(entry.handler()).filter(|it| it.matches(event_type, &views[view]))?;
        Some(Self {
            view: view.try_into().ok()?,
            handler: handler.clone(),
            entry: entry.clone(),
            number: entry.number(),
            priority: handler.config().get_priority(),
            needs: needs(entry, handler),
        })
    }

    #[inline]
    pub fn has(&self, need: u16) -> bool {
        self.needs & need != 0
    }

    /// Whether a dispatch that does not wait for it needs room among the background tasks.
    pub fn starts_task(&self) -> bool {
        self.has(need::FUTURE) && !self.handler.needs_waiting()
    }

    /// For a step with a mailbox: whether only a dispatch that waits for its end may use that.
    #[inline]
    pub fn must_be_awaited(&self) -> bool {
        self.handler.config().is_awaited() && self.handler.info().is_async()
    }

    /// Its mailbox, if it needs a place there and nothing else.
    pub(super) fn plain_mailbox(&self) -> Option<&Arc<Mailbox>> {
        self.entry
            .record
            .mailbox()
            .filter(|_| self.needs == need::MAILBOX && !self.must_be_awaited())
    }

    /// Whether a concurrent dispatch may run it beside others.
    pub(super) fn can_overlap(&self) -> bool {
        self.has(need::FUTURE | need::MAILBOX) && !self.handler.info().is_mutating()
    }

    /// The kind of batch that it can be part of.
    pub(super) fn batching(&self, view: &Projection) -> Option<Batching> {
        // A sync handler's own code tries its lock, its weak reference and its loans, and halts if
        // that fails.
        if !self.has(!(need::WEAK | need::LOCK | need::LOAN)) && self.handler.can_batch() {
            return Some(Batching::Sync);
        }
        let is_awaitable = self.needs == need::FUTURE && self.handler.can_batch_async(view);
        is_awaitable.then_some(Batching::Async)
    }
}

pub(crate) fn handlers(steps: &[Step]) -> Vec<&Handler> {
    steps.iter().map(|step| &step.handler).collect()
}
