//! `send`. A copy that finds no room is parked in its place in the order, so the dispatch itself
//! need not suspend: only its sender waits, afterwards. Handlers that start tasks cannot be parked,
//! and take the way of a waiting dispatch.

use kevent_api::backend::{EventType, Report, Request, Sending};
use kevent_api::{Failure, FailureKind};

use super::copies::Pending;
use super::core::Core;
use super::delivery::Delivery;
use super::frame::{self, nested};
use super::{aim, loss, mail, runner, waiting};
use crate::background::receipt::Patience;
use crate::ground::lending::Lent;
use crate::ground::reporter::Caller;
use crate::ground::trace;

pub(super) fn send<'a>(core: &'a Core, mut request: Request<'a>) -> Sending<'a> {
    let (event_type, mut waits, mut starts_tasks) = (request.event_type(), None, false);
    let report = {
        let root = frame::root_span(core, &request);
        let _entered = root.enter();
        nested(core, event_type, (Caller::Present, request.begins_chain()), &mut [], |_| {
            let mut lease = core.route(event_type);
            let route = match aim::route_of(core, &mut lease, &mut request) {
                Ok(route) => route,
                Err(error) => return core.refuse(event_type, error, Caller::Present),
            };
            starts_tasks = route.starts_tasks;
            if starts_tasks {
                return Report::default();
            }
            let is_usual = request.sticky().is_none() && !request.is_fail_fast();
            if !route.plain_mail.is_empty() && is_usual && !trace::is_recorded() {
                return mail::to_all(core, route, &mut request, &mut waits);
            }
            let span = trace::dispatch(event_type);
            let _entered = span.enter();
            let mut delivery =
                Delivery::begin(core, route, &request, Caller::Present, !span.is_disabled());
            delivery.calls.patience = Patience::ForRoom;
            delivery.advance(&mut request, &mut [], false);
            waits = delivery.calls.waits.take();
            delivery.finish()
        })
    };
    if starts_tasks {
        Sending::Waiting(Box::pin(async move {
            let report = waiting::dispatch(core, request, Lent(None), Patience::ForRoom).await;
            if must_yield(core, &report) { after_yielding(report).await } else { report }
        }))
    } else if let Some(waits) = waits {
        Sending::Waiting(Box::pin(wait_for_room(core, event_type, waits.copies, report)))
    } else if must_yield(core, &report) {
        Sending::Waiting(Box::pin(after_yielding(report)))
    } else {
        Sending::Done(report)
    }
}

/// A loop of sends that are refused, or that nobody queues, would never suspend. It would starve
/// the tasks and timers of its thread, and with them a shutdown.
#[inline]
fn must_yield(core: &Core, report: &Report) -> bool {
    report.queued() == 0 && core.tracker.is_time_to_yield()
}

async fn after_yielding(report: Report) -> Report {
    runner::yield_now().await;
    report
}

async fn wait_for_room(
    core: &Core,
    event_type: &EventType,
    copies: Vec<Pending>,
    mut report: Report,
) -> Report {
    let is_closing = |it: &Failure| it.handler().is_empty() && it.kind() == FailureKind::Closed;
    for mut copy in copies {
        let Err(error) = copy.settle(&mut report).await else { continue };
        // All that a dispatch loses to the closing is one failure.
        let failure = match core.lifecycle.is_closed() {
            true if report.failures().iter().any(is_closing) => continue,
            true => Failure::of_dispatch(event_type.name(), loss::error()),
            false => {
                Failure::new(copy.config.get_name().unwrap_or_default(), event_type.name(), error)
            }
        };
        core.reporter.announce(&failure, Caller::Present);
        report.add_failure(failure);
    }
    report
}
