//! The one definition of whether a handler runs.

use kevent_api::backend::{Call, Instance};
use kevent_api::{Dispatchable, HandlerError, HandlerFuture};

use crate::exclusive::Turn;
use crate::hub::Hub;
use crate::lock::LockGuard;
use crate::registry::Entry;
use crate::route::{Route, Step};
use crate::tasks::Permit;

/// Whether the dispatch awaits async handlers.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Waiting {
    Yes,
    No,
}

pub(super) enum Verdict {
    Run,
    /// Removed, cancelled or filtered out.
    PassOver,
    /// `exclusive`, and running.
    Busy,
    /// Local to another thread, where it will get a copy.
    Queued,
}

/// What a handler holds while it runs. It is filled in place, as moving it costs more than a call.
#[derive(Default)]
pub(super) struct Pass<'a> {
    lock: Option<LockGuard<'a>>,
    turn: Option<Turn>,
    listener: Option<Instance>,
    /// Set for an async handler that nobody waits for.
    pub task: Option<Permit>,
}

impl Pass<'_> {
    /// Hands what is kept across awaits over to the handler's future. No future borrows a locked
    /// listener, so the lock is released here.
    pub fn hand_to<'f>(&mut self, future: HandlerFuture<'f>) -> HandlerFuture<'f> {
        self.lock = None;
        match (self.turn.take(), self.listener.take()) {
            (None, None) => future,
            holds => Box::pin(async move {
                let _holds = holds;
                future.await
            }),
        }
    }
}

impl Hub {
    /// The checks that look at the event. They can run user code.
    #[inline]
    pub(super) fn admit<'a>(
        &self,
        route: &Route,
        step: &'a Step,
        event: &dyn Dispatchable,
        call: &Call,
        waiting: Waiting,
        pass: &mut Pass<'a>,
    ) -> Result<Verdict, HandlerError> {
        let handler = step.entry.handler();
        if handler.is_retired()
            || (handler.config().ignores_cancelled() && route.is_cancelled(event))
            || !handler.accepts(route.view(step), event)
        {
            return Ok(Verdict::PassOver);
        }
        match step.entry.inbox() {
            Some(inbox) if !inbox.is_on_this_thread() => {
                inbox.send(self, &step.entry, event, call).map(|()| Verdict::Queued)
            }
            _ => self.claim(&step.entry, waiting, pass),
        }
    }

    /// Takes what the call needs. `once` comes last, so that nothing else can waste it.
    #[inline]
    pub(super) fn claim<'a>(
        &self,
        entry: &'a Entry,
        waiting: Waiting,
        pass: &mut Pass<'a>,
    ) -> Result<Verdict, HandlerError> {
        let handler = entry.handler();
        if let Some(listener) = entry.record.weak() {
            let Some(pinned) = listener.pin() else { return Ok(Verdict::PassOver) };
            pass.listener = Some(pinned);
        }
        let is_detached = waiting == Waiting::No && handler.info().is_async();
        if is_detached && handler.needs_waiting() {
            return Err(HandlerError::needs_waiting());
        }
        if let Some(gate) = entry.gate() {
            let Some(turn) = gate.try_enter() else { return Ok(Verdict::Busy) };
            pass.turn = Some(turn);
        }
        if is_detached {
            pass.task = Some(self.task_permit()?);
        }
        if let Some(lock) = entry.lock() {
            pass.lock = Some(lock.enter().ok_or_else(HandlerError::reentrant)?);
        }

        // It may have been removed while this call waited for the lock.
        let is_once = handler.config().is_once();
        let is_removed = if is_once { !handler.retire() } else { handler.is_retired() };
        if is_removed {
            return Ok(Verdict::PassOver);
        }
        if is_once {
            self.edit(|registry, removed| registry.remove_entry(entry, removed));
        }
        Ok(Verdict::Run)
    }
}
