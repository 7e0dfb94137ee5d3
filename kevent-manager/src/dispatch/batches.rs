//! Running a batch, which goes on by itself until a handler needs the manager.

use kevent_api::backend::{Call, CallContext, Halt, Progress};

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

#[inline(always)]
pub(crate) fn context<'a>(core: &Core, call: &'a Call) -> CallContext<'a> {
    CallContext::new(call).on_thread(thread_token(), core.needs_fence)
}

#[inline(always)]
pub(super) fn run(batch: impl FnOnce() -> Result<(), Halt>) -> Result<(), Interruption> {
    attempt(batch).map_err(Interruption::Panic)?.map_err(Interruption::Halt)
}

/// Runs one stage, after stages that have called `called` handlers. Returns the new sum, unless a
/// handler was interrupted or found removed.
#[inline(always)]
pub(crate) fn try_stage(
    stage: usize,
    called: usize,
    batch: impl FnOnce(&mut Progress) -> Result<(), Halt>,
) -> Result<usize, Stop> {
    let mut progress = Progress::default();
    let result = run(|| batch(&mut progress));
    if result.is_err() || progress.retired() > 0 {
        return Err(Stop { stage, called, progress, result });
    }
    Ok(called + progress.called())
}
