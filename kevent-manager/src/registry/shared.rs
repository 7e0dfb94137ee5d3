//! The index behind its lock, and the cache that spares dispatches that lock.

use std::any::TypeId;
use std::sync::Arc;

use kevent_api::backend::{EventType, Request, TargetRef};
use kevent_api::{Dispatchable, RegisterError};

use super::index::Index;
use super::removed::Removed;
use super::sticky::{Begun, Kept, Replay};
use crate::ground::lifecycle::Lifecycle;
use crate::ground::reporter::Reporter;
use crate::ground::settings::Settings;
use crate::ground::sync::Mutex;
use crate::route::cache::RouteCache;
use crate::route::plan::Route;
use crate::route::record::{Entry, LocalInbox, Record, ScopeId};
use crate::route::slot::Lease;
use crate::route::thread_index::ThreadIndex;

pub(crate) struct Registry {
    lifecycle: Arc<Lifecycle>,
    reporter: Arc<Reporter>,
    index: Mutex<Index>,
    cache: RouteCache,
}

impl Registry {
    pub fn new(lifecycle: Arc<Lifecycle>, reporter: Arc<Reporter>) -> Self {
        Self { lifecycle, reporter, index: Mutex::default(), cache: RouteCache::default() }
    }

    pub fn read<R>(&self, read: impl FnOnce(&Index) -> R) -> R {
        read(&self.index.lock())
    }

    /// Works on the index under its lock. What leaves it is dropped after the lock, because a
    /// listener's `Drop` is user code and may call the manager.
    fn edit<R>(&self, change: impl FnOnce(&mut Index, &mut Removed) -> R) -> R {
        let mut removed = Removed::default();
        let result = change(&mut self.index.lock(), &mut removed);
        removed.release(&self.cache, &self.reporter);
        result
    }

    /// Like [`edit`](Self::edit), but `None` if the manager is closed. Closing clears the index
    /// under the same lock, so nothing that is added here can stay behind.
    fn add<R>(&self, change: impl FnOnce(&mut Index, &mut Removed) -> Option<R>) -> Option<R> {
        self.edit(
            |index, removed| {
                if self.lifecycle.is_closed() { None } else { change(index, removed) }
            },
        )
    }

    /// The current route of an event type, for the length of a dispatch. It holds `None` if the
    /// manager is closed.
    #[inline(always)]
    pub fn lease_route(&self, event_type: &'static EventType, settings: &Settings) -> Lease<'_> {
        self.cache
            .lease(event_type.id(), move |thread| self.fetch_route(event_type, thread, settings))
    }

    #[cold]
    fn fetch_route(
        &self,
        event_type: &'static EventType,
        thread: ThreadIndex,
        settings: &Settings,
    ) -> Option<Arc<Route>> {
        self.add(|index, removed| index.share_route(event_type, thread, settings, removed))
    }

    /// The route for one target, for this thread's lease. `None` if that has no handlers.
    pub fn fetch_aimed(
        &self,
        event_type: &'static EventType,
        target: TargetRef<'_>,
        settings: &Settings,
    ) -> Option<Arc<Route>> {
        let thread = ThreadIndex::current();
        self.add(|index, removed| index.share_aimed(event_type, target, thread, settings, removed))
    }

    /// See [`Index::insert_all`].
    pub fn insert_all(
        &self,
        records: &mut [Arc<Record>],
        skips_known: bool,
    ) -> Result<(Vec<Arc<Record>>, Vec<Replay>), RegisterError> {
        let inserted =
            self.add(|index, removed| Some(index.insert_all(records, skips_known, removed)));
        inserted.unwrap_or(Err(RegisterError::Closed))
    }

    /// Returns whether the record was there.
    pub fn remove(&self, record: u64) -> bool {
        self.edit(|index, removed| index.remove(record, removed))
    }

    /// Returns whether the record is there.
    pub fn set_paused(&self, record: u64, is_paused: bool) -> bool {
        self.edit(|index, removed| index.set_paused(record, is_paused, removed))
    }

    /// Takes the records that `select` picks off the routes, all in one step, and returns them.
    pub fn begin_drain(&self, select: impl FnOnce(&Index) -> Vec<Arc<Record>>) -> Vec<Arc<Record>> {
        self.edit(|index, removed| {
            let records = select(index);
            records.iter().for_each(|record| index.mark_draining(record, removed));
            records
        })
    }

    pub fn remove_entry(&self, entry: &Entry) {
        self.edit(|index, removed| index.remove_entry(entry, removed));
    }

    /// `None` if the manager or the parent is closed.
    pub fn open_scope(
        &self,
        parent: Option<ScopeId>,
        inbox: Option<Arc<LocalInbox>>,
    ) -> Option<ScopeId> {
        self.add(|index, _| index.open_scope(parent, inbox))
    }

    pub fn close_scope(&self, scope: ScopeId) {
        self.edit(|index, removed| index.close_scope(scope, removed));
    }

    /// Empties the registry of a closed manager. Returns the handler's name for each copy that
    /// still waited, and for each call in a mailbox.
    pub fn clear(&self) -> Vec<String> {
        let retires = !self.lifecycle.spares_dispatches();
        let mut removed = Removed::default();
        let inboxes = self.index.lock().clear(retires, &mut removed);
        let calls: Vec<_> = inboxes.iter().flat_map(|inbox| inbox.refuse_calls()).collect();
        let copies = calls.iter().map(|call| call.entry.handler().name().into());
        let letters = removed.records.iter().flat_map(|it| it.close_mailbox(&self.reporter));
        let handlers = copies.chain(letters).collect();
        calls.into_iter().for_each(|call| call.discard(&self.reporter));
        removed.release(&self.cache, &self.reporter);
        handlers
    }

    #[inline]
    pub fn begin_sticky(&self, request: &Request<'_>) -> Option<Begun> {
        let copier = request.sticky()?;
        Some(self.index.lock().sticky.begin(request, copier))
    }

    /// Keeps an event, and returns its replay for the handlers from the number `from` on.
    pub fn keep_sticky(&self, kept: &Kept, from: u64) -> Option<Replay> {
        self.add(|index, removed| {
            index.sticky.keep(kept, &mut removed.events).then(|| index.replay(kept, from))?
        })
    }

    pub fn remove_sticky(&self, event_type: TypeId) -> Option<Arc<dyn Dispatchable>> {
        let Kept { event, target, .. } = self.index.lock().sticky.remove(event_type)?;
        self.reporter.discard(event.type_name(), target);
        Some(event)
    }

    pub fn clear_sticky(&self) {
        self.edit(|index, removed| removed.events.extend(index.sticky.clear()));
    }
}
