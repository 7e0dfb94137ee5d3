//! `send`. A copy that finds no room is parked in its place in the order, so the dispatch itself
//! need not suspend: only its sender waits, afterwards. Handlers that start tasks cannot be parked,
//! and take the way of a waiting dispatch.

use std::pin::pin;

use kevent_api::backend::{EventType, Report, ReportFuture, Request, Sending};
use kevent_api::{Failure, FailureKind};

use super::copies::Pending;
use super::core::Core;
use super::delivery::Delivery;
use super::frame::{self, nested};
use super::{aim, loss, mail, pacing, waiting};
use crate::ground::lending::Lent;
use crate::ground::reporter::Caller;
use crate::ground::trace;
use crate::room::node::Node;
use crate::room::receipt::Patience;
use crate::room::{feeder, held_send};

pub(super) fn send<'a>(core: &'a Core, mut request: Request<'a>) -> Sending<'a> {
    let (event_type, mut waits, mut starts_tasks) = (request.event_type(), None, false);
    // Set if handlers run inside this call, and so may use a reserve in its name.
    let mut own_node = None;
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
            let _entered =
                (span.enter(), feeder::enter(Some(own_node.insert(Node::plain()).clone())));
            let mut delivery =
                Delivery::begin(core, route, &request, Caller::Present, !span.is_disabled());
            delivery.calls.patience = Patience::ForRoom;
            delivery.advance(&mut request, &mut [], false);
            waits = delivery.calls.waits.take();
            delivery.finish()
        })
    };
    let held = own_node.filter(|node| node.is_held());
    let rest: ReportFuture<'a> = if starts_tasks {
        Box::pin(async move {
            let node = Node::plain();
            let dispatch = pin!(waiting::dispatch(core, request, Lent(None), Patience::ForRoom));
            let report = feeder::around(Some(node.clone()), dispatch).await;
            held_send::wait_for_release(node).await;
            if let Some(pause) = pacing::after_send(core, &report) {
                pause.now().await;
            }
            report
        })
    } else if waits.is_some() || held.is_some() {
        Box::pin(async move {
            let copies = waits.map(|waits| waits.copies).unwrap_or_default();
            let report = wait_for_room(core, event_type, copies, report).await;
            if let Some(node) = held {
                held_send::wait_for_release(node).await;
            }
            if let Some(pause) = pacing::after_send(core, &report) {
                pause.now().await;
            }
            report
        })
    } else if let Some(pause) = pacing::after_send(core, &report) {
        Box::pin(async move {
            pause.now().await;
            report
        })
    } else {
        return Sending::Done(report);
    };
    Sending::Waiting(pacing::finish_before_cancelling(core, rest))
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
