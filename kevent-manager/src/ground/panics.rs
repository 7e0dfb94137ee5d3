//! Panics in user code become errors.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use kevent_api::{FailureKind, HandlerError};

/// A panic that has been caught.
pub(crate) struct Panic(Box<dyn Any + Send>);

impl Panic {
    /// An error if `isolates`. An invoker can ask for the panics of handlers to unwind instead.
    #[cold]
    pub fn settle(self, isolates: bool) -> HandlerError {
        if !isolates {
            resume_unwind(self.0);
        }
        panic_error(self.0)
    }
}

#[inline(always)]
pub(crate) fn attempt<R>(code: impl FnOnce() -> R) -> Result<R, Panic> {
    catch_unwind(AssertUnwindSafe(code)).map_err(Panic)
}

/// Runs user code, and turns its panic into an error.
#[inline]
pub(crate) fn catch<R>(code: impl FnOnce() -> R) -> Result<R, HandlerError> {
    attempt(code).map_err(|panic| panic.settle(true))
}

#[cold]
fn panic_error(payload: Box<dyn Any + Send>) -> HandlerError {
    let text = payload.downcast_ref::<&str>().copied();
    let text = text.or_else(|| payload.downcast_ref::<String>().map(String::as_str));
    let text = text.unwrap_or("a panic without a text").to_owned();
    // The payload's own `Drop` can panic, and so could that of the next.
    if let Err(next) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
        std::mem::forget(next);
    }
    HandlerError::of_kind(FailureKind::Panic, text)
}
