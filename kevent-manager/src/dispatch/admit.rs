//! The one definition of whether a handler runs.

use std::sync::Arc;

use kevent_api::backend::{Call, Instance, Loan, Projection};
use kevent_api::{Dispatchable, HandlerError, HandlerFuture};

use super::core::Core;
use crate::background::refusals;
use crate::background::tracker::{Applicant, Permit};
use crate::ground::exclusive::GateGuard;
use crate::ground::lock::{self, LockGuard};
use crate::registry::arrivals::{Arrival, Arrivals, ReplayGuard};
use crate::room::receipt::Patience;
use crate::route::record::LocalCall;
use crate::route::step::{Step, need};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Run,
    /// Cancelled, filtered out, paused, or an outdated replay.
    PassOver,
    Removed,
    /// `exclusive`, and running.
    Busy,
    /// It will get a copy, in its mailbox or on its own thread.
    Queued,
    /// The same, but the sender waits, and counts it by the answer.
    Awaited,
}

/// Whether a handler has been asked if it wants the event, and does. A filter sees each event once.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Asked {
    Yes,
    No,
}

/// The first look, which takes nothing.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn screen(
    Step { handler, .. }: &Step,
    (event, view): (&dyn Dispatchable, &Projection),
    asked: Asked,
) -> Verdict {
    if handler.is_retired() {
        Verdict::Removed
    } else if !handler.is_paused() && (asked == Asked::Yes || handler.wants(view, event)) {
        Verdict::Run
    } else {
        Verdict::PassOver
    }
}

/// The turn of a sticky event that others of its type may overtake.
pub(super) struct Turn {
    pub arrivals: Arc<Arrivals>,
    pub number: u64,
}

/// One event that asks for one handler.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a, 'd> {
    pub core: &'d Core,
    pub step: &'a Step,
    pub call: &'d Call,
    pub turn: Option<&'d Turn>,
    /// It awaits its handlers, and comes from outside a manager that is stopping.
    pub is_outsider: bool,
    pub is_received: bool,
    pub patience: Patience,
}

/// What a handler holds while it runs. It is filled in place, as moving it costs more than a call.
#[derive(Default)]
pub(super) struct Claims<'a> {
    pub lock: Option<LockGuard<'a>>,
    gate: Option<GateGuard<'a>>,
    listener: Option<Instance>,
    local: Option<LocalCall<'a>>,
    replay: Option<ReplayGuard>,
    /// Set for an async handler that nobody waits for.
    pub task: Option<Permit>,
}

impl Claims<'_> {
    /// Hands what is kept across awaits over to the handler's future.
    #[inline]
    pub fn hand_to<'f>(&mut self, future: HandlerFuture<'f>) -> HandlerFuture<'f> {
        self.local = None;
        if self.gate.is_none() && self.listener.is_none() {
            return future;
        }
        let holds = (self.gate.take().map(GateGuard::into_owned), self.listener.take());
        Box::pin(async move {
            let _holds = holds;
            future.await
        })
    }
}

impl<'a> Candidate<'a, '_> {
    /// Takes what the call needs, which is within `MAY_NEED`; the compiler leaves the rest out.
    /// `once` comes last, so that nothing else can waste it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn claim<const MAY_NEED: u16>(
        self,
        is_awaited: bool,
        loans: &[Loan<'_>],
        claims: &mut Claims<'a>,
    ) -> Result<Verdict, HandlerError> {
        let (core, Step { entry, handler, .. }) = (self.core, self.step);
        let needs = |need| MAY_NEED & need != 0 && self.step.has(need);
        if needs(need::WEAK) {
            claims.listener = entry.record.weak().and_then(Instance::pin);
            if claims.listener.is_none() {
                return Ok(Verdict::PassOver);
            }
        }
        if needs(need::LOAN) {
            handler.check_loans(loans)?;
        }
        let is_detached = !is_awaited && needs(need::FUTURE);
        if is_detached && handler.needs_waiting() {
            return Err(HandlerError::needs_waiting());
        }
        if is_awaited && self.is_outsider {
            return Err(refusals::stopping());
        }
        if needs(need::GATE)
            && let Some(gate) = entry.gate()
        {
            let Some(entered) = gate.try_enter() else { return Ok(Verdict::Busy) };
            claims.gate = Some(entered);
        }
        if is_detached && claims.task.is_none() {
            claims.task = Some(core.tracker.permit(Applicant::Handler, handler.name())?);
        }
        if needs(need::LOCK)
            && let Some(lock) = entry.lock()
        {
            claims.lock = Some(lock::enter(lock).ok_or_else(HandlerError::reentrant)?);
        }
        if MAY_NEED & need::TURN != 0 && !self.arrives_in_time(claims) {
            return Ok(Verdict::PassOver);
        }

        // It may have been paused or removed while its filter ran, or this call waited for the lock.
        if handler.is_paused() {
            return Ok(Verdict::PassOver);
        }
        let is_once = needs(need::ONCE);
        let is_removed = if is_once { !handler.retire() } else { handler.is_retired() };
        if is_removed {
            return Ok(Verdict::Removed);
        }
        if needs(need::THREAD) {
            claims.local = entry.record.enter_local();
        }
        if is_once {
            core.registry.remove_entry(entry);
        }
        Ok(Verdict::Run)
    }

    /// False for a replay that a newer event has overtaken.
    #[inline]
    pub fn arrives_in_time(self, claims: &mut Claims<'_>) -> bool {
        let Some(Turn { arrivals, number }) = self.turn else { return true };
        match arrivals.arrive(self.step.number, *number, self.call.is_sticky()) {
            Arrival::Live => {}
            Arrival::Replay(guard) => claims.replay = Some(guard),
            Arrival::Outdated => return false,
        }
        // Whoever removed the handler just now has missed the note of this arrival.
        if self.step.handler.is_retired() {
            arrivals.forget_handler(self.step.number);
        }
        true
    }
}
