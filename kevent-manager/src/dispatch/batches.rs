//! Running a batch, which goes on by itself until a handler needs the manager.

use kevent_api::backend::{Call, CallContext, Halt, Progress, Report};

use super::core::Core;
use crate::ground::panics::{Panic, attempt};
use crate::ground::sync::thread_token;

pub(crate) enum Interruption {
    Halt(Halt),
    Panic(Panic),
}

/// How far a route has got on batches alone.
pub(crate) struct Stop {
    /// The index of the stage that has not ended.
    pub stage: usize,
    /// The handlers that the stages before it called.
    pub called: usize,
    pub progress: Progress,
    pub result: Result<(), Interruption>,
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn context<'a>(core: &Core, call: &'a Call) -> CallContext<'a> {
    CallContext::new(call).on_thread(thread_token(), core.needs_fence)
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn run(batch: impl FnOnce() -> Result<(), Halt>) -> Result<(), Interruption> {
    attempt(batch).map_err(Interruption::Panic)?.map_err(Interruption::Halt)
}

/// Adds a stage to the handlers `called` before it, unless one was interrupted or found removed.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn outcome(
    stage: usize,
    called: usize,
    progress: Progress,
    result: Result<(), Interruption>,
) -> Result<usize, Stop> {
    match result {
        Ok(()) if progress.retired() == 0 => Ok(called + progress.called()),
        result => {
            std::hint::cold_path();
            Err(Stop { stage, called, progress, result })
        }
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn report(called: usize) -> Report {
    let mut report = Report::default();
    report.add_delivered(called);
    report
}
