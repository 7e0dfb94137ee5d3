//! Keeping a sticky event, and replaying it.

use kevent_api::backend::{Call, Copier, TargetRef};
use kevent_api::{Dispatchable, Failure};

use super::admit::Asked;
use super::calls::Calls;
use super::core::Core;
use super::outcome::Outcome;
use crate::ground::reporter::Caller;
use crate::ground::trace;
use crate::registry::sticky::{Begun, Kept, Replay};

/// Keeps the event, and replays it to the handlers from the number `horizon` on.
#[cold]
pub(super) fn keep(
    outcome: &mut Outcome<'_>,
    begun: &Begun,
    horizon: u64,
    event: &dyn Dispatchable,
) {
    let Some(copy) = copy(outcome, begun.origin.copier, event) else { return };
    let core = outcome.core;
    let target = match core.isolate(|| Ok(TargetRef::of(event).map(TargetRef::to_owned))) {
        Ok(target) => target,
        Err(error) => {
            outcome.record(Failure::of_dispatch(event.type_name(), error));
            return core.reporter.discard(event.type_name(), copy);
        }
    };
    let kept = Kept { origin: begun.origin, event: copy.into(), target };
    if let Some(late) = core.registry.keep_sticky(&kept, horizon) {
        replay(core, late);
    }
    core.reporter.discard(event.type_name(), kept);
}

/// Gives each handler of a replay its own copy.
pub(super) fn replay(core: &Core, Replay { kept, route, arrivals }: Replay) {
    let (span, event_type) = (trace::dispatch(route.event_type), route.event_type.name());
    let _entered = span.enter();
    let call = Call::new(kept.origin.location).replayed();
    let mut calls = Calls::new(Outcome::new(core, &route, Caller::Absent), call);
    calls.take_turn(arrivals, kept.origin.turn);
    for step in &route.steps {
        if !core.registry.read(|index| index.sticky.is_current(&kept)) {
            break;
        }
        if let Some(mut copy) = copy(&mut calls.outcome, kept.origin.copier, &*kept.event) {
            calls.step(step, &mut *copy, &mut [], Asked::No);
            core.reporter.discard(event_type, copy);
        }
    }
    calls.outcome.finish();
    core.reporter.discard(event_type, kept);
}

fn copy(
    outcome: &mut Outcome<'_>,
    copier: Copier,
    event: &dyn Dispatchable,
) -> Option<Box<dyn Dispatchable>> {
    let copy = outcome.core.isolate(|| Ok(copier.copy(event)));
    copy.map_err(|error| outcome.record(Failure::of_dispatch(event.type_name(), error))).ok()?
}
