//! The one sequence of a dispatch: the handlers, then the dead event, then keeping a sticky event.
//!
//! Plain and waiting dispatches and posts all go through it. A replay or a queued copy is only the
//! first part, and goes straight to `calls`.

use std::ops::Range;

use kevent_api::backend::{Batch, Call, Halt, Loan, Progress, Report, Request};
use kevent_api::{Dispatchable, FailureKind, HandlerError};
use log::Level;

use super::admit::Asked;
use super::batches::{self, Interruption, Stop};
use super::calls::Calls;
use super::core::Core;
use super::outcome::Outcome;
use super::sticky;
use crate::ground::reporter::Caller;
use crate::ground::{lock, output};
use crate::registry::sticky::Begun;
use crate::route::plan::{Route, Stage};
use crate::route::step::Step;

/// One event on its way through its handlers.
pub(super) struct Delivery<'a> {
    pub calls: Calls<'a>,
    /// The index of the next stage on the route.
    next: usize,
    /// A sticky dispatch, and the number of the first handler that came too late for its route.
    sticky: Option<(Begun, u64)>,
    /// The handler that has suspended, while it is awaited.
    pub awaited: Option<&'a Step>,
    /// A batch has no span for each handler.
    is_traced: bool,
}

impl<'a> Delivery<'a> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn begin(
        core: &'a Core,
        route: &'a Route,
        request: &Request<'_>,
        caller: Caller,
        is_traced: bool,
    ) -> Self {
        let outcome =
            Outcome { fail_fast: request.is_fail_fast(), ..Outcome::new(core, route, caller) };
        let mut calls = Calls::new(outcome, Call::new(request.location()));
        let begun = core.registry.begin_sticky(request);
        if let Some(begun) = begun.as_ref().filter(|begun| begun.is_contested) {
            calls.take_turn(begun.arrivals.clone(), begun.origin.turn);
        }
        let sticky = begun.map(|begun| (begun, route.horizon));
        Self { calls, next: 0, sticky, awaited: None, is_traced }
    }

    /// The dispatch loop. It returns at the end, or if it `yields`, with the next handlers that
    /// are no batch, for the caller to await or to [`step`](Calls::step) through.
    #[inline]
    pub fn advance(
        &mut self,
        request: &mut Request<'_>,
        loans: &mut [Loan<'_>],
        yields: bool,
    ) -> Option<(&'a Stage, &'a [Step])> {
        loop {
            let (route, event) = (self.calls.outcome.route, self.event(request));
            while let Some(stage) = route.stages().get(self.next) {
                self.next += 1;
                match (&stage.batch, route.steps_of(stage)) {
                    (Some(batch), steps) if self.may_batch() => {
                        self.batch(batch, steps, event, loans, Stop(Progress::default(), Ok(())));
                    }
                    (None, steps) if yields => return Some((stage, steps)),
                    (_, steps) => {
                        steps.iter().for_each(|step| self.calls.step(step, event, loans, Asked::No))
                    }
                }
            }
            let is_dead =
                route.is_dead || (self.calls.outcome.is_received() && route.is_dead_if_received);
            if is_dead {
                self.calls.outcome.report.mark_dead();
            }
            match route.dead.as_deref() {
                Some(dead) if is_dead && request.allows_dead_event() => {
                    (self.calls.outcome.route, self.next) = (dead, 0)
                }
                _ => break,
            }
        }
        if let Some((begun, horizon)) = self.sticky.take() {
            sticky::keep(&mut self.calls.outcome, &begun, horizon, request.event());
        }
        None
    }

    /// The steps of a stage that `advance` has yielded, and of those behind it that it would yield
    /// next. It then goes on after them.
    pub fn take_following(&mut self, stage: &Stage) -> Range<usize> {
        let rest = self.calls.outcome.route.stages()[self.next..].iter();
        let following = rest.take_while(|stage| stage.batch.is_none());
        stage.steps.start..following.inspect(|_| self.next += 1).last().unwrap_or(stage).steps.end
    }

    /// What the handlers that are due now get.
    #[inline]
    pub fn event<'e>(&self, request: &'e mut Request<'_>) -> &'e mut dyn Dispatchable {
        if self.calls.outcome.route.follows_another {
            request.dead_event()
        } else {
            request.event()
        }
    }

    /// The future that awaits a handler is dropped. A caller has asked for that, but a post is
    /// still owed to its remaining handlers.
    pub fn interrupt(&mut self, request: &mut Request<'_>, loans: &mut [Loan<'_>]) {
        let Some(step) = self.awaited.take() else { return };
        let Outcome { core, route, caller, ref report, .. } = self.calls.outcome;
        if caller != Caller::Absent {
            output::log(Level::Warn, || {
                let (event, handler) = (route.event_type.name(), step.handler.name());
                format!(
                    "the dispatch of `{event}` was dropped, as by a timeout, while it waited for \
                     handler `{handler}`. That handler is cut off, unless its mailbox has the event \
                     already, and later handlers do not get the event"
                )
            });
            return report.failures().iter().for_each(|failure| core.reporter.orphan(failure));
        }
        let message = "it was cancelled, because the `dispatch_async` that delivered this post was \
                       dropped. Await that to its end";
        self.calls.outcome.fail(step, HandlerError::of_kind(FailureKind::NeedsWaiting, message));
        let event = self.event(request);
        let stage = route.steps_of(&route.stages()[self.next - 1]);
        let rest = stage.iter().skip_while(|it| !std::ptr::eq(*it, step)).skip(1);
        rest.for_each(|step| self.calls.step(step, event, loans, Asked::No));
        self.advance(request, loans, false);
        self.finish();
    }

    /// Runs a batch of these steps to its end. It goes on from `Stop`.
    #[inline]
    fn batch(
        &mut self,
        batch: &Batch,
        steps: &'a [Step],
        event: &mut dyn Dispatchable,
        loans: &mut [Loan<'_>],
        Stop(mut progress, mut result): Stop,
    ) {
        loop {
            if let Err(interruption) = result {
                self.interrupted(&steps[progress.current()], event, loans, interruption);
            }
            if self.calls.outcome.has_stopped() {
                break;
            }
            let mut context = batches::context(&self.calls.call, loans);
            result = batches::run(|| batch.run_in(event, &mut context, &mut progress));
            if result.is_ok() {
                break;
            }
        }
        self.calls.outcome.note_batch(steps, &progress);
    }

    /// Does for one handler what its batch could not.
    #[cold]
    fn interrupted(
        &mut self,
        step: &'a Step,
        event: &mut dyn Dispatchable,
        loans: &mut [Loan<'_>],
        cause: Interruption,
    ) {
        if let Some(lock) = step.entry.lock() {
            lock::hand_over(lock);
        }
        let outcome = &mut self.calls.outcome;
        match cause {
            Interruption::Halt(Halt::Failed(error)) => outcome.fail(step, error),
            Interruption::Panic(panic) => {
                outcome.fail(step, panic.settle(outcome.core.settings.isolates_panics))
            }
            Interruption::Halt(halt) if halt.is_uncalled() => {
                self.calls.step(step, event, loans, Asked::Yes)
            }
            Interruption::Halt(_) => {}
        }
    }

    /// Takes over a route of one batch, which was begun without a `Delivery`.
    pub fn take_over(&mut self, event: &mut dyn Dispatchable, loans: &mut [Loan<'_>], stop: Stop) {
        if let Some(batch) = self.calls.outcome.route.sole_batch() {
            self.batch(batch, &self.calls.outcome.route.steps, event, loans, stop);
        }
    }

    #[inline]
    pub fn may_batch(&self) -> bool {
        !self.is_traced && self.calls.may_batch()
    }

    #[inline]
    pub fn finish(&mut self) -> Report {
        self.calls.outcome.finish()
    }
}
