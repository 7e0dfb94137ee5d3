//! Everything that is registered. It lives under one lock, which dispatch takes only to build a
//! route or to keep a sticky event, and under which no user code runs.

mod order;
mod record;
mod removed;
mod routes;
mod scopes;

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;
use std::sync::Arc;

use kevent_api::RegisterError;
use kevent_api::backend::Identity;

use order::Order;
pub(crate) use record::{Entry, Placement, Record};
pub(crate) use removed::Removed;
use routes::Routes;
pub(crate) use scopes::ScopeId;
use scopes::Scopes;

use crate::local::Inbox;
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
    routes: Routes,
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

    /// Numbers a record that nobody shares yet, and adds it.
    pub fn insert(
        &mut self,
        record: &mut Arc<Record>,
        removed: &mut Removed,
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
            self.routes.invalidate_all(removed);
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
            self.routes.invalidate(mem::take(&mut audience.routes), removed);
            audience.entries.insert(entry.number(), entry);
        }
        Ok(())
    }

    /// Returns whether the record was there.
    pub fn remove(&mut self, id: u64, removed: &mut Removed) -> bool {
        let Some(record) = self.records.remove(&id) else { return false };
        record.entries().for_each(|entry| self.unlist(&entry, removed));
        record.submission.identity().map(|identity| self.identities.remove(&identity));
        self.weak.remove(&id);
        self.scopes.records(record.placement.scope).map(|records| records.remove(&id));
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
        if let Some(audience) = self.audiences.get_mut(&handler.info().view().id())
            && audience.entries.remove(&entry.number()).is_some()
        {
            self.routes.invalidate(mem::take(&mut audience.routes), removed);
            if self.order.remove(handler) {
                self.routes.invalidate_all(removed);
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

    pub fn close_scope(&mut self, scope: ScopeId, removed: &mut Removed) {
        for scope in self.scopes.close(scope) {
            scope.records.into_iter().for_each(|id| _ = self.remove(id, removed));
            removed.inboxes.extend(scope.inbox);
        }
    }

    pub fn close(&mut self, removed: &mut Removed) {
        (self.is_closed, removed.is_closing) = (true, true);
        while let Some(&id) = self.records.keys().next() {
            self.remove(id, removed);
        }
        self.routes.invalidate_all(removed);
        removed.inboxes.extend(self.scopes.close_all().filter_map(|scope| scope.inbox));
        removed.events.extend(self.sticky.clear());
    }
}
