//! How events leave a manager for another process, and come in from one.

use super::{
    DispatchConfig, Dispatched, EventManager, EventManagerExt, Registrar, Registration, Submission,
};
use crate::handler::{Call, Closure};
use crate::{Dispatchable, EventConfiguration, HandlerFuture, Lend, RegisterError};

/// What the dispatcher of an event will wait for at an [outlet](open_outlet).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wait {
    /// `dispatch` and `post`. Take the event at once, or fail with `Overloaded`.
    Never,
    /// `send`. End when the event has a place.
    ForRoom,
    /// `dispatch_async`. End when the event has arrived.
    ForEnd,
}

/// Registers an *outlet*: an async handler that passes events on through a queue of its own.
///
/// `send` awaits it as `dispatch_async` does, so it can slow a producer down. An event that came in
/// through [`receive`] passes it by, and is dead if nothing else handles it.
#[track_caller]
pub fn open_outlet<E: Dispatchable>(
    registrar: &(impl Registrar + ?Sized),
    config: EventConfiguration,
    pass_on: impl Fn(&E, Wait) -> HandlerFuture<'static> + Send + Sync + 'static,
) -> Result<Registration, RegisterError> {
    let closure = Closure::outlet(move |event, call: &Call| pass_on(event, call.wait()));
    Registration::of_closure(registrar, Submission::of_closure(config, closure)?)
}

/// `dispatch_async_in` for an event from another process. It reaches no [outlet](open_outlet); what
/// its handlers dispatch or post does.
///
/// It is the manager's own work: every shutdown waits for it, and `close()` cancels it. It waits for
/// room in local scopes, and its posts are lent nothing.
#[track_caller]
pub fn receive<E: Dispatchable>(
    manager: &dyn EventManager,
    lent: impl Lend + Send,
    event: E,
) -> impl Future<Output = Dispatched<E>> + Send {
    manager.dispatch_async_in_with(lent, event, DispatchConfig::received())
}
