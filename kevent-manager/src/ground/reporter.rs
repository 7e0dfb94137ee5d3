//! Failures reach the exception handler, or the log.

use std::error::Error;
use std::sync::atomic::{AtomicU32, Ordering};

use kevent_api::backend::EventType;
use kevent_api::{Dispatchable, Failure, FailureKind, HandlerError};
use log::Level;

use super::lineage::{Lineage, ManagerKey};
use super::output::{self, Contained};
use super::panics::catch;

pub(crate) type ExceptionHandler = Box<dyn Fn(&Failure) + Send + Sync>;

/// Whether anybody gets a failure back from a call.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Caller {
    Present,
    /// It gets them, but is not the program: they are [orphans](Reporter::orphan) in the end.
    Bridge,
    /// Tasks, posts, replays and queued copies have none.
    Absent,
}

pub(crate) struct Reporter {
    manager: ManagerKey,
    handler: Contained<Option<ExceptionHandler>>,
    /// A bit for each kind of refusal that has been written for the lack of a logger.
    hinted: AtomicU32,
}

impl Reporter {
    pub fn new(manager: ManagerKey, handler: Option<ExceptionHandler>) -> Self {
        Self { manager, handler: Contained(handler), hinted: AtomicU32::new(0) }
    }

    /// Tells the exception handler. If it answers a refusal with something that is refused again,
    /// that is only logged, or the two would never stop.
    pub fn announce(&self, failure: &Failure, caller: Caller) {
        let Some(handler) = &*self.handler else {
            if caller == Caller::Present && is_refusal(failure) {
                self.hint(failure);
            }
            return write(failure, caller);
        };
        let mut lineage = Lineage::here(self.manager);
        if is_refusal(failure) {
            if lineage.answers_refusal {
                return write(failure, caller);
            }
            lineage.answers_refusal = true;
        }
        let _entered = lineage.enter();
        if let Err(panic) = catch(|| handler(failure)) {
            output::tell(Level::Error, || {
                format!("the exception handler panicked: {panic}. It was told: {}", text(failure))
            });
        }
    }

    /// A refusal loses an event, and a first program looks neither at results nor at a log.
    fn hint(&self, failure: &Failure) {
        let bit = 1 << failure.kind() as u32;
        if log::max_level() < Level::Error
            && self.hinted.fetch_or(bit, Ordering::Relaxed) & bit == 0
        {
            let advice =
                "Only the first of its kind is shown: install a logger or an exception handler";
            output::tell(Level::Error, || format!("{}. {advice}", text(failure)));
        }
    }

    /// Announces a failure that no caller gets, and drops it.
    pub fn report(&self, failure: Failure) {
        self.announce(&failure, Caller::Absent);
        output::contain("dropping a handler's error", || drop(failure));
    }

    /// For a failure that was announced, and that no caller will look at after all.
    pub fn orphan(&self, failure: &Failure) {
        if self.handler.is_none() && log::max_level() < Level::Error {
            write(failure, Caller::Absent);
        }
    }

    /// Drops a copy of an event.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn discard_event(&self, event: Box<dyn Dispatchable>) {
        let event_type = EventType::of_value(&*event);
        if let Err(panic) = catch(|| drop(event)) {
            self.report_drop(event_type.name(), panic);
        }
    }

    /// Reports a panic in the `Drop` of an event, or of what held it.
    #[cold]
    pub fn report_drop(&self, event_type: &'static str, panic: HandlerError) {
        self.report(Failure::of_dispatch(event_type, in_drop(&panic)));
    }

    /// Drops a value that holds an event of the user's.
    pub fn discard(&self, event_type: &'static str, value: impl Sized) {
        if let Err(panic) = catch(|| drop(value)) {
            self.report_drop(event_type, panic);
        }
    }
}

/// The error for a panic in a `Drop`, which says so, as the handler itself is not at fault.
pub(crate) fn in_drop(panic: &HandlerError) -> HandlerError {
    HandlerError::of_kind(FailureKind::Panic, format!("{panic} (in a `Drop`)"))
}

/// What becomes of a failure without an exception handler.
pub(crate) fn write(failure: &Failure, caller: Caller) {
    match caller {
        Caller::Present | Caller::Bridge => output::log(Level::Error, || text(failure)),
        Caller::Absent => output::tell(Level::Error, || text(failure)),
    }
}

fn is_refusal(failure: &Failure) -> bool {
    !matches!(failure.kind(), FailureKind::Error | FailureKind::Panic)
}

/// With the causes that the error's own message leaves out. A chain of them may be a circle.
fn text(failure: &Failure) -> String {
    let with_causes = || {
        let causes = std::iter::successors(failure.source(), |&error| error.source());
        causes.take(16).map(ToString::to_string).fold(failure.to_string(), |text, cause| {
            if text.contains(&cause) { text } else { format!("{text}: {cause}") }
        })
    };
    catch(with_causes).unwrap_or_else(|panic| {
        let (handler, event_type) = (failure.handler(), failure.event_type());
        format!("handler `{handler}` failed on `{event_type}`, and its error's `Display` panicked: {panic}")
    })
}
