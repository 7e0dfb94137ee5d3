use std::sync::Arc;

use kevent_api::Dispatchable;

use super::Record;
use super::routes::Lent;
use crate::local::Inbox;
use crate::route::RouteCache;

/// What one change takes out of the registry, held until its lock is released.
#[derive(Default)]
pub(crate) struct Removed {
    pub(super) routes: Vec<Lent>,
    pub(super) records: Vec<Arc<Record>>,
    pub(super) inboxes: Vec<Arc<Inbox>>,
    pub(super) is_closing: bool,
    pub events: Vec<Arc<dyn Dispatchable>>,
}

impl Removed {
    pub fn release(self, cache: &RouteCache) {
        for Lent { route, seats } in &self.routes {
            seats.iter().for_each(|seat| cache.evict(route.event_type.id(), *seat));
        }
        self.inboxes.iter().for_each(|inbox| inbox.close());
        if self.is_closing {
            let hooks = self.records.iter().filter_map(|record| record.placement.on_close.as_ref());
            hooks.for_each(|on_close| on_close());
        }
    }
}
