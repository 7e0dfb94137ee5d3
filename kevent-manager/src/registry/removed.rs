use std::sync::Arc;

use kevent_api::Dispatchable;

use super::routes::SharedRoute;
use crate::route::cache::RouteCache;
use crate::route::record::{LocalInbox, Record};

/// What one change takes out of the registry, held until its lock is released.
#[derive(Default)]
pub(crate) struct Removed {
    pub(super) routes: Vec<SharedRoute>,
    pub(super) records: Vec<Arc<Record>>,
    pub(super) inboxes: Vec<Arc<LocalInbox>>,
    pub(super) is_closing: bool,
    pub events: Vec<Arc<dyn Dispatchable>>,
}

impl Removed {
    pub fn release(self, cache: &RouteCache) {
        for SharedRoute { route, threads } in &self.routes {
            threads.iter().for_each(|thread| cache.evict(route.event_type.id(), *thread));
        }
        self.inboxes.iter().for_each(|inbox| inbox.close());
        if self.is_closing {
            let hooks = self.records.iter().filter_map(|record| record.placement.on_close.as_ref());
            hooks.for_each(|on_close| on_close());
        }
    }
}
