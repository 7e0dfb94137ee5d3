//! What has come of a dispatch so far.

use std::mem;

use kevent_api::backend::{Progress, Report};
use kevent_api::{Failure, FailureKind, HandlerError};

use super::admit::Verdict;
use super::core::Core;
use super::loss::Loss;
use crate::ground::reporter::Caller;
use crate::route::plan::Route;
use crate::route::step::{Step, need};

pub(super) struct Outcome<'a> {
    pub core: &'a Core,
    /// The event's route, or that of its dead event once that is under way.
    pub route: &'a Route,
    pub caller: Caller,
    pub report: Report,
    pub loss: Loss,
    pub fail_fast: bool,
}

impl<'a> Outcome<'a> {
    #[inline]
    pub fn new(core: &'a Core, route: &'a Route, caller: Caller) -> Self {
        let (report, loss) = Default::default();
        Self { core, route, caller, report, loss, fail_fast: false }
    }

    /// Counts a verdict, and returns whether the handler runs.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn note(&mut self, Step { handler, entry, .. }: &Step, verdict: Verdict) -> bool {
        match verdict {
            Verdict::Run => self.count(1),
            // Closing marks a record before it retires the handlers, so this must look in turn.
            Verdict::Removed if !handler.is_retired() || entry.record.was_cleared() => {
                self.loss.note();
            }
            Verdict::Removed | Verdict::PassOver | Verdict::Awaited => {}
            Verdict::Busy => self.report.add_skipped(),
            Verdict::Queued => self.report.add_queued(),
        }
        verdict == Verdict::Run
    }

    #[inline]
    pub fn note_batch(&mut self, steps: &[Step], progress: &Progress) {
        self.count(progress.called());
        if progress.retired() > 0
            && steps.iter().any(|step| step.entry.record.was_cleared())
            && !self.core.lifecycle.spares_dispatches()
        {
            self.loss.note();
        }
    }

    /// The caller's event was not delivered to the handlers of its dead event.
    #[inline]
    fn count(&mut self, handlers: usize) {
        if !self.route.follows_another {
            self.report.add_delivered(handlers);
        }
    }

    /// Whether the event came from another process, and so passes the outlets by.
    #[inline]
    pub fn is_received(&self) -> bool {
        self.caller == Caller::Bridge
    }

    #[inline]
    pub fn has_stopped(&self) -> bool {
        self.fail_fast && !self.report.failures().is_empty()
    }

    #[cold]
    pub fn fail(&mut self, step: &Step, mut error: HandlerError) {
        // Tokio's timers and I/O panic once their runtime has shut down.
        if error.kind() == FailureKind::Panic
            && step.has(need::FUTURE)
            && self.core.settings.runtime.is_gone()
        {
            let message = format!(
                "its Tokio runtime has shut down ({error}). Await `shutdown()` before that happens"
            );
            error = HandlerError::of_kind(FailureKind::NoExecutor, message);
        }
        // All that a dispatch loses to the closing is one failure, at its end.
        if error.kind() == FailureKind::Closed && self.core.lifecycle.is_closed() {
            return self.loss.note();
        }
        self.record(Failure::new(step.handler.name(), self.route.event_type.name(), error));
    }

    pub fn record(&mut self, failure: Failure) {
        if self.caller == Caller::Absent {
            return self.core.reporter.report(failure);
        }
        self.core.reporter.announce(&failure, self.caller);
        self.report.add_failure(failure);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn finish(&mut self) -> Report {
        if let Some(error) = self.loss.into_error(&self.core.lifecycle) {
            self.record(Failure::of_dispatch(self.route.event_type.name(), error));
        }
        mem::take(&mut self.report)
    }
}
