//! Sticky events: keeping them, and replaying them to handlers that come later.
//!
//! Keeping an event and adding a handler both happen under the registry's lock, and whichever
//! comes second replays. So a handler that races with a sticky dispatch gets the event once.

use std::any::TypeId;
use std::collections::HashMap;
use std::panic::Location;
use std::sync::Arc;

use kevent_api::backend::{Call, Copier, EventType, Report, Request};
use kevent_api::{Dispatchable, Failure};

use crate::dispatch::Delivery;
use crate::hub::Hub;
use crate::insight::trace;
use crate::registry::{Record, Registry};
use crate::route::Route;

/// A sticky dispatch that has begun.
#[derive(Clone, Copy)]
pub(crate) struct Begun {
    /// Counts sticky dispatches in the order in which they began.
    turn: u64,
    copier: Copier,
    location: &'static Location<'static>,
}

#[derive(Clone)]
struct Kept {
    begun: Begun,
    event: Arc<dyn Dispatchable>,
}

impl Kept {
    fn event_type(&self) -> &'static EventType {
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

    fn is_current(&self, kept: &Kept) -> bool {
        self.kept
            .get(&kept.event_type().id())
            .is_some_and(|current| current.begun.turn == kept.begun.turn)
    }
}

/// A sticky event, and the handlers that have yet to get it.
pub(crate) struct Replay {
    kept: Kept,
    route: Route,
}

impl Registry {
    /// The replays for the record that was inserted last, oldest event first.
    pub fn replays_for(&self, record: &Record) -> Vec<Replay> {
        let mut replays: Vec<_> =
            self.sticky.kept.values().filter_map(|kept| self.replay(kept, record.id)).collect();
        replays.sort_by_key(|replay| replay.kept.begun.turn);
        replays
    }

    fn replay(&self, kept: &Kept, from: u64) -> Option<Replay> {
        let mut route = self.plan(kept.event_type(), from);
        route.steps.retain(|step| !step.entry.handler().config().ignores_sticky_events());
        (!route.steps.is_empty()).then(|| Replay { kept: kept.clone(), route })
    }
}

impl Hub {
    #[inline]
    pub fn begin_sticky(&self, request: &Request<'_>) -> Option<Begun> {
        let copier = request.sticky()?;
        Some(Begun { turn: self.next_turn(), copier, location: request.location() })
    }

    #[cold]
    fn next_turn(&self) -> u64 {
        self.edit(|registry, _| {
            registry.sticky.turns += 1;
            registry.sticky.turns
        })
    }

    /// A replay counts as a dispatch: it nests, and what it posts follows when all have ended.
    pub fn replay(&self, replays: Vec<Replay>) {
        let Some(first) = replays.first() else { return };
        self.nested(first.route.event_type, || {
            replays.into_iter().for_each(|replay| self.replay_one(&replay));
            Report::default()
        });
    }

    fn replay_one(&self, Replay { kept, route }: &Replay) {
        let span = trace::dispatch(route.event_type);
        let _entered = span.enter();
        let mut delivery = Delivery::new(self, Call::new(kept.begun.location).replayed());
        for step in &route.steps {
            // A newer event has reached the handler by now, and must stay the last that it saw.
            if !self.read(|registry| registry.sticky.is_current(kept)) {
                return;
            }
            if let Some(mut copy) = delivery.copy(kept.begun.copier, &*kept.event) {
                delivery.step(route, step, &mut *copy);
            }
        }
    }
}

impl Delivery<'_> {
    /// Keeps the event, and replays it to the handlers that came after `route` was built.
    #[cold]
    pub fn keep_sticky(&mut self, begun: Begun, route: &Route, request: &mut Request<'_>) {
        let Some(event) = self.copy(begun.copier, request.event()) else { return };
        let (kept, id) = (Kept { begun, event: event.into() }, route.event_type.id());
        let late = self.hub.edit(|registry, removed| {
            let is_closed = registry.is_closed();
            let latest = registry.sticky.latest_turn.entry(id).or_default();
            if is_closed || *latest > begun.turn {
                return None;
            }
            *latest = begun.turn;
            removed
                .events
                .extend(registry.sticky.kept.insert(id, kept.clone()).map(|old| old.event));
            registry.replay(&kept, route.horizon)
        });
        if let Some(late) = late {
            self.hub.replay_one(&late);
        }
    }

    fn copy(&mut self, copier: Copier, event: &dyn Dispatchable) -> Option<Box<dyn Dispatchable>> {
        let copy = self.hub.isolate(|| Ok(copier.copy(event)));
        copy.map_err(|error| self.record(Failure::of_dispatch(event.type_name(), error))).ok()?
    }
}
