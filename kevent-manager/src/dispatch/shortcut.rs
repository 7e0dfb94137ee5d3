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
    let mut report = Report::default();
    if request.sticky().is_some() || trace::is_recorded() || (route.is_dead && !route.is_unheard())
    {
        return in_full(core, route, request, caller);
    }
    if route.is_dead {
        report.mark_dead();
        return report;
    }
    let (call, event) = (Call::new(request.location()), request.event());
    let (mut context, mut called) = (batches::context(core, &call), 0);
    for (index, stage) in route.stages().iter().enumerate() {
        let outcome = match &stage.batch {
            Some(batch) => batches::try_stage(index, called, |progress| {
                batch.run_in(event, &mut context, progress)
            }),
            None => {
                Err(Stop { stage: index, called, progress: Progress::default(), result: Ok(()) })
            }
        };
        match outcome {
            Ok(sum) => called = sum,
            Err(stop) => return resume(core, route, request, caller, stop),
        }
    }
    report.add_delivered(called);
    report
}

#[inline(never)]
fn in_full(core: &Core, route: &Route, request: &mut Request<'_>, caller: Caller) -> Report {
    let span = trace::dispatch(route.event_type);
    let _entered = span.enter();
    let mut delivery = Delivery::begin(core, route, request, caller, !span.is_disabled());
    delivery.advance(request, |_| false);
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
    delivery.advance(request, |_| false);
    delivery.finish()
}
