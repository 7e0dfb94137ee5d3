//! Copies of the event whose sender waits, and those for a handler that is local to another thread.

use std::sync::Arc;

use kevent_api::backend::{Projection, Report, Ticket};
use kevent_api::{Dispatchable, EventConfiguration, FailureKind, HandlerError, HandlerResult};

use super::admit::{Candidate, Claims, Verdict};
use crate::background::queue::Answer;
use crate::background::receipt::{Patience, Receipt};
use crate::background::tracker::{Applicant, Permit};
use crate::route::record::{LocalInbox, QueuedCall};
use crate::route::step::Step;

/// What a dispatch waits for, or has waited for. Most have nothing, and so this is out of line.
#[derive(Default)]
pub(super) struct Waits {
    pub copies: Vec<Pending>,
    /// Room among the tasks, for the next step.
    pub granted: Option<Permit>,
}

/// A copy whose sender waits.
pub(super) struct Pending {
    receipt: Receipt<Answer>,
    /// Has the handler's name, and does not keep its listener alive.
    pub config: EventConfiguration,
}

impl Pending {
    /// Counts the answer. A handler's own failure has been announced already.
    pub async fn settle(&mut self, report: &mut Report) -> HandlerResult {
        match (&mut self.receipt).await {
            Some(Answer::Queued) => report.add_queued(),
            Some(Answer::Called(failure)) => {
                report.add_delivered(1);
                failure.into_iter().for_each(|failure| report.add_failure(failure));
            }
            None => {
                let message = "its copy of the event was dropped while this call waited: its \
                               listener was removed, or its manager or executor has stopped";
                return Err(HandlerError::of_kind(FailureKind::Closed, message));
            }
        }
        Ok(())
    }
}

impl Candidate<'_, '_> {
    pub fn queue_locally(
        self,
        inbox: &Arc<LocalInbox>,
        (event, view): (&dyn Dispatchable, &Projection),
        waits: &mut Option<Box<Waits>>,
        claims: &mut Claims<'_>,
    ) -> Result<Verdict, HandlerError> {
        let (core, entry, handler) = (self.core, &self.step.entry, &self.step.handler);
        let wrong_thread = |obstacle| {
            let message = format!(
                "it is local to another thread, and {obstacle}, or dispatch on that thread"
            );
            HandlerError::of_kind(FailureKind::WrongThread, message)
        };
        handler.check_loans(&[])?;
        if handler.info().is_mutating() {
            return Err(wrong_thread(
                "takes the event by `&mut`: its writes to a copy would be lost. Take it by `&`",
            ));
        }
        if handler.needs_waiting() {
            return Err(wrong_thread(
                "is `awaited`: no dispatch waits for a copy. Remove `awaited`",
            ));
        }
        let (event, _) =
            handler.copy_event(view, event, None).ok_or_else(|| wrong_thread(NEEDS_COPY))?;
        let (call, permit) =
            (self.call.fresh(), core.tracker.permit(Applicant::Copy, handler.name())?);
        if !self.arrives_in_time(claims) {
            return Ok(Verdict::PassOver);
        }
        let queued = |reply| QueuedCall { entry: entry.clone(), event, call, permit, reply };
        // Only room can slow a bridge down, since nobody awaits the copies of a local scope.
        let receipt = inbox.send(self.patience == Patience::ForRoom || self.is_received, queued)?;
        // Whoever removed the listener just now has missed this copy.
        if handler.is_retired() && !entry.record.is_registered() {
            entry.record.discard_calls(&core.reporter);
        }
        Ok(verdict(self.step, receipt, waits))
    }
}

/// The verdict on a copy that a queue has taken. With a receipt, its sender is to wait.
pub(super) fn verdict(
    step: &Step,
    receipt: Option<Receipt<Answer>>,
    waits: &mut Option<Box<Waits>>,
) -> Verdict {
    let Some(receipt) = receipt else { return Verdict::Queued };
    let pending = Pending { receipt, config: step.handler.config().clone() };
    waits.get_or_insert_default().copies.push(pending);
    Verdict::Awaited
}

pub(super) const NEEDS_COPY: &str =
    "needs a copy of the event. Derive `Clone` (and for a generic event add `#[event(clone)]`)";
