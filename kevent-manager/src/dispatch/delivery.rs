//! Runs handlers without waiting, and notes what happened.

use std::task::Poll;

use kevent_api::backend::{Batch, Call, Handler, Progress, Report, Request};
use kevent_api::{Dispatchable, Failure, HandlerError, HandlerResult};

use super::admit::{Pass, Verdict, Waiting};
use crate::hub::Hub;
use crate::insight::trace;
use crate::invoker::{AsyncInvocation, Invocation};
use crate::route::{Route, Stage, Step};
use crate::tasks::Work;

/// One event on its way through its handlers.
pub(crate) struct Delivery<'a> {
    pub hub: &'a Hub,
    pub call: Call,
    report: Report,
    fail_fast: bool,
    /// A batch has no span for each handler, so it is not used while somebody records spans.
    is_traced: bool,
}

impl<'a> Delivery<'a> {
    #[inline]
    pub fn new(hub: &'a Hub, call: Call) -> Self {
        Self { hub, call, report: Report::default(), fail_fast: false, is_traced: false }
    }

    pub fn of(hub: &'a Hub, request: &Request<'_>, is_traced: bool) -> Self {
        let fail_fast = request.is_fail_fast();
        Self { fail_fast, is_traced, ..Self::new(hub, Call::new(request.location())) }
    }

    /// The dispatch loop.
    pub fn run(&mut self, route: &Route, event: &mut dyn Dispatchable) {
        for stage in route.stages() {
            self.stage(route, stage, event);
        }
    }

    #[inline]
    pub(super) fn stage(&mut self, route: &Route, stage: &Stage, event: &mut dyn Dispatchable) {
        match &stage.batch {
            Some(batch) if !self.is_traced => {
                self.batch(route, batch, stage.steps.start, event, Progress::default())
            }
            _ => route.steps_of(stage).iter().for_each(|step| self.step(route, step, event)),
        }
    }

    /// Runs a batch whose first step is `first`, and resumes it after each failure.
    #[inline]
    pub(super) fn batch(
        &mut self,
        route: &Route,
        batch: &Batch,
        first: usize,
        event: &mut dyn Dispatchable,
        mut progress: Progress,
    ) {
        while !self.has_stopped()
            && let Err(error) = self.hub.isolate(|| batch.run(event, &self.call, &mut progress))
        {
            self.fail(route, &route.steps[first + progress.current()], error);
        }
        self.count(route, progress.called());
    }

    /// Runs one handler, if it is to run.
    pub fn step(&mut self, route: &Route, step: &Step, event: &mut dyn Dispatchable) {
        self.step_if(route, step, event, |hub, event, call, pass| {
            hub.admit(route, step, event, call, Waiting::No, pass)
        });
    }

    /// Runs a handler for a copy from another thread, where its filter has already seen it.
    pub fn queued_step(&mut self, route: &Route, step: &Step, event: &mut dyn Dispatchable) {
        self.step_if(route, step, event, |hub, _, _, pass| {
            hub.claim(&step.entry, Waiting::No, pass)
        });
    }

    #[inline]
    fn step_if<'s>(
        &mut self,
        route: &Route,
        step: &Step,
        event: &mut dyn Dispatchable,
        admit: impl FnOnce(
            &Hub,
            &dyn Dispatchable,
            &Call,
            &mut Pass<'s>,
        ) -> Result<Verdict, HandlerError>,
    ) {
        if self.has_stopped() {
            return;
        }
        let result = self.hub.isolate(|| {
            let mut pass = Pass::default();
            let verdict = admit(self.hub, event, &self.call, &mut pass)?;
            if self.note(route, verdict) {
                self.start(route, step, event, &mut pass)
            } else {
                Ok(())
            }
        });
        if let Err(error) = result {
            self.fail(route, step, error);
        }
    }

    /// Counts a verdict, and returns whether the handler runs.
    #[inline]
    pub(super) fn note(&mut self, route: &Route, verdict: Verdict) -> bool {
        match verdict {
            Verdict::Run => self.count(route, 1),
            Verdict::PassOver => {}
            Verdict::Busy => self.report.add_skipped(),
            Verdict::Queued => self.report.add_queued(),
        }
        matches!(verdict, Verdict::Run)
    }

    /// Calls a sync handler, or runs an async one to its first suspension.
    #[inline]
    fn start(
        &self,
        route: &Route,
        step: &Step,
        event: &mut dyn Dispatchable,
        pass: &mut Pass<'_>,
    ) -> HandlerResult {
        let span = trace::handler(step.entry.handler());
        let _entered = span.enter();
        let mut invocation = self.invocation(route, step, event);
        let Some(permit) = pass.task.take() else { return invocation.proceed() };
        let future = AsyncInvocation { invocation, start: Handler::start }.proceed();
        let mut work = Work::new(permit, pass.hand_to(future));
        match work.poll_here() {
            Poll::Ready(result) => result,
            Poll::Pending => {
                let label = (step.entry.handler().name().into(), route.event_type.name());
                work.launch(label, &span, step.entry.inbox())
            }
        }
    }

    #[inline]
    pub(super) fn invocation<'e>(
        &'e self,
        route: &'e Route,
        step: &'e Step,
        event: &'e mut dyn Dispatchable,
    ) -> Invocation<'e> {
        let (handler, view, invokers) =
            (step.entry.handler(), route.view(step), &self.hub.settings.invokers);
        Invocation { handler, view, event, call: &self.call, invokers }
    }

    /// The caller's event was not delivered to the handlers of its dead event.
    #[inline]
    fn count(&mut self, route: &Route, handlers: usize) {
        if !route.follows_another {
            self.report.add_delivered(handlers);
        }
    }

    #[cold]
    pub(super) fn fail(&mut self, route: &Route, step: &Step, error: HandlerError) {
        self.record(Failure::new(step.entry.handler().name(), route.event_type.name(), error));
    }

    pub fn record(&mut self, failure: Failure) {
        self.hub.announce(&failure);
        self.report.add_failure(failure);
    }

    #[inline]
    pub(super) fn has_stopped(&self) -> bool {
        self.fail_fast && !self.report.failures().is_empty()
    }

    /// Notes whether the event is dead, and returns the route of its dead event if that is due.
    #[inline]
    pub fn dead_route<'r>(&mut self, route: &'r Route, request: &Request<'_>) -> Option<&'r Route> {
        if !route.is_dead {
            return None;
        }
        self.report.mark_dead();
        route.dead.as_deref().filter(|_| request.allows_dead_event())
    }

    #[inline]
    pub fn into_report(self) -> Report {
        self.report
    }
}
