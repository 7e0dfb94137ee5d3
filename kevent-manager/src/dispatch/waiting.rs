//! `dispatch_async`: the same sequence as plain dispatch, but async handlers are awaited. A
//! `send` that must wait for room among the tasks comes this way too.

use std::ops::Range;
use std::pin::{Pin, pin};

use kevent_api::Dispatchable;
use kevent_api::backend::{Bookmark, Call, EventRef, Progress, Report, Request};

use super::admit::Asked;
use super::async_frame::AsyncFrame;
use super::awaited::{self, Awaited};
use super::cascade::Post;
use super::core::Core;
use super::delivery::Delivery;
use super::{aim, concurrent, frame, patient};
use crate::ground::invoker::AsyncInvocation;
use crate::ground::lending::Lent;
use crate::ground::lineage::WorkId;
use crate::ground::reporter::Caller;
use crate::ground::stack;
use crate::ground::trace::{self, Span};
use crate::room::feeder;
use crate::room::receipt::Patience;
use crate::route::step::{Step, need};

pub(super) async fn dispatch(
    core: &Core,
    mut request: Request<'_>,
    lent: Lent<'_>,
    patience: Patience,
) -> Report {
    let mut frame = match AsyncFrame::enter(core, &request, lent) {
        Ok(frame) => frame,
        Err(error) => return core.refuse(request.event_type(), error, Caller::Present),
    };
    let work = frame.work();
    let report = frame.run(pin!(Some(deliver(core, &mut request, lent, patience, work)))).await;
    if request.is_received() {
        report.failures().iter().for_each(|failure| core.reporter.orphan(failure));
    }
    if frame.has_posts() {
        // A dispatch that began inside another has left its first posts to that one.
        let (lent, may_overtake) = (frame.lent, frame.began_nested());
        frame.run(pin!(Some(deliver_posts(lent, may_overtake && lent.0.is_none())))).await;
    }
    report
}

/// Boxed, so that a dispatch without posts carries nothing of it.
fn deliver_posts(lent: Lent<'_>, may_hold: bool) -> Pin<Box<dyn Future<Output = ()> + Send + '_>> {
    Box::pin(async move {
        while let Some(post) = frame::next_post(stack::height()) {
            let due = if may_hold { post.unless_held() } else { Some(post) };
            let Some(mut post) = due else { continue };
            let feeder = post.feeder.take().or_else(feeder::current);
            feeder::around(feeder, pin!(deliver_post(&mut post, lent))).await;
            post.discard();
        }
    })
}

async fn deliver_post(post: &mut Post, lent: Lent<'_>) {
    let (lineage, mut request) = (post.lineage(), post.parcel.request());
    let mut frame = AsyncFrame::new(&post.core, &request, lent, Some(lineage));
    let work = frame.work();
    frame.run(pin!(Some(deliver(&post.core, &mut request, lent, Patience::None, work)))).await;
}

/// A post has no `patience`, as it has no caller. `work` is `None` for a dispatch from outside a stopping manager.
async fn deliver(
    core: &Core,
    request: &mut Request<'_>,
    lent: Lent<'_>,
    patience: Patience,
    work: Option<WorkId>,
) -> Report {
    let caller = match patience {
        Patience::None => Caller::Absent,
        _ if request.is_received() => Caller::Bridge,
        _ => Caller::Present,
    };
    let found = aim::route_of(core, &mut core.route(request.event_type()), request).cloned();
    let route = match found {
        Ok(route) => route,
        Err(error) => return core.refuse(request.event_type(), error, caller),
    };
    let is_concurrent = request.is_concurrent() && patience == Patience::ForEnd;
    let call = Call::new(request.location());
    let call = &if patience == Patience::ForRoom { call.sent() } else { call };
    let delivery = Delivery::begin(core, &route, request, caller, trace::is_recorded());
    let UnderWay { delivery, request, .. } = &mut UnderWay { delivery, request, lent };
    (delivery.calls.is_outsider, delivery.calls.patience) = (work.is_none(), patience);
    while let Some((stage, mut steps)) = lent.with(|loans| delivery.advance(request, loans, true)) {
        let event = delivery.event(request);
        if is_concurrent {
            let steps = delivery.take_following(stage);
            Box::pin(side_by_side(delivery, work, steps, (event, call, lent))).await;
            continue;
        }
        if let (Some(batch), Patience::ForEnd, Some(_)) = (&stage.awaited, patience, work) {
            let (mut progress, bookmark) = (Progress::default(), Bookmark::default());
            while progress.visited() < steps.len()
                && delivery.may_batch()
                && !delivery.calls.outcome.has_stopped()
            {
                let (event, at, bookmark) = (&mut *event, &mut progress, &bookmark);
                let suspended = || &steps[bookmark.end_run()];
                let run = Awaited::new(delivery, work, &suspended, move |_| {
                    Ok(Some((batch.run(event, call, at, bookmark), Span::none())))
                });
                if let Err(error) = run.await {
                    delivery.calls.outcome.fail(&steps[progress.current()], error);
                }
            }
            delivery.calls.outcome.note_batch(steps, &progress);
            steps = &steps[progress.visited()..];
        }
        for step in steps {
            alone(delivery, work, step, (event, call, lent)).await;
        }
    }
    delivery.finish()
}

/// What each handler is given.
type Given<'e> = (&'e mut dyn Dispatchable, &'e Call, Lent<'e>);

#[inline]
async fn alone<'a>(
    delivery: &mut Delivery<'a>,
    work: Option<WorkId>,
    step: &'a Step,
    (event, call, lent): Given<'_>,
) {
    let (awaits_handler, waits_otherwise) = match delivery.calls.patience {
        // It may have to wait for room in that scope.
        Patience::ForEnd if delivery.calls.outcome.is_received() && patient::is_away(step) => {
            (false, true)
        }
        Patience::ForEnd => (step.has(need::FUTURE), step.has(need::MAILBOX)),
        Patience::ForRoom => {
            (step.has(need::OUTLET), step.has(need::FUTURE | need::MAILBOX | need::THREAD))
        }
        // Nobody asked to wait for a post, so it awaits only the handlers that cannot run otherwise.
        Patience::None => (step.has(need::FUTURE) && step.handler.needs_waiting(), false),
    };
    if awaits_handler {
        let suspended = || step;
        let run = Awaited::new(delivery, work, &suspended, move |calls| {
            awaited::start(
                calls,
                step,
                (EventRef::Unique(event), call, lent),
                AsyncInvocation::borrowing,
            )
        });
        if let Err(error) = run.await {
            delivery.calls.outcome.fail(step, error);
        }
    } else if waits_otherwise {
        Box::pin(patient::step(delivery, work, step, event)).await;
    } else {
        lent.with(|loans| delivery.calls.step(step, event, loans, Asked::No));
    }
}

async fn side_by_side(
    delivery: &mut Delivery<'_>,
    work: Option<WorkId>,
    mut steps: Range<usize>,
    (event, call, lent): Given<'_>,
) {
    let route = delivery.calls.outcome.route;
    while !steps.is_empty() {
        let group = &route.steps[steps.start..][..route.overlapping(steps.clone()).max(1)];
        steps.start += group.len();
        match group {
            [step] => alone(delivery, work, step, (event, call, lent)).await,
            _ => concurrent::run(delivery, work, group, (event, call, lent)).await,
        }
    }
}

/// A delivery whose future may be dropped while it awaits a handler.
struct UnderWay<'a, 'q, 'r> {
    delivery: Delivery<'a>,
    request: &'q mut Request<'r>,
    lent: Lent<'q>,
}

impl Drop for UnderWay<'_, '_, '_> {
    #[inline]
    fn drop(&mut self) {
        if self.delivery.awaited.is_some() && !std::thread::panicking() {
            self.lent.with(|loans| self.delivery.interrupt(self.request, loans));
        }
    }
}
