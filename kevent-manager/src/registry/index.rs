//! The registrations, by number, identity and scope.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use kevent_api::backend::{EventType, Identity};
use kevent_api::{Failure, HandlerError, RegisterError};

use super::constraints::{Affected, Constraints};
use super::filing::Filing;
use super::removed::Removed;
use super::scopes::Scopes;
use super::sticky::{Replay, StickyEvents};
use crate::route::record::{Entry, LocalInbox, Record, ScopeId};

#[derive(Default)]
pub(crate) struct Index {
    pub sticky: StickyEvents,
    pub(super) next_number: u64,
    pub(super) filing: Filing,
    pub(super) constraints: Constraints,
    records: BTreeMap<u64, Arc<Record>>,
    identities: BTreeMap<Identity, u64>,
    scopes: Scopes,
    weak: BTreeSet<u64>,
    /// The weak listener at which the next sweep begins.
    swept_to: u64,
}

impl Index {
    pub fn contains(&self, id: u64) -> bool {
        self.records.contains_key(&id)
    }

    pub fn find(&self, identity: Identity) -> Option<Arc<Record>> {
        self.records.get(self.identities.get(&identity)?).cloned()
    }

    pub fn record(&self, id: u64) -> Option<Arc<Record>> {
        self.records.get(&id).cloned()
    }

    /// The records of a scope and of its descendants.
    pub fn records_within(&self, scope: ScopeId) -> impl Iterator<Item = Arc<Record>> {
        self.scopes.within(scope).flat_map(|scope| &scope.records).filter_map(|id| self.record(*id))
    }

    /// The local scopes among a scope and its descendants.
    pub fn inboxes_within(&self, scope: ScopeId) -> Vec<Arc<LocalInbox>> {
        self.scopes.within(scope).filter_map(|scope| scope.inbox.clone()).collect()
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
        record.entries().try_for_each(|entry| self.filing.check_target(&entry))?;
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
            if let Some(view) = entry.handler().info().event_type() {
                self.learn(view, removed);
            }
            self.filing.insert(entry, &mut removed.routes);
        }
        Ok(())
    }

    /// Takes out the handlers of `view` that turn out to have a target of the wrong type.
    pub(super) fn learn(&mut self, view: &'static EventType, removed: &mut Removed) {
        for (entry, error) in self.filing.learn(view) {
            let error = HandlerError::new(format!("{error}. It is unregistered"));
            removed.failures.push(Failure::new(entry.handler().name(), view.name(), error));
            removed.waiters.extend(entry.record.on_close());
            self.remove(entry.record.id, removed);
        }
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
            self.invalidate_routes_of(&record, removed);
        }
        true
    }

    /// Takes a record off the routes for good. Unlike a paused one, it still handles its copies.
    pub fn mark_draining(&mut self, record: &Arc<Record>, removed: &mut Removed) {
        record.mark_draining();
        self.invalidate_routes_of(record, removed);
    }

    fn invalidate_routes_of(&mut self, record: &Arc<Record>, removed: &mut Removed) {
        for entry in record.entries().filter(|entry| !entry.handler().is_retired()) {
            self.filing.invalidate_for(&entry, &mut removed.routes);
        }
    }

    /// Removes a handler that is retired, and its listener if it was the last.
    pub fn remove_entry(&mut self, entry: &Entry, removed: &mut Removed) {
        self.unlist(entry, removed);
        if entry.record.submission.handlers().iter().all(|handler| handler.is_retired()) {
            self.remove(entry.record.id, removed);
        }
    }

    fn unlist(&mut self, entry: &Entry, removed: &mut Removed) {
        if self.filing.remove(entry, &mut removed.routes) {
            self.sticky.forget_handler(entry.view(), entry.number());
            let affected = self.constraints.remove(entry.handler(), entry.record.weak().is_some());
            self.reorder(affected, removed);
        }
    }

    fn reorder(&mut self, affected: Affected, Removed { routes: stale, .. }: &mut Removed) {
        if affected.reaches_further {
            self.filing.routes.invalidate_constrained(stale);
        }
        affected.views.into_iter().for_each(|view| self.filing.invalidate(view, stale));
    }

    /// Keeps weak listeners whose events never come from piling up, at a constant cost for each:
    /// it goes round them, and stops at the second that is alive.
    fn sweep(&mut self, removed: &mut Removed) {
        let mut alive = 0;
        while alive < 2
            && let Some(&id) = self.weak.range(self.swept_to..).next().or(self.weak.first())
        {
            self.swept_to = id + 1;
            if self.records.get(&id).is_some_and(|record| record.is_gone()) {
                self.remove(id, removed);
            } else {
                alive += 1;
            }
        }
    }

    pub(super) fn remove_gone(&mut self, removed: &mut Removed) {
        let is_gone = |id: &u64| self.records.get(id).is_some_and(|record| record.is_gone());
        for id in self.weak.iter().copied().filter(is_gone).collect::<Vec<_>>() {
            self.remove(id, removed);
        }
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
        (self.identities, self.constraints, self.weak) = Default::default();
        self.filing.clear(&mut removed.routes);
        removed.events.extend(self.sticky.clear());
        self.scopes.close_all().filter_map(|scope| scope.inbox).collect()
    }
}
