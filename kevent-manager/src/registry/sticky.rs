//! The sticky events that are kept.
//!
//! Keeping an event and adding a handler both happen under the registry's lock, and whichever
//! comes second replays. So a handler that races with a sticky dispatch gets the event once.

use std::any::TypeId;
use std::collections::HashMap;
use std::panic::Location;
use std::sync::Arc;

use kevent_api::Dispatchable;
use kevent_api::backend::{Copier, EventType};

use crate::route::plan::Route;

/// A sticky dispatch that has begun.
#[derive(Clone, Copy)]
pub(crate) struct Begun {
    /// Counts sticky dispatches in the order in which they began.
    pub turn: u64,
    pub copier: Copier,
    pub location: &'static Location<'static>,
}

#[derive(Clone)]
pub(crate) struct Kept {
    pub begun: Begun,
    pub event: Arc<dyn Dispatchable>,
}

impl Kept {
    pub fn event_type(&self) -> &'static EventType {
        EventType::of_value(&*self.event)
    }
}

#[derive(Default)]
pub(crate) struct StickyEvents {
    turns: u64,
    kept: HashMap<TypeId, Kept>,
    /// Outlives the event, so that a slower, older dispatch cannot undo a removal.
    latest_turn: HashMap<TypeId, u64>,
}

impl StickyEvents {
    pub fn get(&self, event_type: TypeId) -> Option<Arc<dyn Dispatchable>> {
        self.kept.get(&event_type).map(|kept| kept.event.clone())
    }

    pub fn remove(&mut self, event_type: TypeId) -> Option<Arc<dyn Dispatchable>> {
        self.kept.remove(&event_type).map(|kept| kept.event)
    }

    pub fn clear(&mut self) -> Vec<Arc<dyn Dispatchable>> {
        self.kept.drain().map(|(_, kept)| kept.event).collect()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Kept> {
        self.kept.values()
    }

    pub fn begin(&mut self, copier: Copier, location: &'static Location<'static>) -> Begun {
        self.turns += 1;
        Begun { turn: self.turns, copier, location }
    }

    /// Returns false if a dispatch that began later has ended. What it replaces goes to `old`.
    pub fn keep(&mut self, kept: &Kept, old: &mut Vec<Arc<dyn Dispatchable>>) -> bool {
        let id = kept.event_type().id();
        let latest = self.latest_turn.entry(id).or_default();
        if *latest > kept.begun.turn {
            return false;
        }
        *latest = kept.begun.turn;
        old.extend(self.kept.insert(id, kept.clone()).map(|old| old.event));
        true
    }

    pub fn is_current(&self, kept: &Kept) -> bool {
        self.kept
            .get(&kept.event_type().id())
            .is_some_and(|current| current.begun.turn == kept.begun.turn)
    }
}

/// A sticky event, and the handlers that have yet to get it.
pub(crate) struct Replay {
    pub kept: Kept,
    pub route: Route,
}
