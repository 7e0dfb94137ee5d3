//! The one sequence of a dispatch: the handlers, then the dead event, then keeping a sticky event.
//!
//! Plain, waiting, replayed and queued events all go through it. It stops only where the caller
//! has asked to await a handler.

use std::task::Poll;

use kevent_api::backend::{Batch, Call, Copier, EventType, Handler, Progress, Report, Request};
use kevent_api::{Dispatchable, Failure, HandlerError, HandlerResult};

use super::admit::{self, Claims, Verdict};
use super::core::Core;
use crate::background::task::Work;
use crate::ground::invoker::{AsyncInvocation, Invocation};
use crate::ground::panics::isolate;
use crate::ground::trace;
use crate::registry::sticky::{Begun, Kept, Replay};
use crate::route::plan::Route;
use crate::route::record::QueuedCall;
use crate::route::step::Step;

/// One event on its way through its handlers.
pub(super) struct Delivery<'a> {
    pub core: &'a Core,
    /// The event's route, or that of its dead event once that is under way.
    route: &'a Route,
    /// The index of the next stage on `route`.
    next: usize,
    call: Call,
    report: Report,
    sticky: Option<Begun>,
    fail_fast: bool,
    /// A batch has no span for each handler, so it is not used while somebody records spans.
    may_batch: bool,
    /// The event is a copy from another thread, where the handler's options have been applied.
    was_queued: bool,
    /// The event's own route.
    first_route: &'a Route,
}

impl<'a> Delivery<'a> {
    #[inline]
    fn new(core: &'a Core, route: &'a Route, call: Call) -> Self {
        Self {
            core,
            route,
            next: 0,
            call,
            report: Report::default(),
            sticky: None,
            fail_fast: false,
            may_batch: true,
            was_queued: false,
            first_route: route,
        }
    }

    #[inline]
    pub fn begin(core: &'a Core, route: &'a Route, request: &Request<'_>, is_traced: bool) -> Self {
        let mut delivery = Self::new(core, route, Call::new(request.location()));
        delivery.sticky = core.registry.begin_sticky(request);
        (delivery.fail_fast, delivery.may_batch) = (request.is_fail_fast(), !is_traced);
        delivery
    }

    /// The dispatch loop. It returns at the end, or with a handler for which `awaits` is true.
    #[inline]
    pub fn advance(
        &mut self,
        request: &mut Request<'_>,
        awaits: impl Fn(&Handler) -> bool,
    ) -> Option<&'a Step> {
        loop {
            let (route, event) = (self.route, self.event(request));
            while let Some(stage) = route.stages().get(self.next) {
                self.next += 1;
                match (&stage.batch, route.steps_of(stage)) {
                    (Some(batch), _) if self.may_batch => {
                        self.batch(batch, stage.steps.start, event, Progress::default());
                    }
                    (_, [step]) if awaits(step.entry.handler()) => return Some(step),
                    (_, steps) => steps.iter().for_each(|step| self.step(step, event)),
                }
            }
            if route.is_dead {
                self.report.mark_dead();
            }
            match route.dead.as_deref() {
                Some(dead) if request.allows_dead_event() => (self.route, self.next) = (dead, 0),
                _ => break,
            }
        }
        if let Some(begun) = self.sticky.take() {
            self.keep_sticky(begun, request.event());
        }
        None
    }

    /// What the handlers that are due now get.
    #[inline]
    pub fn event<'e>(&self, request: &'e mut Request<'_>) -> &'e mut dyn Dispatchable {
        if self.route.follows_another { request.dead_event() } else { request.event() }
    }

    #[inline]
    pub fn into_report(self) -> Report {
        self.report
    }

    /// Runs a batch whose first step is `first`, and resumes it after each failure.
    #[inline]
    fn batch(
        &mut self,
        batch: &Batch,
        first: usize,
        event: &mut dyn Dispatchable,
        mut progress: Progress,
    ) {
        while !self.has_stopped()
            && let Err(error) =
                isolate(&self.core.settings, || batch.run(event, &self.call, &mut progress))
        {
            self.fail(&self.route.steps[first + progress.current()], error);
        }
        self.count(progress.called());
    }

    /// Takes over a route of one batch, which was begun without a `Delivery` and has failed.
    pub fn resume(
        &mut self,
        event: &mut dyn Dispatchable,
        progress: Progress,
        error: HandlerError,
    ) {
        self.fail(&self.route.steps[progress.current()], error);
        if let Some(batch) = self.route.sole_batch() {
            self.batch(batch, 0, event, progress);
        }
    }

    /// Runs one handler, if it is to run.
    fn step(&mut self, step: &'a Step, event: &mut dyn Dispatchable) {
        let result = isolate(&self.core.settings, || {
            let mut claims = Claims::default();
            if self.admit(step, event, false, &mut claims)? {
                self.start(step, event, &mut claims)
            } else {
                Ok(())
            }
        });
        if let Err(error) = result {
            self.fail(step, error);
        }
    }

    /// Decides whether a handler runs, and counts that.
    #[inline]
    pub fn admit(
        &mut self,
        step: &'a Step,
        event: &dyn Dispatchable,
        is_awaited: bool,
        claims: &mut Claims<'a>,
    ) -> Result<bool, HandlerError> {
        if self.has_stopped() || !(self.was_queued || admit::wants(self.route, step, event)) {
            return Ok(false);
        }
        if let Some(inbox) = step.entry.inbox().filter(|inbox| !inbox.is_on_this_thread()) {
            admit::queue(self.core, inbox, &step.entry, event, &self.call)?;
            self.report.add_queued();
            return Ok(false);
        }
        let verdict = admit::claim(self.core, &step.entry, is_awaited, claims)?;
        match verdict {
            Verdict::Run => self.count(1),
            Verdict::PassOver => {}
            Verdict::Busy => self.report.add_skipped(),
        }
        Ok(matches!(verdict, Verdict::Run))
    }

    /// Calls a sync handler, or runs an async one to its first suspension.
    #[inline]
    fn start(
        &self,
        step: &Step,
        event: &mut dyn Dispatchable,
        claims: &mut Claims<'_>,
    ) -> HandlerResult {
        let span = trace::handler(step.entry.handler());
        let _entered = span.enter();
        let mut invocation = self.invocation(step, event);
        let Some(permit) = claims.task.take() else { return invocation.proceed() };
        let future = AsyncInvocation { invocation, start: Handler::start }.proceed();
        let mut work = Work::new(permit, claims.hand_to(future));
        if let Poll::Ready(result) = work.poll_here() {
            return result;
        }
        let label = (step.entry.handler().name().into(), self.route.event_type.name());
        match (work.into_task(label, &span), step.entry.inbox()) {
            (None, _) => {}
            (Some(task), Some(inbox)) => inbox.spawn(task),
            (Some(task), None) => self.core.executor.execute(task)?,
        }
        Ok(())
    }

    #[inline]
    pub fn invocation<'e>(
        &'e self,
        step: &'e Step,
        event: &'e mut dyn Dispatchable,
    ) -> Invocation<'e> {
        let (handler, view, invokers) =
            (step.entry.handler(), self.route.view(step), &self.core.settings.invokers);
        Invocation { handler, view, event, call: &self.call, invokers }
    }

    /// The caller's event was not delivered to the handlers of its dead event.
    #[inline]
    fn count(&mut self, handlers: usize) {
        if !self.route.follows_another {
            self.report.add_delivered(handlers);
        }
    }

    #[inline]
    fn has_stopped(&self) -> bool {
        self.fail_fast && !self.report.failures().is_empty()
    }

    #[cold]
    pub fn fail(&mut self, step: &Step, error: HandlerError) {
        self.record(Failure::new(step.entry.handler().name(), self.route.event_type.name(), error));
    }

    fn record(&mut self, failure: Failure) {
        self.core.reporter.announce(&failure);
        self.report.add_failure(failure);
    }

    /// Keeps the event, and replays it to the handlers that came after its route was built.
    #[cold]
    fn keep_sticky(&mut self, begun: Begun, event: &dyn Dispatchable) {
        let Some(event) = self.copy(begun.copier, event) else { return };
        let kept = Kept { begun, event: event.into() };
        if let Some(late) = self.core.registry.keep_sticky(&kept, self.first_route.horizon) {
            replay(self.core, &late);
        }
    }

    fn copy(&mut self, copier: Copier, event: &dyn Dispatchable) -> Option<Box<dyn Dispatchable>> {
        let copy = isolate(&self.core.settings, || Ok(copier.copy(event)));
        copy.map_err(|error| self.record(Failure::of_dispatch(event.type_name(), error))).ok()?
    }
}

/// Gives each handler of a replay its own copy.
pub(super) fn replay(core: &Core, Replay { kept, route }: &Replay) {
    let span = trace::dispatch(route.event_type);
    let _entered = span.enter();
    let mut delivery = Delivery::new(core, route, Call::new(kept.begun.location).replayed());
    for step in &route.steps {
        // A newer event has reached the handler by now, and must stay the last that it saw.
        if !core.registry.read(|index| index.sticky.is_current(kept)) {
            return;
        }
        if let Some(mut copy) = delivery.copy(kept.begun.copier, &*kept.event) {
            delivery.step(step, &mut *copy);
        }
    }
}

/// Gives a local handler the copy that waited for it.
pub(super) fn queued(core: &Core, queued: &mut QueuedCall) -> Report {
    let route = Route::of_entry(EventType::of_value(&*queued.event), &queued.entry);
    let span = trace::dispatch(route.event_type);
    let _entered = span.enter();
    let live = Call::new(queued.call.location());
    let call = if queued.call.is_sticky() { live.replayed() } else { live };
    let mut delivery = Delivery { was_queued: true, ..Delivery::new(core, &route, call) };
    route.steps.iter().for_each(|step| delivery.step(step, &mut *queued.event));
    delivery.into_report()
}
