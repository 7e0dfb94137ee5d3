//! Plain delivery. Most routes are one batch, or empty: while nothing fails, they need no
//! `Delivery`.

use kevent_api::backend::{Call, Progress, Report, Request};
use kevent_api::{HandlerError, HandlerResult};

use super::core::Core;
use super::delivery::Delivery;
use crate::ground::reporter::Caller;
use crate::ground::trace;
use crate::route::plan::Route;

/// Delivers an event to its end, without waiting.
#[inline(always)]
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
            let outcome = try_batch(core, |progress| batch.run(event, &call, progress));
            return outcome.unwrap_or_else(|stop| resume_batch(core, route, request, caller, stop));
        }
        if route.is_unheard() {
            let mut report = Report::default();
            report.mark_dead();
            return report;
        }
    }
    in_stages(core, route, request, caller)
}

#[inline(never)]
fn in_stages(core: &Core, route: &Route, request: &mut Request<'_>, caller: Caller) -> Report {
    let span = trace::dispatch(route.event_type);
    let _entered = span.enter();
    let mut delivery = Delivery::begin(core, route, request, caller, !span.is_disabled());
    delivery.advance(request, |_| false);
    delivery.finish()
}

/// A batch that has failed, or has met a handler that was removed.
pub(crate) struct Stop(Progress, HandlerResult);

#[inline(always)]
pub(crate) fn try_batch(
    core: &Core,
    run: impl FnOnce(&mut Progress) -> HandlerResult,
) -> Result<Report, Stop> {
    let (mut progress, mut report) = (Progress::default(), Report::default());
    let result = core.isolate(|| run(&mut progress));
    if result.is_err() || progress.retired() > 0 {
        return Err(Stop(progress, result));
    }
    report.add_delivered(progress.called());
    Ok(report)
}

/// Notes what happened, and runs the rest of the route's sole batch.
#[cold]
pub(crate) fn resume_batch(
    core: &Core,
    route: &Route,
    request: &mut Request<'_>,
    caller: Caller,
    Stop(progress, result): Stop,
) -> Report {
    let mut delivery = Delivery::begin(core, route, request, caller, false);
    delivery.resume(request.event(), progress, result);
    delivery.finish()
}
