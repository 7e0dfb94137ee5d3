//! The current route of each event type: built on demand, and dropped when its handlers change.

use std::any::TypeId;
use std::collections::{BTreeSet, HashMap};
use std::mem;
use std::sync::Arc;

use kevent_api::backend::EventType;

use crate::route::plan::Route;
use crate::route::thread_index::ThreadIndex;

/// A route, and the threads that have a copy.
pub(super) struct SharedRoute {
    pub route: Arc<Route>,
    pub threads: Vec<ThreadIndex>,
}

#[derive(Default)]
pub(super) struct Routes {
    current: HashMap<TypeId, SharedRoute>,
    /// The event types whose route may have been ordered by `before` or `after`.
    constrained: BTreeSet<TypeId>,
    /// Every event type that has had a route.
    seen: HashMap<TypeId, &'static EventType>,
}

impl Routes {
    pub fn seen(&self) -> impl Iterator<Item = &'static EventType> {
        self.seen.values().copied()
    }

    pub fn is_current(&self, event_type: TypeId) -> bool {
        self.current.get(&event_type).is_some_and(|shared| !shared.route.is_outdated())
    }

    pub fn insert(&mut self, route: Route, is_constrained: bool) {
        let id = route.event_type.id();
        self.constrained.extend(is_constrained.then_some(id));
        self.seen.insert(id, route.event_type);
        self.current.insert(id, SharedRoute { route: Arc::new(route), threads: Vec::new() });
    }

    /// The current route, for a thread to keep until it is evicted.
    pub fn share(&mut self, event_type: TypeId, thread: ThreadIndex) -> Option<Arc<Route>> {
        let shared = self.current.get_mut(&event_type)?;
        if !shared.threads.contains(&thread) {
            shared.threads.push(thread);
        }
        Some(shared.route.clone())
    }

    pub fn invalidate(
        &mut self,
        event_types: impl IntoIterator<Item = TypeId>,
        stale: &mut Vec<SharedRoute>,
    ) {
        recall(event_types.into_iter().filter_map(|id| self.current.remove(&id)), stale);
    }

    pub fn invalidate_constrained(&mut self, stale: &mut Vec<SharedRoute>) {
        let constrained = mem::take(&mut self.constrained);
        self.invalidate(constrained, stale);
    }

    pub fn invalidate_all(&mut self, stale: &mut Vec<SharedRoute>) {
        recall(self.current.drain().map(|(_, shared)| shared), stale);
    }
}

/// Marks routes stale now. Their copies are evicted once the registry's lock is released.
fn recall(routes: impl Iterator<Item = SharedRoute>, stale: &mut Vec<SharedRoute>) {
    stale.extend(routes.inspect(|shared| shared.route.mark_stale()));
}
