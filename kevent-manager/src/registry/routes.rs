//! The current route of each event type: built on demand, and dropped when its handlers change.

use std::any::TypeId;
use std::collections::HashMap;
use std::sync::Arc;

use kevent_api::backend::EventType;

use super::{Registry, Removed};
use crate::builder::Settings;
use crate::route::{Route, Seat, Step};

/// A route, and the threads that have a copy.
pub(super) struct Lent {
    pub route: Arc<Route>,
    pub seats: Vec<Seat>,
}

#[derive(Default)]
pub(super) struct Routes {
    current: HashMap<TypeId, Lent>,
    /// Every event type that has had a route.
    seen: HashMap<TypeId, &'static EventType>,
}

impl Routes {
    pub fn invalidate(
        &mut self,
        event_types: impl IntoIterator<Item = TypeId>,
        removed: &mut Removed,
    ) {
        recall(event_types.into_iter().filter_map(|id| self.current.remove(&id)), removed);
    }

    pub fn invalidate_all(&mut self, removed: &mut Removed) {
        recall(self.current.drain().map(|(_, lent)| lent), removed);
    }
}

/// Marks routes stale now. Their copies are evicted once the registry's lock is released.
fn recall(routes: impl Iterator<Item = Lent>, removed: &mut Removed) {
    removed.routes.extend(routes.inspect(|lent| lent.route.mark_stale()));
}

impl Registry {
    pub fn routed_types(&self) -> impl Iterator<Item = &'static EventType> {
        self.routes.seen.values().copied()
    }

    /// The route of an event type, for a seat to keep; `None` if the manager is closed.
    pub fn lend_route(
        &mut self,
        event_type: &'static EventType,
        seat: Seat,
        settings: &Settings,
        removed: &mut Removed,
    ) -> Option<Arc<Route>> {
        if self.is_closed {
            return None;
        }
        let id = event_type.id();
        if self.routes.current.get(&id).is_none_or(|lent| lent.route.is_outdated()) {
            self.remove_gone(removed);
        }
        let mut lent = self.routes.current.remove(&id).unwrap_or_else(|| {
            self.routes.seen.insert(id, event_type);
            Lent { route: Arc::new(self.build_route(event_type, settings)), seats: Vec::new() }
        });
        if !lent.seats.contains(&seat) {
            lent.seats.push(seat);
        }
        Some(self.routes.current.entry(id).or_insert(lent).route.clone())
    }

    fn build_route(&mut self, event_type: &'static EventType, settings: &Settings) -> Route {
        // A change among the handlers of any view, also of the dead event, invalidates the route.
        let mut watched = |of: &'static EventType| {
            let mut route = self.plan(of, 0);
            for view in &route.views {
                self.audiences.entry(view.id()).or_default().routes.insert(event_type.id());
            }
            route.group_into_stages(settings.invokers.is_empty());
            route
        };
        let mut route = watched(event_type);
        if route.is_dead && settings.dead_events {
            route.follow_with(event_type.dead_type().map(watched));
        }
        route
    }

    /// The handlers of an event type that have the number `from` or a later one, in order.
    pub fn plan(&self, event_type: &'static EventType, from: u64) -> Route {
        let views = event_type.views();
        let mut steps = Vec::new();
        for (index, view) in views.iter().enumerate() {
            let Some(audience) = self.audiences.get(&view.id()) else { continue };
            let entries = audience.entries.range(from..);
            steps.extend(
                entries.filter_map(|(_, entry)| Step::new(entry, event_type, &views, index)),
            );
        }
        self.order.sort(&mut steps);
        Route::new(event_type, views, steps, self.next_number)
    }
}
