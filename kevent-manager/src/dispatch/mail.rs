//! Putting a copy of the event into a handler's mailbox.

use std::panic::Location;
use std::sync::Arc;

use kevent_api::backend::{Projection, Report, Request};
use kevent_api::{Dispatchable, FailureKind, HandlerError};

use super::admit::{self, Asked, Candidate, Claims, Verdict};
use super::copies::{self, NEEDS_COPY, Waits};
use super::core::Core;
use super::outcome::Outcome;
use super::runner;
use crate::background::mailbox::{Letter, Mailbox, Taken, mark};
use crate::background::spare;
use crate::ground::exclusive::GateGuard;
use crate::ground::reporter::Caller;
use crate::ground::{stack, trace};
use crate::room::receipt::Patience;
use crate::route::plan::Route;
use crate::route::step::{Step, need};

/// Sends along a route of [plain mail](Route::plain_mail), as most are that are sent to.
/// That needs no `Delivery`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn to_all(
    core: &Core,
    route: &Route,
    request: &mut Request<'_>,
    waits: &mut Option<Box<Waits>>,
) -> Report {
    let mut outcome = Outcome::new(core, route, Caller::Present);
    let (location, event) = (request.location(), &*request.event());
    for (step, mailbox) in route.steps.iter().zip(&route.plain_mail) {
        let seen = (event, route.view(step));
        let result = core.isolate(|| {
            let verdict = match admit::screen(step, seen, Asked::No) {
                Verdict::Run => {
                    let letter = letter(step, copy(step, seen)?, location, None);
                    put(core, step, mailbox, letter, Patience::ForRoom, waits)?
                }
                verdict => verdict,
            };
            outcome.note(step, verdict);
            Ok(())
        });
        result.unwrap_or_else(|error| outcome.fail(step, error));
    }
    outcome.finish()
}

impl Candidate<'_, '_> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn mail(
        self,
        mailbox: &Arc<Mailbox>,
        seen: (&dyn Dispatchable, &Projection),
        waits: &mut Option<Box<Waits>>,
        claims: &mut Claims<'_>,
    ) -> Result<Verdict, HandlerError> {
        let (step, is_awaited) = (self.step, self.patience == Patience::ForEnd);
        if step.has(need::LOAN) {
            copies::check_nothing_is_lent(&step.handler)?;
        }
        if !is_awaited && step.must_be_awaited() {
            return Err(needs_waiting(mailbox));
        }
        let gate = step.has(need::GATE).then(|| step.entry.gate()).flatten();
        let gate = match gate.map(|gate| gate.try_enter()) {
            Some(None) => return Ok(Verdict::Busy),
            entered => entered.flatten().map(GateGuard::into_owned),
        };
        let copy = copy(step, seen)?;
        if !self.arrives_in_time(claims) {
            return Ok(Verdict::PassOver);
        }
        let mut letter = letter(step, copy, self.call.location(), gate);
        letter.marks = if step.has(need::ONCE) { mark::ONCE } else { 0 }
            | if self.call.is_sticky() { mark::STICKY } else { 0 }
            | if is_awaited { mark::AWAITED } else { 0 }
            | if self.is_received { mark::RECEIVED } else { 0 };
        put(self.core, step, mailbox, letter, self.patience, waits)
    }
}

type Copied = (Box<dyn Dispatchable>, Projection);

#[cfg_attr(not(debug_assertions), inline(always))]
fn copy(
    step: &Step,
    (event, view): (&dyn Dispatchable, &Projection),
) -> Result<Copied, HandlerError> {
    step.handler.copy_event(view, event, spare::take()).ok_or_else(cannot_copy)
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn letter(
    Step { handler, entry, .. }: &Step,
    (event, view): Copied,
    location: &'static Location<'static>,
    gate: Option<GateGuard<'static>>,
) -> Letter {
    let span = trace::later(handler, || stack::chain().is_some());
    let rare = (gate.is_some() || !span.is_disabled()).then(|| Box::new((span, gate)));
    Letter { handler: entry.index, marks: 0, event, view, location, rare, reply: None }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn put(
    core: &Core,
    step: &Step,
    mailbox: &Arc<Mailbox>,
    letter: Letter,
    patience: Patience,
    waits: &mut Option<Box<Waits>>,
) -> Result<Verdict, HandlerError> {
    if letter.marks == 0
        && let Some(place) = mailbox.free_place(&core.lifecycle)
    {
        place.fill(letter);
        return Ok(Verdict::Queued);
    }
    put_otherwise(core, step, mailbox, letter, patience, waits)
}

/// For a mailbox that is idle, full or closed, a manager that is stopping, or a letter with marks.
#[inline(never)]
fn put_otherwise(
    core: &Core,
    step: &Step,
    mailbox: &Arc<Mailbox>,
    letter: Letter,
    patience: Patience,
    waits: &mut Option<Box<Waits>>,
) -> Result<Verdict, HandlerError> {
    let Some(Taken { runner, receipt }) = mailbox.push(letter, patience)? else {
        return Ok(Verdict::PassOver);
    };
    if let Some(permit) = runner {
        runner::start(core, &step.entry, permit)?;
    }
    Ok(copies::verdict(step, receipt, waits))
}

#[cold]
fn needs_waiting(mailbox: &Mailbox) -> HandlerError {
    if stack::background_work().is_none_or(|(_, queue)| queue != mailbox.node.id) {
        return HandlerError::needs_waiting();
    }
    let message =
        "it is `awaited`, and a handler cannot wait for its own mailbox. Remove `awaited`";
    HandlerError::of_kind(FailureKind::NeedsWaiting, message)
}

#[cold]
fn cannot_copy() -> HandlerError {
    HandlerError::of_kind(FailureKind::Unsupported, format!("it has a mailbox, and {NEEDS_COPY}"))
}
