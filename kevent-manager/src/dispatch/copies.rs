//! Copies of the event whose sender waits, and those for a handler that is local to another thread.

use std::sync::Arc;

use kevent_api::backend::{Handler, Projection, Report, Ticket};
use kevent_api::{Dispatchable, EventConfiguration, FailureKind, HandlerError, HandlerResult};

use super::admit::{Candidate, Claims, Verdict};
use crate::background::local_queue::{Arrival, Siblings};
use crate::background::tracker::{Applicant, Permit};
use crate::ground::lineage::NodeId;
use crate::ground::stack;
use crate::ground::trace::{self, Span};
use crate::room::receipt::{Answer, Patience, Receipt};
use crate::route::record::{LocalInbox, QueuedCall};
use crate::route::step::Step;

/// What a dispatch waits for, or has waited for. Most have nothing, and so this is out of line.
#[derive(Default)]
pub(super) struct Waits {
    pub copies: Vec<Pending>,
    /// Room among the tasks, for the next step.
    pub granted: Option<Permit>,
}

/// What the copies of one event for local scopes share.
#[derive(Clone, Copy, Default)]
pub(super) struct LocalCopies {
    event_number: Option<u64>,
    /// The scope in which the last copy has got a place.
    placed_in: Option<NodeId>,
    /// Whether a copy has had to wait for room.
    is_parked: bool,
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
            Some(Answer::Refused(error)) => return Err(error),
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
        (waits, earlier): (&mut Option<Box<Waits>>, &mut LocalCopies),
        claims: &mut Claims<'_>,
    ) -> Result<Verdict, HandlerError> {
        let (core, entry, handler) = (self.core, &self.step.entry, &self.step.handler);
        let wrong_thread = |obstacle| {
            let message = format!(
                "it is local to another thread, and {obstacle}, or dispatch on that thread"
            );
            HandlerError::of_kind(FailureKind::WrongThread, message)
        };
        check_nothing_is_lent(handler)?;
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
        let Some(counted) = entry.record.count_copy() else {
            let message = "its listener has just been drained";
            return Err(HandlerError::of_kind(FailureKind::Closed, message));
        };
        let event_number = *earlier.event_number.get_or_insert(permit.id.1);
        // Background work can lead to copies without end, whose spans must not nest.
        let is_nested = || !Span::current().is_disabled() && stack::chain().is_some();
        let span = if is_nested() { trace::root() } else { Span::current() };
        let copy = QueuedCall {
            entry: entry.clone(),
            event,
            call,
            event_number,
            span,
            _counted: counted,
            permit,
        };
        let siblings = match earlier.placed_in {
            _ if waits.as_ref().is_some_and(|waits| !waits.copies.is_empty())
                && earlier.is_parked =>
            {
                Siblings::Parked
            }
            Some(scope) if scope == inbox.node.id => Siblings::PlacedHere,
            _ => Siblings::Unknown,
        };
        // Only room can slow a bridge down, since nobody awaits the copies of a local scope.
        let can_wait = self.patience == Patience::ForRoom || self.is_received;
        let receipt = inbox.send(copy, Arrival { can_wait, siblings })?;
        earlier.is_parked |= receipt.is_some();
        earlier.placed_in = receipt.is_none().then_some(inbox.node.id);
        // Whoever has begun to drain the listener just now, or has removed it, has missed this copy.
        if receipt.is_some() && entry.record.is_draining() {
            inbox.let_parked_go_ahead();
        }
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

/// Fails if the handler needs a lent value, which a copy never has.
pub(super) fn check_nothing_is_lent(handler: &Handler) -> HandlerResult {
    handler.check_loans(&[]).map_err(|_| {
        let needed: Vec<_> =
            handler.info().lent_parameters().iter().map(|it| format!("`{it}`")).collect();
        let message = format!(
            "it needs {}, and gets a queued copy of the event, which is lent nothing. Make the \
             parameter an `Option`, or have it called directly: without a mailbox, and if it is \
             local, on its scope's thread",
            needed.join(", ")
        );
        HandlerError::of_kind(FailureKind::NotLent, message)
    })
}

pub(super) const NEEDS_COPY: &str =
    "needs a copy of the event. Derive `Clone` (and for a generic event add `#[event(clone)]`)";
