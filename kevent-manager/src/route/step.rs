use std::any::TypeId;

use kevent_api::backend::{EventType, Handler, Projection};
use kevent_api::{Cancellable, Priority};

use super::record::Entry;

/// One handler on a route. What building the route needs to know is read once and kept here,
/// because on a long route each further visit of the handler would miss the cache.
pub(crate) struct Step {
    pub entry: Entry,
    /// An index into the route's views.
    pub view: usize,
    pub number: u64,
    pub priority: Priority,
    /// Whether being registered is all that decides if the handler runs.
    pub(super) is_plain: bool,
    pub(super) is_weak: bool,
}

impl Step {
    /// `None` if the handler does not get this event type through `views[view]`.
    pub fn new(
        entry: &Entry,
        event_type: &EventType,
        views: &[Projection],
        view: usize,
    ) -> Option<Self> {
        let (handler, config, is_weak) =
            (entry.handler(), entry.handler().config(), entry.record.weak().is_some());
        // Every check in `dispatch::admit` has its counterpart here.
        let has_checks = is_weak
            || config.has_filter()
            || config.is_once()
            || config.is_exclusive()
            || (config.ignores_cancelled() && cancellable(views).is_some())
            || entry.lock().is_some()
            || entry.inbox().is_some();
        handler.matches(event_type, &views[view]).then(|| Self {
            entry: entry.clone(),
            number: entry.number(),
            priority: config.get_priority(),
            is_plain: handler.can_batch() && !has_checks,
            view,
            is_weak,
        })
    }
}

pub(crate) fn handlers(steps: &[Step]) -> Vec<&Handler> {
    steps.iter().map(|step| step.entry.handler()).collect()
}

pub(super) fn cancellable(views: &[Projection]) -> Option<&Projection> {
    views.iter().find(|view| view.id() == TypeId::of::<dyn Cancellable>())
}
