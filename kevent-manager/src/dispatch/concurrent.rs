//! Handlers that a dispatch awaits side by side.

use std::future::poll_fn;
use std::task::Poll;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use kevent_api::backend::{Call, EventRef};
use kevent_api::{Dispatchable, HandlerError, HandlerFuture, HandlerResult};

use super::admit::Asked;
use super::awaited;
use super::core::Core;
use super::delivery::Delivery;
use super::patient::{resume, settle, suspend};
use super::watch::Watch;
use crate::ground::invoker::AsyncInvocation;
use crate::ground::lending::Lent;
use crate::ground::lineage::WorkId;
use crate::ground::trace::Span;
use crate::route::step::{Step, need};

/// Runs steps that [can overlap](crate::route::plan::Route::overlapping), each to its end.
pub(super) async fn run<'a>(
    delivery: &mut Delivery<'a>,
    work: Option<WorkId>,
    steps: &'a [Step],
    (event, call, lent): (&mut dyn Dispatchable, &Call, Lent<'_>),
) {
    let (core, calls) = (delivery.calls.outcome.core, &mut delivery.calls);
    let (mut started, mut mailed) = (Vec::new(), Vec::new());
    let shares = |step: &Step| step.has(need::FUTURE) && step.handler.can_share();
    // Those that need the event for themselves do so only to start, and so start first.
    for (index, step) in steps.iter().enumerate().filter(|(_, step)| !shares(step)) {
        if step.has(need::MAILBOX) {
            calls.step(step, event, &mut [], Asked::No);
            mailed.extend(calls.take_pending().map(|pending| (step, pending)));
            continue;
        }
        let given = (EventRef::Unique(&mut *event), call, lent);
        match in_runtime(core, || awaited::start(calls, step, given, AsyncInvocation::detached)) {
            Ok(future) => started.extend(future.map(|future| (index, future))),
            Err(error) => calls.outcome.fail(step, error),
        }
    }
    for (index, step) in steps.iter().enumerate().filter(|(_, step)| shares(step)) {
        let given = (EventRef::Shared(&*event), call, lent);
        match in_runtime(core, || awaited::start(calls, step, given, AsyncInvocation::borrowing)) {
            Ok(future) => started.extend(future.map(|future| (index, future))),
            Err(error) => calls.outcome.fail(step, error),
        }
    }
    started.sort_by_key(|(index, _)| *index);
    join(delivery, work, steps, started).await;

    for (step, pending) in mailed {
        settle(delivery, work, step, pending).await;
    }
}

fn in_runtime<R>(
    core: &Core,
    code: impl FnOnce() -> Result<R, HandlerError>,
) -> Result<R, HandlerError> {
    core.isolate(|| {
        let _runtime = core.settings.runtime.enter();
        code()
    })
}

/// Each future comes with the index of its step.
async fn join<'a>(
    delivery: &mut Delivery<'a>,
    work: Option<WorkId>,
    steps: &'a [Step],
    started: Vec<(usize, (HandlerFuture<'_>, Span))>,
) {
    let (core, mut names) = (delivery.calls.outcome.core, vec![None; steps.len()]);
    let mut running = FuturesUnordered::new();
    for (index, (future, span)) in started {
        names[index] = Some(steps[index].handler.config().clone());
        running.push(async move { (index, isolated(core, future, span).await) });
    }
    let watch = work.map(|work| Watch::new(&core.tracker, work, names));
    poll_fn(|context| {
        if delivery.awaited.is_some() {
            resume(delivery, work);
        }
        if watch.as_ref().is_some_and(|watch| watch.is_cancelled(context)) {
            let dropped = in_runtime(core, || {
                running.clear();
                Ok(())
            });
            let error = dropped.err().unwrap_or_else(HandlerError::closed);
            delivery.calls.outcome.fail(&steps[0], error);
            return Poll::Ready(());
        }
        while let Poll::Ready(ended) = running.poll_next_unpin(context) {
            let Some((index, result)) = ended else { return Poll::Ready(()) };
            watch.iter().for_each(|watch| watch.note_end(index));
            result.unwrap_or_else(|error| delivery.calls.outcome.fail(&steps[index], error));
        }
        suspend(delivery, &steps[0]);
        Poll::Pending
    })
    .await;
}

fn isolated(
    core: &Core,
    future: HandlerFuture<'_>,
    span: Span,
) -> impl Future<Output = HandlerResult> {
    let mut suspended = Some(future);
    poll_fn(move |context| {
        let result = in_runtime(core, || {
            let (_entered, Some(mut future)) = (span.enter(), suspended.take()) else {
                return Ok(());
            };
            let Poll::Ready(result) = future.as_mut().poll(context) else {
                suspended = Some(future);
                return Ok(());
            };
            result
        });
        if suspended.is_some() { Poll::Pending } else { Poll::Ready(result) }
    })
}
