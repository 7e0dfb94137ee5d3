//! The registrations, filed by view, identity and scope, and the routes that follow from them.

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;
use std::sync::Arc;

use kevent_api::RegisterError;
use kevent_api::backend::{EventType, Identity};

use super::constraints::{Affected, Constraints};
use super::order::{self, Influences};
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
    constraints: Constraints,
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

    /// Every handler that is not paused, in the order of registration.
    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        let alive = self.records.values().filter(|record| !record.is_gone() && !record.is_paused());
        alive.flat_map(Record::entries).filter(|entry| !entry.handler().is_retired())
    }

    /// Adds all records or none, and returns the replays that are due to them. With `skips_known`,
    /// those whose identity is taken are left out.
    pub fn insert_all(
        &mut self,
        records: &mut [Arc<Record>],
        skips_known: bool,
        removed: &mut Removed,
    ) -> Result<(Vec<Arc<Record>>, Vec<Replay>), RegisterError> {
        let (first, mut inserted) = (self.next_number, Vec::new());
        for record in records {
            match self.insert(record, removed) {
                Ok(()) => inserted.push(record.clone()),
                Err(RegisterError::AlreadyRegistered { .. }) if skips_known => {}
                Err(error) => {
                    inserted.iter().for_each(|record| _ = self.remove(record.id, removed));
                    return Err(error);
                }
            }
        }
        let handlers = inserted.iter().flat_map(|record| record.submission.handlers());
        let wanting = handlers.filter(|handler| !handler.config().ignores_sticky_events());
        let kept = self.sticky.with_views(wanting.map(|handler| handler.info().view().id()));
        let replays = kept.into_iter().filter_map(|kept| self.replay(kept, first)).collect();
        Ok((inserted, replays))
    }

    /// Numbers a record that nobody shares yet, and adds it.
    fn insert(
        &mut self,
        record: &mut Arc<Record>,
        removed: &mut Removed,
    ) -> Result<(), RegisterError> {
        if record.scope.is_some_and(|scope| !self.scopes.is_open(scope)) {
            return Err(RegisterError::ScopeClosed);
        }
        let identity = record.submission.identity();
        if identity.is_some_and(|identity| self.identities.contains_key(&identity)) {
            return Err(record.submission.already_registered());
        }
        self.sweep(removed);
        // The conflict may be with a weak listener that is gone.
        let (handlers, is_weak) = (record.submission.handlers(), record.weak().is_some());
        let affected = self.constraints.add(handlers, is_weak).or_else(|_| {
            self.remove_gone(removed);
            self.constraints.add(handlers, is_weak)
        })?;
        self.reorder(affected, removed);

        let id = self.next_number;
        self.next_number += record.submission.handlers().len().max(1) as u64;
        if let Some(record) = Arc::get_mut(record) {
            record.id = id;
        }
        self.records.insert(id, record.clone());
        self.identities.extend(identity.map(|identity| (identity, id)));
        self.weak.extend(record.weak().map(|_| id));
        if let Some(records) = self.scopes.records(record.scope) {
            records.insert(id);
        }
        for entry in record.entries() {
            let view = entry.handler().info().view().id();
            self.invalidate(view, removed);
            self.by_view.entry(view).or_default().entries.insert(entry.number(), entry);
        }
        Ok(())
    }

    /// Returns whether the record was there.
    pub fn remove(&mut self, id: u64, removed: &mut Removed) -> bool {
        let Some(record) = self.records.remove(&id) else { return false };
        record.retire();
        record.entries().for_each(|entry| self.unlist(&entry, removed));
        if let Some(identity) = record.submission.identity() {
            self.identities.remove(&identity);
        }
        self.weak.remove(&id);
        if let Some(records) = self.scopes.records(record.scope) {
            records.remove(&id);
        }
        removed.records.push(record);
        true
    }

    /// Returns whether the record is there. A paused one stays filed, and only leaves the routes.
    pub fn set_paused(&mut self, id: u64, is_paused: bool, removed: &mut Removed) -> bool {
        let Some(record) = self.records.get(&id).cloned() else { return false };
        if record.is_paused() != is_paused {
            record.set_paused(is_paused);
            for handler in record.submission.handlers() {
                self.invalidate(handler.info().view().id(), removed);
            }
        }
        true
    }

    /// Removes a handler that is retired, and its listener if it was the last.
    pub fn remove_entry(&mut self, entry: &Entry, removed: &mut Removed) {
        self.unlist(entry, removed);
        if entry.record.submission.handlers().iter().all(|handler| handler.is_retired()) {
            self.remove(entry.record.id, removed);
        }
    }

    fn unlist(&mut self, entry: &Entry, removed: &mut Removed) {
        let handler = entry.handler();
        let view = handler.info().view().id();
        if let Some(of_view) = self.by_view.get_mut(&view)
            && of_view.entries.remove(&entry.number()).is_some()
        {
            self.invalidate(view, removed);
            let affected = self.constraints.remove(handler, entry.record.weak().is_some());
            self.reorder(affected, removed);
        }
    }

    fn reorder(&mut self, affected: Affected, removed: &mut Removed) {
        if affected.reaches_further {
            self.routes.invalidate_constrained(&mut removed.routes);
        }
        affected.views.into_iter().for_each(|view| self.invalidate(view, removed));
    }

    /// Drops the routes that depend on the handlers of a view.
    fn invalidate(&mut self, view: TypeId, removed: &mut Removed) {
        if let Some(of_view) = self.by_view.get_mut(&view) {
            self.routes.invalidate(mem::take(&mut of_view.routes), &mut removed.routes);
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
            for id in scope.records {
                removed.waiters.extend(self.records.get(&id).and_then(|record| record.on_close()));
                self.remove(id, removed);
            }
            removed.inboxes.extend(scope.inbox);
        }
    }

    /// Takes everything out, and returns the inboxes. Unless it `retires` the handlers, the
    /// dispatches under way still call them.
    pub fn clear(&mut self, retires: bool, removed: &mut Removed) -> Vec<Arc<LocalInbox>> {
        for record in mem::take(&mut self.records).into_values() {
            record.mark_cleared();
            removed.waiters.extend(record.on_close());
            if retires {
                record.retire();
            }
            removed.records.push(record);
        }
        (self.by_view, self.identities, self.constraints, self.weak) = Default::default();
        self.routes.invalidate_all(&mut removed.routes);
        removed.events.extend(self.sticky.clear());
        self.scopes.close_all().filter_map(|scope| scope.inbox).collect()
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
            self.routes.invalidate([event_type.id()], &mut removed.routes);
            let (mut route, mut influences) = self.build_route(event_type, settings);
            // Weak listeners go unannounced, and are looked for only where they would matter.
            let gone: Vec<_> = route.gone_records().collect();
            if !gone.is_empty() || influences.weak_listener {
                gone.into_iter().for_each(|id| _ = self.remove(id, removed));
                if influences.weak_listener {
                    self.remove_gone(removed);
                }
                (route, influences) = self.build_route(event_type, settings);
            }
            self.routes.insert(route, influences.constraints);
        }
        self.routes.share(event_type.id(), thread)
    }

    /// The replay of an event for the handlers that have the number `from` or a later one.
    pub fn replay(&self, kept: &Kept, from: u64) -> Option<Replay> {
        if from == self.next_number {
            return None;
        }
        let (mut route, _) = self.plan(kept.event_type(), from);
        route.steps.retain(|step| !step.handler.config().ignores_sticky_events());
        (!route.steps.is_empty()).then(|| Replay {
            kept: kept.clone(),
            route,
            arrivals: self.sticky.arrivals(kept),
        })
    }

    fn build_route(
        &mut self,
        event_type: &'static EventType,
        settings: &Settings,
    ) -> (Route, Influences) {
        let mut all = Influences::default();
        // A change among the handlers of any view, also of the dead event, invalidates the route.
        let mut watched = |of: &'static EventType| {
            let (mut route, influences) = self.plan(of, 0);
            all.constraints |= influences.constraints;
            all.weak_listener |= influences.weak_listener;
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
        (route, all)
    }

    /// The handlers of an event type that have the number `from` or a later one, in order.
    fn plan(&self, event_type: &'static EventType, from: u64) -> (Route, Influences) {
        let views = event_type.views();
        let mut steps = Vec::new();
        for (index, view) in views.iter().enumerate() {
            let Some(of_view) = self.by_view.get(&view.id()) else { continue };
            let entries = of_view.entries.range(from..).filter(|(_, it)| !it.record.is_paused());
            steps.extend(
                entries.filter_map(|(_, entry)| Step::new(entry, event_type, &views, index)),
            );
        }
        let influences = order::sort(&self.constraints, &mut steps);
        (Route::new(event_type, views, steps, self.next_number), influences)
    }
}
