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

pub(super) enum Verdict<'a> {
    Run(Pass<'a>),
    /// Removed, cancelled or filtered out.
    PassOver,
    /// `exclusive`, and running.
    Busy,
    /// Local to another thread, where it will get a copy.
    Queued,
}

/// What a handler holds while it runs.
pub(super) struct Pass<'a> {
    _lock: Option<LockGuard<'a>>,
    holds: Holds,
    /// Set for an async handler that nobody waits for.
    pub task: Option<Permit>,
}

/// The part of a [`Pass`] that is kept across awaits.
pub(super) struct Holds {
    turn: Option<Turn>,
    listener: Option<Instance>,
}

impl Pass<'_> {
    /// No future borrows a locked listener, so the lock is needed only to create one.
    pub fn unlock(self) -> Holds {
        self.holds
    }
}

impl Holds {
    /// `future`, with these holds released when it ends or is dropped.
    pub fn during(self, future: HandlerFuture<'_>) -> HandlerFuture<'_> {
        if self.turn.is_none() && self.listener.is_none() {
            return future;
        }
        Box::pin(async move {
            let _holds = self;
            future.await
        })
    }
}

impl Hub {
    /// The checks that look at the event. They can run user code.
    pub(super) fn admit<'a>(
        &self,
        route: &Route,
        step: &'a Step,
        event: &dyn Dispatchable,
        call: &Call,
        waiting: Waiting,
    ) -> Result<Verdict<'a>, HandlerError> {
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
            _ => self.claim(&step.entry, waiting),
        }
    }

    /// Takes what the call needs. `once` comes last, so that nothing else can waste it.
    pub(super) fn claim<'a>(
        &self,
        entry: &'a Entry,
        waiting: Waiting,
    ) -> Result<Verdict<'a>, HandlerError> {
        let handler = entry.handler();
        let listener = match entry.record.weak().map(Instance::pin) {
            Some(None) => return Ok(Verdict::PassOver),
            pinned => pinned.flatten(),
        };
        let is_detached = handler.info().is_async() && waiting == Waiting::No;
        if is_detached && handler.needs_waiting() {
            return Err(HandlerError::needs_waiting());
        }
        let turn = match entry.gate().map(|gate| gate.try_enter()) {
            Some(None) => return Ok(Verdict::Busy),
            turn => turn.flatten(),
        };
        let task = is_detached.then(|| self.task_permit()).transpose()?;
        let lock = entry
            .lock()
            .map(|lock| lock.enter().ok_or_else(HandlerError::reentrant))
            .transpose()?;

        // It may have been removed while this call waited for the lock.
        let is_once = handler.config().is_once();
        let is_removed = if is_once { !handler.retire() } else { handler.is_retired() };
        if is_removed {
            return Ok(Verdict::PassOver);
        }
        if is_once {
            self.edit(|registry, removed| registry.remove_entry(entry, removed));
        }
        Ok(Verdict::Run(Pass { _lock: lock, holds: Holds { turn, listener }, task }))
    }
}
