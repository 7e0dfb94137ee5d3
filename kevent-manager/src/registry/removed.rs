use std::any::TypeId;
use std::sync::Arc;

use kevent_api::Dispatchable;

use super::Record;
use crate::local::Inbox;
use crate::route::{Route, RouteTable};

/// What one change takes out of the registry, held until its lock is released.
pub(crate) struct Removed<'a> {
    pub table: &'a RouteTable,
    pub records: Vec<Arc<Record>>,
    pub events: Vec<Arc<dyn Dispatchable>>,
    pub inboxes: Vec<Arc<Inbox>>,
    pub is_closing: bool,
    routes: Vec<Arc<Route>>,
}

impl<'a> Removed<'a> {
    pub fn new(table: &'a RouteTable) -> Self {
        let (records, events, inboxes, routes) = Default::default();
        Self { table, records, events, inboxes, routes, is_closing: false }
    }

    /// Makes the next dispatch of these event types build its route anew.
    pub fn invalidate(&mut self, event_types: impl IntoIterator<Item = TypeId>) {
        self.routes.extend(event_types.into_iter().filter_map(|id| self.table.take(id)));
    }

    pub fn release(self) {
        self.inboxes.iter().for_each(|inbox| inbox.close());
        if self.is_closing {
            let hooks = self.records.iter().filter_map(|record| record.placement.on_close.as_ref());
            hooks.for_each(|on_close| on_close());
        }
    }
}
