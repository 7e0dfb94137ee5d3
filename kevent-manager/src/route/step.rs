use kevent_api::Priority;
use kevent_api::backend::{EventType, Handler, Projection};

use super::record::Entry;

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
    pub needs: Needs,
}

/// What a call needs beyond the handler's own checks. `dispatch::admit` provides each.
#[derive(Clone, Copy)]
pub(crate) struct Needs(u8);

impl Needs {
    pub const WEAK: Self = Self(1);
    pub const LOCK: Self = Self(2);
    pub const ONCE: Self = Self(4);
    pub const GATE: Self = Self(8);
    pub const THREAD: Self = Self(16);
    pub const FUTURE: Self = Self(32);

    fn of(entry: &Entry, handler: &Handler) -> Self {
        let needs = [
            (Self::WEAK, entry.record.weak().is_some()),
            (Self::LOCK, entry.lock().is_some()),
            (Self::ONCE, handler.config().is_once()),
            (Self::GATE, entry.gate().is_some()),
            (Self::THREAD, entry.inbox().is_some()),
            (Self::FUTURE, handler.info().is_async()),
        ];
        Self(needs.iter().filter(|(_, is_needed)| *is_needed).map(|(need, _)| need.0).sum())
    }

    #[inline]
    pub fn has(self, need: Self) -> bool {
        self.0 & need.0 != 0
    }

    /// Whether it needs anything but these.
    #[inline]
    pub fn exceeds(self, met: &[Self]) -> bool {
        met.iter().fold(self.0, |rest, need| rest & !need.0) != 0
    }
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
            needs: Needs::of(entry, handler),
        })
    }

    /// A handler's own code tries its lock and its weak reference, and halts where that fails.
    pub(super) fn can_batch(&self) -> bool {
        !self.needs.exceeds(&[Needs::WEAK, Needs::LOCK]) && self.handler.can_batch()
    }
}

pub(crate) fn handlers(steps: &[Step]) -> Vec<&Handler> {
    steps.iter().map(|step| &step.handler).collect()
}
