//! Panics become errors, and errors reach the exception handler.

use std::any::Any;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::{Context, Poll};

use kevent_api::backend::{EventType, Report};
use kevent_api::{Failure, FailureKind, HandlerError, HandlerFuture, HandlerResult};

use super::nesting;
use crate::hub::Hub;

/// Runs user code, and turns its panic into an error.
pub(crate) fn catch<R>(code: impl FnOnce() -> Result<R, HandlerError>) -> Result<R, HandlerError> {
    catch_unwind(AssertUnwindSafe(code)).unwrap_or_else(|payload| Err(panic_error(payload)))
}

/// Polls a handler's future, and turns its panic into an error.
pub(crate) fn catch_future(
    future: &mut HandlerFuture<'_>,
    context: &mut Context<'_>,
) -> Poll<HandlerResult> {
    catch(|| Ok(future.as_mut().poll(context))).unwrap_or_else(|error| Poll::Ready(Err(error)))
}

#[cold]
fn panic_error(payload: Box<dyn Any + Send>) -> HandlerError {
    let text = payload.downcast_ref::<&str>().copied();
    let text = text.or_else(|| payload.downcast_ref::<String>().map(String::as_str));
    HandlerError::of_kind(FailureKind::Panic, text.unwrap_or("a panic without a text").to_owned())
}

impl Hub {
    /// Like [`catch`], unless an invoker wants panics to unwind.
    #[inline(always)]
    pub fn isolate<R>(
        &self,
        code: impl FnOnce() -> Result<R, HandlerError>,
    ) -> Result<R, HandlerError> {
        catch_unwind(AssertUnwindSafe(code)).unwrap_or_else(|payload| Err(self.caught(payload)))
    }

    #[cold]
    fn caught(&self, payload: Box<dyn Any + Send>) -> HandlerError {
        if !self.settings.isolates_panics {
            std::panic::resume_unwind(payload);
        }
        panic_error(payload)
    }

    pub(super) async fn isolate_future(&self, mut future: HandlerFuture<'_>) -> HandlerResult {
        poll_fn(|context| self.isolate(|| Ok(future.as_mut().poll(context)))?).await
    }

    /// Tells the exception handler.
    pub fn announce(&self, failure: &Failure) {
        let Some(handler) = &self.settings.exception_handler else {
            return log::error!("{failure}");
        };
        let heard = catch(|| {
            handler(failure);
            Ok(())
        });
        if let Err(panic) = heard {
            log::error!("the exception handler panicked: {panic}. It was told: {failure}");
        }
    }

    /// Tells the exception handler of something that was refused. If it reacts by asking for more
    /// of the same, that second refusal is only logged, or the two would never stop.
    pub fn announce_refusal(&self, failure: &Failure) {
        if nesting::unless_refusing(|| self.announce(failure)).is_none() {
            log::error!("{failure}");
        }
    }

    #[cold]
    pub fn refuse_dispatch(&self, event_type: &EventType, error: HandlerError) -> Report {
        let failure = Failure::of_dispatch(event_type.name(), error);
        self.announce_refusal(&failure);
        let mut report = Report::default();
        report.add_failure(failure);
        report
    }
}
