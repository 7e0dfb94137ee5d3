//! Panics in user code become errors.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use kevent_api::{FailureKind, HandlerError};

/// Runs user code, and turns its panic into an error.
pub(crate) fn catch<R>(code: impl FnOnce() -> R) -> Result<R, HandlerError> {
    catch_unwind(AssertUnwindSafe(code)).map_err(panic_error)
}

/// Like [`catch`], if `isolates`: an invoker can ask for the panics of handlers to unwind.
#[inline(always)]
pub(crate) fn isolate<R>(
    isolates: bool,
    code: impl FnOnce() -> Result<R, HandlerError>,
) -> Result<R, HandlerError> {
    catch_unwind(AssertUnwindSafe(code)).unwrap_or_else(|payload| Err(caught(isolates, payload)))
}

#[cold]
fn caught(isolates: bool, payload: Box<dyn Any + Send>) -> HandlerError {
    if !isolates {
        resume_unwind(payload);
    }
    panic_error(payload)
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
