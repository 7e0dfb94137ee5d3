//! The sticky events that are kept.
//!
//! Keeping an event and adding a handler both happen under the registry's lock, and whichever
//! comes second replays. So a handler that races with a sticky dispatch gets the event once.

use std::any::TypeId;
use std::collections::{BTreeSet, HashMap};
use std::panic::Location;
use std::sync::Arc;

use kevent_api::Dispatchable;
use kevent_api::backend::{Copier, EventType, Request, Target};

use super::arrivals::Arrivals;
use crate::route::plan::Route;

/// One sticky dispatch.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    /// Counts sticky dispatches in the order in which they began.
    pub turn: u64,
    pub copier: Copier,
    pub location: &'static Location<'static>,
}

/// A sticky dispatch under way.
pub(crate) struct Begun {
    pub origin: Origin,
    pub arrivals: Arc<Arrivals>,
    /// Whether an older event of the type may still be replayed to one of its handlers.
    pub is_contested: bool,
}

#[derive(Clone)]
pub(crate) struct Kept {
    pub origin: Origin,
    pub event: Arc<dyn Dispatchable>,
    pub target: Option<Target>,
}

impl Kept {
    pub fn event_type(&self) -> &'static EventType {
        EventType::of_value(&*self.event)
    }
}

/// A sticky event, and the handlers that have yet to get it.
pub(crate) struct Replay {
    pub kept: Kept,
    pub route: Route,
    pub arrivals: Arc<Arrivals>,
}

/// What is known of one type, whether or not an event of it is kept.
#[derive(Default)]
struct History {
    /// No dispatch up to this turn may keep its event: a later one has, or a removal came between.
    settled: u64,
    /// Every dispatch and replay of the type holds a share while it is under way.
    arrivals: Arc<Arrivals>,
}

#[derive(Default)]
pub(crate) struct StickyEvents {
    turns: u64,
    kept: HashMap<TypeId, Kept>,
    histories: HashMap<TypeId, History>,
    /// For each view, the types with a history that have it.
    by_view: HashMap<TypeId, Vec<TypeId>>,
}

impl StickyEvents {
    pub fn get(&self, event_type: TypeId) -> Option<Arc<dyn Dispatchable>> {
        self.kept.get(&event_type).map(|kept| kept.event.clone())
    }

    /// The kept events that have one of these views, oldest first.
    pub fn with_views(&self, views: impl Iterator<Item = TypeId>) -> Vec<&Kept> {
        let types: BTreeSet<_> =
            views.filter_map(|view| self.by_view.get(&view)).flatten().collect();
        let mut kept: Vec<_> = types.into_iter().filter_map(|id| self.kept.get(id)).collect();
        kept.sort_by_key(|kept| kept.origin.turn);
        kept
    }

    /// Also keeps the dispatches under way from keeping theirs.
    pub fn remove(&mut self, event_type: TypeId) -> Option<Kept> {
        if let Some(history) = self.histories.get_mut(&event_type) {
            history.settled = self.turns;
        }
        self.kept.remove(&event_type)
    }

    pub fn clear(&mut self) -> Vec<Kept> {
        self.histories.values_mut().for_each(|history| history.settled = self.turns);
        self.kept.drain().map(|(_, kept)| kept).collect()
    }

    pub fn begin(&mut self, request: &Request<'_>, copier: Copier) -> Begun {
        self.turns += 1;
        let event_type = request.event_type();
        let History { arrivals, .. } = self.histories.entry(event_type.id()).or_insert_with(|| {
            for view in event_type.views() {
                self.by_view.entry(view.id()).or_default().push(event_type.id());
            }
            History::default()
        });
        let is_contested = Arc::get_mut(arrivals).map(Arrivals::forget).is_none();
        let origin = Origin { turn: self.turns, copier, location: request.location() };
        Begun { origin, arrivals: arrivals.clone(), is_contested }
    }

    /// Returns whether the event is kept. What it replaces goes to `old`.
    pub fn keep(&mut self, kept: &Kept, old: &mut Vec<Kept>) -> bool {
        let id = kept.event_type().id();
        let history = self.histories.entry(id).or_default();
        if history.settled >= kept.origin.turn {
            return false;
        }
        history.settled = kept.origin.turn;
        old.extend(self.kept.insert(id, kept.clone()));
        true
    }

    /// Forgets which events have reached a handler that has been removed.
    pub fn forget_handler(&self, view: TypeId, handler: u64) {
        let types = self.by_view.get(&view).into_iter().flatten();
        types
            .filter_map(|id| self.histories.get(id))
            .for_each(|it| it.arrivals.forget_handler(handler));
    }

    pub fn arrivals(&self, kept: &Kept) -> Arc<Arrivals> {
        let history = self.histories.get(&kept.event_type().id());
        history.map(|history| history.arrivals.clone()).unwrap_or_default()
    }

    pub fn is_current(&self, kept: &Kept) -> bool {
        let current = self.kept.get(&kept.event_type().id());
        current.is_some_and(|current| current.origin.turn == kept.origin.turn)
    }
}
