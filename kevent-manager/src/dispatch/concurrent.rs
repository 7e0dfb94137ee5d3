//! Handlers that a dispatch awaits side by side.

use std::collections::BTreeSet;
use std::future::poll_fn;
use std::sync::atomic::{AtomicUsize, Ordering};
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

/// After this many handlers have suspended in one poll, the dispatch yields.
///
/// All handlers share the cooperative budget of one Tokio task. Once that is spent, each of them
/// suspends at once and is woken again. Polling them all each time would take quadratic time.
const MAX_SUSPENSIONS: usize = 128;

/// Runs steps that [can overlap](crate::route::plan::Route::overlapping), each to its end.
pub(super) async fn run<'a>(
    delivery: &mut Delivery<'a>,
    work: Option<WorkId>,
    steps: &'a [Step],
    (event, call, lent): (&mut dyn Dispatchable, &Call, Lent<'_>),
) {
    let (core, calls) = (delivery.calls.outcome.core, &mut delivery.calls);
    if calls.outcome.has_stopped() {
        return;
    }
    // A failure stops the handlers after the group, and none within it.
    let fail_fast = std::mem::take(&mut calls.outcome.fail_fast);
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
    calls.outcome.fail_fast = fail_fast;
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
    let suspensions = &AtomicUsize::new(0);
    let (mut running, mut unfinished) = (FuturesUnordered::new(), BTreeSet::new());
    for (index, (future, span)) in started {
        names[index] = Some(steps[index].handler.config().clone());
        unfinished.insert(index);
        running.push(async move { (index, isolated(core, future, span, suspensions).await) });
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
        suspensions.store(0, Ordering::Relaxed);
        while let Poll::Ready(ended) = running.poll_next_unpin(context) {
            let Some((index, result)) = ended else { return Poll::Ready(()) };
            unfinished.remove(&index);
            watch.iter().for_each(|watch| watch.note_end(index));
            result.unwrap_or_else(|error| delivery.calls.outcome.fail(&steps[index], error));
        }
        suspend(delivery, &steps[unfinished.first().copied().unwrap_or(0)]);
        Poll::Pending
    })
    .await;
}

/// `suspensions` counts the handlers that have suspended in this poll of the dispatch.
fn isolated(
    core: &Core,
    future: HandlerFuture<'_>,
    span: Span,
    suspensions: &AtomicUsize,
) -> impl Future<Output = HandlerResult> {
    let mut suspended = Some(future);
    poll_fn(move |context| {
        if suspensions.load(Ordering::Relaxed) >= MAX_SUSPENSIONS {
            // `FuturesUnordered` returns to the executor when futures wake themselves.
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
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
        suspensions.fetch_add(suspended.is_some().into(), Ordering::Relaxed);
        if suspended.is_some() { Poll::Pending } else { Poll::Ready(result) }
    })
}
