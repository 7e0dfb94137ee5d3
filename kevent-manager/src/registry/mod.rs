//! Everything that is registered. It lives under one lock, which dispatch takes only to build a
//! route or to keep a sticky event, and under which no user code runs.

mod order;
mod record;
mod removed;
mod scopes;

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;
use std::sync::Arc;

use kevent_api::RegisterError;
use kevent_api::backend::{EventType, Identity};

use order::Order;
pub(crate) use record::{Entry, Placement, Record};
pub(crate) use removed::Removed;
pub(crate) use scopes::ScopeId;
use scopes::Scopes;

use crate::builder::Settings;
use crate::local::Inbox;
use crate::route::{Route, Step};
use crate::sticky::StickyEvents;

/// The handlers of one view.
#[derive(Default)]
struct Audience {
    entries: BTreeMap<u64, Entry>,
    /// The event types whose cached route depends on them.
    routes: BTreeSet<TypeId>,
}

#[derive(Default)]
pub(crate) struct Registry {
    pub sticky: StickyEvents,
    is_closed: bool,
    next_number: u64,
    records: BTreeMap<u64, Arc<Record>>,
    audiences: HashMap<TypeId, Audience>,
    identities: HashMap<Identity, u64>,
    order: Order,
    scopes: Scopes,
    weak: BTreeSet<u64>,
    /// How many weak listeners the last sweep left.
    weak_after_sweep: usize,
    /// Every event type that a route was built for.
    routed: HashMap<TypeId, &'static EventType>,
}

impl Registry {
    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    pub fn contains(&self, id: u64) -> bool {
        self.records.contains_key(&id)
    }

    pub fn find(&self, identity: Identity) -> Option<Arc<Record>> {
        self.records.get(self.identities.get(&identity)?).cloned()
    }

    /// Every handler, in the order of registration.
    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        let alive = self.records.values().filter(|record| !record.is_gone());
        alive.flat_map(Record::entries).filter(|entry| !entry.handler().is_retired())
    }

    pub fn routed_types(&self) -> impl Iterator<Item = &'static EventType> {
        self.routed.values().copied()
    }

    /// Numbers a record that nobody shares yet, and adds it.
    pub fn insert(
        &mut self,
        record: &mut Arc<Record>,
        removed: &mut Removed<'_>,
    ) -> Result<(), RegisterError> {
        if self.is_closed {
            return Err(RegisterError::Closed);
        }
        if record.placement.scope.is_some_and(|scope| !self.scopes.is_open(scope)) {
            return Err(RegisterError::ScopeClosed);
        }
        let identity = record.submission.identity();
        if identity.is_some_and(|identity| self.identities.contains_key(&identity)) {
            return Err(record.submission.already_registered());
        }
        self.sweep(removed);
        if self.order.add(record.submission.handlers())? {
            removed.invalidate(self.routed.keys().copied());
        }

        let id = self.next_number;
        self.next_number += record.submission.handlers().len().max(1) as u64;
        if let Some(record) = Arc::get_mut(record) {
            record.id = id;
        }
        self.records.insert(id, record.clone());
        self.identities.extend(identity.map(|identity| (identity, id)));
        self.weak.extend(record.weak().map(|_| id));
        self.scopes.records(record.placement.scope).map(|records| records.insert(id));
        for entry in record.entries() {
            let audience = self.audiences.entry(entry.handler().info().view().id()).or_default();
            removed.invalidate(mem::take(&mut audience.routes));
            audience.entries.insert(entry.number(), entry);
        }
        Ok(())
    }

    /// Returns whether the record was there.
    pub fn remove(&mut self, id: u64, removed: &mut Removed<'_>) -> bool {
        let Some(record) = self.records.remove(&id) else { return false };
        record.entries().for_each(|entry| self.unlist(&entry, removed));
        record.submission.identity().map(|identity| self.identities.remove(&identity));
        self.weak.remove(&id);
        self.scopes.records(record.placement.scope).map(|records| records.remove(&id));
        removed.records.push(record);
        true
    }

    /// Removes one handler, and its listener if it was the last.
    pub fn remove_entry(&mut self, entry: &Entry, removed: &mut Removed<'_>) {
        self.unlist(entry, removed);
        if entry.record.submission.handlers().iter().all(|handler| handler.is_retired()) {
            self.remove(entry.record.id, removed);
        }
    }

    fn unlist(&mut self, entry: &Entry, removed: &mut Removed<'_>) {
        let handler = entry.handler();
        handler.retire();
        if let Some(audience) = self.audiences.get_mut(&handler.info().view().id())
            && audience.entries.remove(&entry.number()).is_some()
        {
            removed.invalidate(mem::take(&mut audience.routes));
            if self.order.remove(handler) {
                removed.invalidate(self.routed.keys().copied());
            }
        }
    }

    /// Keeps weak listeners whose events never come from piling up, at a constant cost for each.
    fn sweep(&mut self, removed: &mut Removed<'_>) {
        if self.weak.len() > 2 * self.weak_after_sweep {
            self.remove_gone(removed);
        }
    }

    fn remove_gone(&mut self, removed: &mut Removed<'_>) {
        let is_gone = |id: &u64| self.records.get(id).is_some_and(|record| record.is_gone());
        for id in self.weak.iter().copied().filter(is_gone).collect::<Vec<_>>() {
            self.remove(id, removed);
        }
        self.weak_after_sweep = self.weak.len();
    }

    /// `None` if the manager or the parent is closed.
    pub fn open_scope(
        &mut self,
        parent: Option<ScopeId>,
        inbox: Option<Arc<Inbox>>,
    ) -> Option<ScopeId> {
        if self.is_closed { None } else { self.scopes.open(parent, inbox) }
    }

    pub fn is_scope_open(&self, scope: ScopeId) -> bool {
        self.scopes.is_open(scope)
    }

    pub fn close_scope(&mut self, scope: ScopeId, removed: &mut Removed<'_>) {
        for scope in self.scopes.close(scope) {
            scope.records.into_iter().for_each(|id| _ = self.remove(id, removed));
            removed.inboxes.extend(scope.inbox);
        }
    }

    pub fn close(&mut self, removed: &mut Removed<'_>) {
        (self.is_closed, removed.is_closing) = (true, true);
        while let Some(&id) = self.records.keys().next() {
            self.remove(id, removed);
        }
        removed.invalidate(self.routed.keys().copied());
        removed.inboxes.extend(self.scopes.close_all().filter_map(|scope| scope.inbox));
        removed.events.extend(self.sticky.clear());
    }

    /// Builds and caches the route of an event type; `None` if the manager is closed.
    pub fn route(
        &mut self,
        event_type: &'static EventType,
        settings: &Settings,
        removed: &mut Removed<'_>,
    ) -> Option<Arc<Route>> {
        if self.is_closed {
            return None;
        }
        let slot = removed.table.get_or_insert(event_type.id());
        match slot.load_full() {
            Some(route) if !route.has_gone_listener() => return Some(route),
            _ => self.remove_gone(removed),
        }
        let mut route = self.watched_route(event_type, event_type, settings);
        if route.is_dead && settings.dead_events {
            let dead =
                event_type.dead_type().map(|dead| self.watched_route(dead, event_type, settings));
            route.follow_with(dead);
        }
        let route = Arc::new(route);
        self.routed.insert(event_type.id(), event_type);
        slot.store(Some(route.clone()));
        Some(route)
    }

    /// A route whose handlers, when they change, invalidate the cached route of `owner`.
    fn watched_route(
        &mut self,
        event_type: &'static EventType,
        owner: &EventType,
        settings: &Settings,
    ) -> Route {
        let mut route = self.plan(event_type, 0);
        for view in &route.views {
            self.audiences.entry(view.id()).or_default().routes.insert(owner.id());
        }
        route.group_into_stages(settings.invokers.is_empty());
        route
    }

    /// The handlers of an event type that have the number `from` or a later one, in order.
    pub fn plan(&self, event_type: &'static EventType, from: u64) -> Route {
        let views = event_type.views();
        let mut steps = Vec::new();
        for (index, view) in views.iter().enumerate() {
            let Some(audience) = self.audiences.get(&view.id()) else { continue };
            let entries = audience.entries.range(from..).map(|(_, entry)| entry);
            let matching = entries.filter(|entry| entry.handler().matches(event_type, view));
            steps.extend(matching.map(|entry| Step { entry: entry.clone(), view: index }));
        }
        self.order.sort(&mut steps, |step| &step.entry);
        Route::new(event_type, views, steps, self.next_number)
    }
}
