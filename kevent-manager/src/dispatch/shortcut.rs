//! Plain delivery. Most routes are nothing but batches, or empty: while those go on by themselves,
//! they need no `Delivery`.

use kevent_api::HandlerError;
use kevent_api::backend::{Call, Progress, Report, Request};

use super::batches::{self, Stop};
use super::core::Core;
use super::delivery::Delivery;
use crate::ground::reporter::Caller;
use crate::ground::trace;
use crate::route::plan::Route;

/// Delivers an event to its end, without waiting.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn deliver(
    core: &Core,
    route: Option<&Route>,
    request: &mut Request<'_>,
    caller: Caller,
) -> Report {
    let Some(route) = route else {
        return core.refuse(request.event_type(), HandlerError::closed(), caller);
    };
    if request.sticky().is_none() && !trace::is_recorded() {
        if let Some(batch) = route.sole_batch() {
            let (call, event) = (Call::new(request.location()), request.event());
            let (mut context, mut progress) = (batches::context(core, &call), Progress::default());
            let result = batches::run(|| batch.run_in(event, &mut context, &mut progress));
            return match batches::outcome(0, 0, progress, result) {
                Ok(called) => batches::report(called),
                Err(stop) => resume(core, route, request, caller, stop),
            };
        }
        if !route.is_dead && route.stages().first().is_some_and(|stage| stage.batch.is_some()) {
            return batch_by_batch(core, route, request, caller);
        }
        if route.is_unheard() {
            let mut report = Report::default();
            report.mark_dead();
            return report;
        }
    }
    in_full(core, route, request, caller)
}

#[inline(never)]
fn batch_by_batch(core: &Core, route: &Route, request: &mut Request<'_>, caller: Caller) -> Report {
    let (call, event) = (Call::new(request.location()), request.event());
    let (mut context, mut called) = (batches::context(core, &call), 0);
    for (index, stage) in route.stages().iter().enumerate() {
        let mut progress = Progress::default();
        let Some(batch) = &stage.batch else {
            let stop = Stop { stage: index, called, progress, result: Ok(()) };
            return resume(core, route, request, caller, stop);
        };
        let result = batches::run(|| batch.run_in(event, &mut context, &mut progress));
        match batches::outcome(index, called, progress, result) {
            Ok(sum) => called = sum,
            Err(stop) => return resume(core, route, request, caller, stop),
        }
    }
    batches::report(called)
}

#[inline(never)]
fn in_full(core: &Core, route: &Route, request: &mut Request<'_>, caller: Caller) -> Report {
    let span = trace::dispatch(route.event_type);
    let _entered = span.enter();
    let mut delivery = Delivery::begin(core, route, request, caller, !span.is_disabled());
    delivery.advance(request, false);
    delivery.finish()
}

#[inline(never)]
pub(crate) fn resume(
    core: &Core,
    route: &Route,
    request: &mut Request<'_>,
    caller: Caller,
    stop: Stop,
) -> Report {
    let mut delivery = Delivery::begin(core, route, request, caller, false);
    delivery.take_over(request.event(), stop);
    delivery.advance(request, false);
    delivery.finish()
}
