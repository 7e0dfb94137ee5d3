//! The steps at which a dispatch waits for something other than a handler's own future: for room,
//! or for a mailbox to answer.

use kevent_api::{Dispatchable, HandlerError};

use super::admit::{Asked, Verdict};
use super::copies::Pending;
use super::delivery::Delivery;
use crate::background::tracker::{self, Grant};
use crate::ground::lineage::WorkId;
use crate::route::step::Step;

/// Runs one step. The handler, if it runs here at all, is lent nothing.
pub(super) async fn step<'a>(
    delivery: &mut Delivery<'a>,
    work: Option<WorkId>,
    step: &'a Step,
    event: &mut dyn Dispatchable,
) {
    let mut asked = Asked::No;
    if step.starts_task() && !is_away(step) {
        match wait_for_room(delivery, work, step, event).await {
            Ok(true) => asked = Asked::Yes,
            Ok(false) => return,
            Err(error) => return delivery.calls.outcome.fail(step, error),
        }
    }
    delivery.calls.step(step, event, &mut [], asked);
    delivery.calls.waits.iter_mut().for_each(|waits| waits.granted = None);
    if let Some(pending) = delivery.calls.take_pending() {
        settle(delivery, work, step, pending).await;
    }
}

/// Whether its handler belongs to a local scope of another thread.
pub(super) fn is_away(step: &Step) -> bool {
    step.entry.inbox().is_some_and(|inbox| !inbox.is_on_this_thread())
}

/// Waits for the answer to a copy.
pub(super) async fn settle<'a>(
    delivery: &mut Delivery<'a>,
    work: Option<WorkId>,
    step: &'a Step,
    mut pending: Pending,
) {
    suspend(delivery, step);
    let result = pending.settle(&mut delivery.calls.outcome.report).await;
    resume(delivery, work);
    result.unwrap_or_else(|error| delivery.calls.outcome.fail(step, error));
}

/// False if the handler does not want the event, and so needs none.
async fn wait_for_room<'a>(
    delivery: &mut Delivery<'a>,
    work: Option<WorkId>,
    step: &'a Step,
    event: &mut dyn Dispatchable,
) -> Result<bool, HandlerError> {
    let (core, calls) = (delivery.calls.outcome.core, &mut delivery.calls);
    if calls.outcome.has_stopped() {
        return Ok(false);
    }
    let verdict = core.isolate(|| Ok(calls.screen(step, event, Asked::No)))?;
    if verdict != Verdict::Run {
        return Ok(calls.outcome.note(step, verdict));
    }
    let permit = match core.tracker.permit_in_turn(step.handler.name())? {
        Grant::Now(permit) => permit,
        Grant::Later(receipt) => {
            suspend(delivery, step);
            let promise = receipt.await.unwrap_or_else(|| Err(HandlerError::closed()));
            resume(delivery, work);
            tracker::recursion(step.handler.name()).inspect(|it| it.note_try(promise.is_err()));
            promise?.redeem()?
        }
    };
    delivery.calls.waits.get_or_insert_default().granted = Some(permit);
    Ok(true)
}

pub(super) fn suspend<'a>(delivery: &mut Delivery<'a>, at: &'a Step) {
    let outcome = &mut delivery.calls.outcome;
    outcome.loss.after_running(&outcome.core.lifecycle);
    delivery.awaited = Some(at);
}

pub(super) fn resume(delivery: &mut Delivery<'_>, work: Option<WorkId>) {
    let outcome = &mut delivery.calls.outcome;
    outcome.loss.after_suspension(&outcome.core.lifecycle);
    delivery.calls.cut_short_if_closed(work);
    delivery.awaited = None;
}
