//! Why background work was not started.

use kevent_api::{FailureKind, HandlerError};

use crate::ground::chain::MAX_REFUSALS;

/// The error for async work from outside, once a shutdown has begun.
pub(crate) fn stopping() -> HandlerError {
    HandlerError::of_kind(
        FailureKind::Closed,
        "it was not started, because the manager is shutting down and takes no new async work. \
         Stop dispatching before `shutdown()`, or look at `is_stopping()`",
    )
}

pub(super) fn overloaded(limit: usize) -> HandlerError {
    let message = format!(
        "it was not started, because {limit} background tasks are unfinished. Slow the dispatcher \
         down with `send`, or raise `.max_tasks(n)`"
    );
    HandlerError::of_kind(FailureKind::Overloaded, message)
}

pub(super) fn spawn_overloaded(limit: usize) -> HandlerError {
    let message = format!(
        "its task was not started, because {limit} background tasks are unfinished, and spawning \
         cannot wait for room. Do the work in an async handler and feed that with `send`, or raise \
         `.max_tasks(n)`"
    );
    HandlerError::of_kind(FailureKind::Overloaded, message)
}

pub(super) fn overloaded_for_good(limit: usize) -> HandlerError {
    let cause = match limit {
        0 => "there are no places for background tasks".into(),
        _ => format!("daemons fill all {limit} places for background tasks, and need never end"),
    };
    let message = format!("it was not started, because {cause}. Raise `.max_tasks(n)`");
    HandlerError::of_kind(FailureKind::Overloaded, message)
}

pub(super) fn endless_recursion() -> HandlerError {
    let message = format!(
        "it was not started, because its background work keeps leading to itself, and has been \
         refused {MAX_REFUSALS} times. Look for a recursion that branches without end"
    );
    HandlerError::of_kind(FailureKind::TooDeep, message)
}
