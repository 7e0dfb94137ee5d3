//! The registrations, filed by view, identity and scope, and the routes that follow from them.

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;
use std::sync::Arc;

use kevent_api::RegisterError;
use kevent_api::backend::{EventType, Identity};

use super::order::Order;
use super::removed::Removed;
use super::routes::Routes;
use super::scopes::Scopes;
use super::sticky::{Kept, Replay, StickyEvents};
use crate::ground::settings::Settings;
use crate::route::plan::Route;
use crate::route::record::{Entry, LocalInbox, Record, ScopeId};
use crate::route::step::Step;
use crate::route::thread_index::ThreadIndex;

/// The handlers of one view.
#[derive(Default)]
struct ViewHandlers {
    entries: BTreeMap<u64, Entry>,
    /// The event types whose cached route depends on them.
    routes: BTreeSet<TypeId>,
}

#[derive(Default)]
pub(crate) struct Index {
    pub sticky: StickyEvents,
    next_number: u64,
    records: BTreeMap<u64, Arc<Record>>,
    by_view: HashMap<TypeId, ViewHandlers>,
    identities: HashMap<Identity, u64>,
    order: Order,
    scopes: Scopes,
    weak: BTreeSet<u64>,
    /// How many weak listeners the last sweep left.
    weak_after_sweep: usize,
    routes: Routes,
}

impl Index {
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

    /// Numbers a record that nobody shares yet, and adds it.
    pub fn insert(
        &mut self,
        record: &mut Arc<Record>,
        removed: &mut Removed,
    ) -> Result<(), RegisterError> {
        if record.placement.scope.is_some_and(|scope| !self.scopes.is_open(scope)) {
            return Err(RegisterError::ScopeClosed);
        }
        let identity = record.submission.identity();
        if identity.is_some_and(|identity| self.identities.contains_key(&identity)) {
            return Err(record.submission.already_registered());
        }
        self.sweep(removed);
        if self.order.add(record.submission.handlers())? {
            self.routes.invalidate_all(&mut removed.routes);
        }

        let id = self.next_number;
        self.next_number += record.submission.handlers().len().max(1) as u64;
        if let Some(record) = Arc::get_mut(record) {
            record.id = id;
        }
        self.records.insert(id, record.clone());
        self.identities.extend(identity.map(|identity| (identity, id)));
        self.weak.extend(record.weak().map(|_| id));
        if let Some(records) = self.scopes.records(record.placement.scope) {
            records.insert(id);
        }
        for entry in record.entries() {
            let of_view = self.by_view.entry(entry.handler().info().view().id()).or_default();
            self.routes.invalidate(mem::take(&mut of_view.routes), &mut removed.routes);
            of_view.entries.insert(entry.number(), entry);
        }
        Ok(())
    }

    /// Returns whether the record was there.
    pub fn remove(&mut self, id: u64, removed: &mut Removed) -> bool {
        let Some(record) = self.records.remove(&id) else { return false };
        record.entries().for_each(|entry| self.unlist(&entry, removed));
        if let Some(identity) = record.submission.identity() {
            self.identities.remove(&identity);
        }
        self.weak.remove(&id);
        if let Some(records) = self.scopes.records(record.placement.scope) {
            records.remove(&id);
        }
        removed.records.push(record);
        true
    }

    /// Removes one handler, and its listener if it was the last.
    pub fn remove_entry(&mut self, entry: &Entry, removed: &mut Removed) {
        self.unlist(entry, removed);
        if entry.record.submission.handlers().iter().all(|handler| handler.is_retired()) {
            self.remove(entry.record.id, removed);
        }
    }

    fn unlist(&mut self, entry: &Entry, removed: &mut Removed) {
        let handler = entry.handler();
        handler.retire();
        if let Some(of_view) = self.by_view.get_mut(&handler.info().view().id())
            && of_view.entries.remove(&entry.number()).is_some()
        {
            self.routes.invalidate(mem::take(&mut of_view.routes), &mut removed.routes);
            if self.order.remove(handler) {
                self.routes.invalidate_all(&mut removed.routes);
            }
        }
    }

    /// Keeps weak listeners whose events never come from piling up, at a constant cost for each.
    fn sweep(&mut self, removed: &mut Removed) {
        if self.weak.len() > 2 * self.weak_after_sweep {
            self.remove_gone(removed);
        }
    }

    fn remove_gone(&mut self, removed: &mut Removed) {
        let is_gone = |id: &u64| self.records.get(id).is_some_and(|record| record.is_gone());
        for id in self.weak.iter().copied().filter(is_gone).collect::<Vec<_>>() {
            self.remove(id, removed);
        }
        self.weak_after_sweep = self.weak.len();
    }

    /// `None` if the parent is closed.
    pub fn open_scope(
        &mut self,
        parent: Option<ScopeId>,
        inbox: Option<Arc<LocalInbox>>,
    ) -> Option<ScopeId> {
        self.scopes.open(parent, inbox)
    }

    pub fn is_scope_open(&self, scope: ScopeId) -> bool {
        self.scopes.is_open(scope)
    }

    pub fn close_scope(&mut self, scope: ScopeId, removed: &mut Removed) {
        for scope in self.scopes.close(scope) {
            scope.records.into_iter().for_each(|id| _ = self.remove(id, removed));
            removed.inboxes.extend(scope.inbox);
        }
    }

    pub fn close(&mut self, removed: &mut Removed) {
        removed.is_closing = true;
        while let Some(&id) = self.records.keys().next() {
            self.remove(id, removed);
        }
        self.routes.invalidate_all(&mut removed.routes);
        removed.inboxes.extend(self.scopes.close_all().filter_map(|scope| scope.inbox));
        removed.events.extend(self.sticky.clear());
    }

    pub fn routed_types(&self) -> impl Iterator<Item = &'static EventType> {
        self.routes.seen()
    }

    /// The route of an event type, for a thread to keep.
    pub fn share_route(
        &mut self,
        event_type: &'static EventType,
        thread: ThreadIndex,
        settings: &Settings,
        removed: &mut Removed,
    ) -> Option<Arc<Route>> {
        if !self.routes.is_current(event_type.id()) {
            self.remove_gone(removed);
        }
        self.routes.share(event_type.id(), thread).or_else(|| {
            let route = self.build_route(event_type, settings);
            self.routes.insert(route);
            self.routes.share(event_type.id(), thread)
        })
    }

    /// The replays for the handlers that have the number `from` or a later one, oldest event first.
    pub fn replays(&self, from: u64) -> Vec<Replay> {
        let mut replays: Vec<_> =
            self.sticky.iter().filter_map(|kept| self.replay(kept, from)).collect();
        replays.sort_by_key(|replay| replay.kept.begun.turn);
        replays
    }

    pub fn replay(&self, kept: &Kept, from: u64) -> Option<Replay> {
        let mut route = self.plan(kept.event_type(), from);
        route.steps.retain(|step| !step.entry.handler().config().ignores_sticky_events());
        route.group_into_stages(false);
        (!route.steps.is_empty()).then(|| Replay { kept: kept.clone(), route })
    }

    fn build_route(&mut self, event_type: &'static EventType, settings: &Settings) -> Route {
        // A change among the handlers of any view, also of the dead event, invalidates the route.
        let mut watched = |of: &'static EventType| {
            let mut route = self.plan(of, 0);
            for view in &route.views {
                self.by_view.entry(view.id()).or_default().routes.insert(event_type.id());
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
    fn plan(&self, event_type: &'static EventType, from: u64) -> Route {
        let views = event_type.views();
        let mut steps = Vec::new();
        for (index, view) in views.iter().enumerate() {
            let Some(of_view) = self.by_view.get(&view.id()) else { continue };
            let entries = of_view.entries.range(from..);
            steps.extend(
                entries.filter_map(|(_, entry)| Step::new(entry, event_type, &views, index)),
            );
        }
        self.order.sort(&mut steps);
        Route::new(event_type, views, steps, self.next_number)
    }
}
