//! The one definition of whether a handler runs.

use std::sync::Arc;

use kevent_api::backend::{Call, EventType, Instance};
use kevent_api::{Dispatchable, FailureKind, HandlerError, HandlerFuture, HandlerResult};

use super::core::Core;
use crate::background::tracker::Permit;
use crate::ground::exclusive::GateGuard;
use crate::ground::lock::LockGuard;
use crate::route::plan::Route;
use crate::route::record::{Entry, LocalInbox, QueuedCall};
use crate::route::step::Step;

pub(super) enum Verdict {
    Run,
    /// Removed, cancelled or filtered out.
    PassOver,
    /// `exclusive`, and running.
    Busy,
}

/// What a handler holds while it runs. It is filled in place, as moving it costs more than a call.
#[derive(Default)]
pub(super) struct Claims<'a> {
    lock: Option<LockGuard<'a>>,
    gate: Option<GateGuard>,
    listener: Option<Instance>,
    /// Set for an async handler that nobody waits for.
    pub task: Option<Permit>,
}

impl Claims<'_> {
    /// Hands what is kept across awaits over to the handler's future. No future borrows a locked
    /// listener, so the lock is released here.
    pub fn hand_to<'f>(&mut self, future: HandlerFuture<'f>) -> HandlerFuture<'f> {
        self.lock = None;
        match (self.gate.take(), self.listener.take()) {
            (None, None) => future,
            holds => Box::pin(async move {
                let _holds = holds;
                future.await
            }),
        }
    }
}

/// Whether the handler's options let it have this event. That can run user code.
#[inline]
pub(super) fn wants(route: &Route, step: &Step, event: &dyn Dispatchable) -> bool {
    let handler = step.entry.handler();
    let is_vetoed = || handler.config().ignores_cancelled() && route.is_cancelled(event);
    !handler.is_retired() && !is_vetoed() && handler.accepts(route.view(step), event)
}

/// Takes what the call needs. `once` comes last, so that nothing else can waste it.
#[inline]
pub(super) fn claim<'a>(
    core: &Core,
    entry: &'a Entry,
    is_awaited: bool,
    claims: &mut Claims<'a>,
) -> Result<Verdict, HandlerError> {
    let handler = entry.handler();
    if let Some(listener) = entry.record.weak() {
        let Some(pinned) = listener.pin() else { return Ok(Verdict::PassOver) };
        claims.listener = Some(pinned);
    }
    let is_detached = !is_awaited && handler.info().is_async();
    if is_detached && handler.needs_waiting() {
        return Err(HandlerError::needs_waiting());
    }
    if let Some(gate) = entry.gate() {
        let Some(entered) = gate.try_enter() else { return Ok(Verdict::Busy) };
        claims.gate = Some(entered);
    }
    if is_detached {
        claims.task = Some(core.tracker.task_permit()?);
    }
    if let Some(lock) = entry.lock() {
        claims.lock = Some(lock.enter().ok_or_else(HandlerError::reentrant)?);
    }

    // It may have been removed while this call waited for the lock.
    let is_once = handler.config().is_once();
    let is_removed = if is_once { !handler.retire() } else { handler.is_retired() };
    if is_removed {
        return Ok(Verdict::PassOver);
    }
    if is_once {
        core.registry.remove_entry(entry);
    }
    Ok(Verdict::Run)
}

/// Queues a copy of `event` for a handler that is local to another thread.
pub(super) fn queue(
    core: &Core,
    inbox: &Arc<LocalInbox>,
    entry: &Entry,
    event: &dyn Dispatchable,
    call: &Call,
) -> HandlerResult {
    let live = Call::new(call.location());
    inbox.send(QueuedCall {
        event: copy_for(entry, event)?,
        entry: entry.clone(),
        call: if call.is_sticky() { live.replayed() } else { live },
        _permit: core.tracker.copy_permit()?,
    })
}

fn copy_for(
    entry: &Entry,
    event: &dyn Dispatchable,
) -> Result<Box<dyn Dispatchable>, HandlerError> {
    let handler = entry.handler();
    let copier = EventType::of_value(event).copier().or(handler.info().copier());
    let obstacle = if handler.info().is_mutating() {
        "takes the event by `&mut`: its writes to a copy would be lost. Take it by `&`"
    } else if handler.needs_waiting() {
        "is `awaited`: no dispatch waits for a copy. Remove `awaited`"
    } else if let Some(copy) = copier.and_then(|copier| copier.copy(event)) {
        return Ok(copy);
    } else {
        "needs a copy of the event. Derive `Clone` (and for a generic event add `#[event(clone)]`)"
    };
    let message =
        format!("it is local to another thread, and {obstacle}, or dispatch on that thread");
    Err(HandlerError::of_kind(FailureKind::WrongThread, message))
}
