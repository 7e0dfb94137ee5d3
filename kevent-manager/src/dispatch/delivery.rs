//! The one sequence of a dispatch: the handlers, then the dead event, then keeping a sticky event.
//!
//! Plain, waiting, replayed and queued events all go through it. It stops only where the caller
//! has asked to await a handler.

use std::mem;
use std::sync::Arc;

use kevent_api::backend::{Batch, Call, Copier, EventType, Halt, Progress, Report, Request};
use kevent_api::{Dispatchable, Failure, FailureKind, HandlerError, HandlerResult};
use spin::mutex::SpinMutex;

use super::admit::{Candidate, Claims, Turn, Verdict};
use super::batches::{self, Interruption, Stop};
use super::core::Core;
use super::launch::leave_behind;
use super::loss::Loss;
use crate::background::task::{Label, Work};
use crate::background::tracker::Permit;
use crate::ground::invoker::{AsyncInvocation, Invocation};
use crate::ground::lineage::{self, Lineage, WorkKind};
use crate::ground::lock::{self, LockGuard};
use crate::ground::reporter::Caller;
use crate::ground::trace::{self, Span};
use crate::registry::arrivals::Arrivals;
use crate::registry::sticky::{Begun, Kept, Replay};
use crate::route::plan::{Route, Stage};
use crate::route::record::{LocalInbox, QueuedCall};
use crate::route::step::{Step, need};

/// Whether a handler has been asked if it wants the event, and does. A filter sees each event once.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Asked {
    Yes,
    No,
}

/// One event on its way through its handlers.
pub(super) struct Delivery<'a> {
    pub core: &'a Core,
    /// The event's route, or that of its dead event once that is under way.
    route: &'a Route,
    /// The index of the next stage on `route`.
    next: usize,
    call: Call,
    caller: Caller,
    report: Report,
    pub loss: Loss,
    /// A sticky dispatch, and the number of the first handler that came too late for its route.
    sticky: Option<(Begun, u64)>,
    turn: Option<Turn>,
    /// [`need::TURN`] if there is one, for every step.
    needs: u8,
    pub is_outsider: bool,
    /// The handler that has suspended, while it is awaited.
    pub awaited: Option<&'a Step>,
    fail_fast: bool,
    /// A batch has no span for each handler, and notes no arrivals.
    may_batch: bool,
    /// The manager has closed, and no further handler is called.
    is_cut_short: bool,
}

impl<'a> Delivery<'a> {
    #[inline]
    fn new(core: &'a Core, route: &'a Route, call: Call, caller: Caller) -> Self {
        Self {
            core,
            route,
            next: 0,
            call,
            caller,
            report: Report::default(),
            loss: Loss::default(),
            sticky: None,
            turn: None,
            needs: 0,
            is_outsider: false,
            awaited: None,
            fail_fast: false,
            may_batch: true,
            is_cut_short: false,
        }
    }

    #[inline]
    pub fn begin(
        core: &'a Core,
        route: &'a Route,
        request: &Request<'_>,
        caller: Caller,
        is_traced: bool,
    ) -> Self {
        let mut delivery = Self::new(core, route, Call::new(request.location()), caller);
        if let Some(begun) = core.registry.begin_sticky(request) {
            if begun.is_contested {
                delivery.take_turn(begun.arrivals.clone(), begun.origin.turn);
            }
            delivery.sticky = Some((begun, route.horizon));
        }
        delivery.fail_fast = request.is_fail_fast();
        delivery.may_batch = !is_traced && delivery.turn.is_none();
        delivery
    }

    fn take_turn(&mut self, arrivals: Arc<Arrivals>, number: u64) {
        (self.turn, self.needs) = (Some(Turn { arrivals, number }), need::TURN);
    }

    /// The dispatch loop. It returns at the end, or if it `yields`, with the next handlers that
    /// are no batch, for the caller to await or to [`step`](Self::step) through.
    #[inline]
    pub fn advance(
        &mut self,
        request: &mut Request<'_>,
        yields: bool,
    ) -> Option<(&'a Stage, &'a [Step])> {
        loop {
            let (route, event) = (self.route, self.event(request));
            while let Some(stage) = route.stages().get(self.next) {
                self.next += 1;
                match (&stage.batch, route.steps_of(stage)) {
                    (Some(batch), steps) if self.may_batch => {
                        self.batch(batch, steps, event, Progress::default(), Ok(()));
                    }
                    (None, steps) if yields => return Some((stage, steps)),
                    (_, steps) => steps.iter().for_each(|step| self.step(step, event, Asked::No)),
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
        if let Some((begun, horizon)) = self.sticky.take() {
            self.keep_sticky(&begun, horizon, request.event());
        }
        None
    }

    /// What the handlers that are due now get.
    #[inline]
    pub fn event<'e>(&self, request: &'e mut Request<'_>) -> &'e mut dyn Dispatchable {
        if self.route.follows_another { request.dead_event() } else { request.event() }
    }

    #[inline]
    pub fn finish(&mut self) -> Report {
        if let Some(error) = self.loss.into_error(&self.core.lifecycle) {
            self.record(Failure::of_dispatch(self.route.event_type.name(), error));
        }
        mem::take(&mut self.report)
    }

    pub fn cut_short(&mut self) {
        (self.is_cut_short, self.may_batch) = (true, false);
    }

    /// The future that awaits a handler is dropped. A caller has asked for that, but a post is
    /// still owed to its remaining handlers.
    pub fn interrupt(&mut self, request: &mut Request<'_>) {
        let Some(step) = self.awaited.take() else { return };
        if self.caller == Caller::Present {
            return self.report.failures().iter().for_each(|it| self.core.reporter.orphan(it));
        }
        let message = "it was cancelled, because the `dispatch_async` that delivered this post was \
                       dropped. Await that to its end";
        self.fail(step, HandlerError::of_kind(FailureKind::NeedsWaiting, message));
        let event = self.event(request);
        let stage = self.route.steps_of(&self.route.stages()[self.next - 1]);
        let rest = stage.iter().skip_while(|it| !std::ptr::eq(*it, step)).skip(1);
        rest.for_each(|step| self.step(step, event, Asked::No));
        self.advance(request, false);
        self.finish();
    }

    /// Runs a batch of these steps to its end. `result` is that of its run up to `progress`.
    #[inline]
    fn batch(
        &mut self,
        batch: &Batch,
        steps: &'a [Step],
        event: &mut dyn Dispatchable,
        mut progress: Progress,
        mut result: Result<(), Interruption>,
    ) {
        loop {
            if let Err(interruption) = result {
                self.interrupted(&steps[progress.current()], event, interruption);
            }
            if self.has_stopped() {
                break;
            }
            let mut context = batches::context(&self.call);
            result = batches::run(|| batch.run_in(event, &mut context, &mut progress));
            if result.is_ok() {
                break;
            }
        }
        self.note_batch(steps, &progress);
    }

    /// Whether the next handlers may run as a batch.
    #[inline]
    pub fn may_batch(&self) -> bool {
        self.may_batch && !self.is_outsider && !self.has_stopped()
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

    /// Does for one handler what its batch could not.
    #[cold]
    fn interrupted(&mut self, step: &'a Step, event: &mut dyn Dispatchable, cause: Interruption) {
        if let Interruption::Halt(halt) = &cause
            && halt.is_uncalled()
        {
            return self.step(step, event, Asked::Yes);
        }
        if let Some(lock) = step.entry.lock() {
            lock::hand_over(lock);
        }
        match cause {
            Interruption::Halt(Halt::Failed(error)) => self.fail(step, error),
            Interruption::Panic(panic) => {
                self.fail(step, panic.settle(self.core.settings.isolates_panics));
            }
            Interruption::Halt(_) => {}
        }
    }

    /// Takes over a route of one batch, which was begun without a `Delivery`.
    pub fn take_over(&mut self, event: &mut dyn Dispatchable, Stop(progress, result): Stop) {
        if let Some(batch) = self.route.sole_batch() {
            self.batch(batch, &self.route.steps, event, progress, result);
        }
    }

    /// Runs one handler, if it is to run. The usual sets of needs each get their own copy of the code.
    #[inline]
    pub fn step(&mut self, step: &'a Step, event: &mut dyn Dispatchable, asked: Asked) {
        const LOCAL: u8 = need::THREAD | need::LOCK;
        match step.needs | self.needs {
            0 => self.step_within::<0>(step, event, asked),
            need::GATE => self.step_within::<{ need::GATE }>(step, event, asked),
            needs if needs & !LOCAL == 0 => self.step_within::<LOCAL>(step, event, asked),
            _ => self.step_within::<{ need::ANY }>(step, event, asked),
        }
    }

    /// Calls a sync handler, or runs an async one to its first suspension.
    #[inline(never)]
    fn step_within<const MAY_NEED: u8>(
        &mut self,
        step: &'a Step,
        event: &mut dyn Dispatchable,
        asked: Asked,
    ) {
        let result = self.core.isolate(|| {
            let mut claims = Claims::default();
            if !self.admit::<MAY_NEED>(step, event, asked, false, &mut claims)? {
                return Ok(());
            }
            let span = trace::handler(&step.handler);
            let _entered = span.enter();
            let lock = if MAY_NEED & need::LOCK == 0 { None } else { claims.lock.take() };
            let mut invocation = self.invocation(step, event, &self.call, lock);
            if MAY_NEED & need::FUTURE != 0
                && let Some(permit) = claims.task.take()
            {
                return self.start(step, invocation, permit, &mut claims, &span);
            }
            let result = invocation.proceed();
            drop(invocation);
            if MAY_NEED == 0 {
                // Dropping would look at every field, although none can be set.
                mem::forget(claims);
            }
            result
        });
        if let Err(error) = result {
            self.fail(step, error);
        }
    }

    /// Decides whether a handler runs, and counts that.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn admit<const MAY_NEED: u8>(
        &mut self,
        step: &'a Step,
        event: &dyn Dispatchable,
        asked: Asked,
        is_awaited: bool,
        claims: &mut Claims<'a>,
    ) -> Result<bool, HandlerError> {
        if self.has_stopped() {
            return Ok(false);
        }
        let mut away = None;
        if MAY_NEED & step.needs & need::THREAD != 0
            && let Some(inbox) = step.entry.inbox()
        {
            if !inbox.is_on_this_thread() {
                away = Some(inbox);
            } else if inbox.has_calls() && !self.call.is_sticky() {
                deliver_earlier_copies(self.core, inbox);
            }
        }
        let candidate = Candidate {
            core: self.core,
            step,
            call: &self.call,
            turn: self.turn.as_ref(),
            is_outsider: self.is_outsider,
        };
        let verdict = match (self.screen(step, event, asked), away) {
            (Verdict::Run, Some(inbox)) => candidate.queue(inbox, event, claims)?,
            (Verdict::Run, None) => candidate.claim::<MAY_NEED>(is_awaited, claims)?,
            (verdict, _) => verdict,
        };
        Ok(self.note(step, verdict))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn screen(&self, step: &Step, event: &dyn Dispatchable, asked: Asked) -> Verdict {
        if self.is_cut_short || step.handler.is_retired() {
            Verdict::Removed
        } else if asked == Asked::Yes || step.handler.wants(self.route.view(step), event) {
            Verdict::Run
        } else {
            Verdict::PassOver
        }
    }

    /// Counts a verdict, and returns whether the handler runs.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn note(&mut self, Step { handler, entry, .. }: &Step, verdict: Verdict) -> bool {
        match verdict {
            Verdict::Run => self.count(1),
            // Closing marks a record before it retires the handlers, so this must look in turn.
            Verdict::Removed if !handler.is_retired() || entry.record.was_cleared() => {
                self.loss.note();
            }
            Verdict::Removed | Verdict::PassOver => {}
            Verdict::Busy => self.report.add_skipped(),
            Verdict::Queued => self.report.add_queued(),
        }
        verdict == Verdict::Run
    }

    #[inline(never)]
    fn start(
        &self,
        step: &Step,
        invocation: Invocation<'_>,
        permit: Permit,
        claims: &mut Claims<'_>,
        span: &Span,
    ) -> HandlerResult {
        let call = AsyncInvocation {
            invocation,
            start: |handler, view, event, _, context| handler.start_in(view, event, context),
        };
        let Some(work) = Work::begin(permit, || claims.hand_to(call.proceed()))? else {
            return Ok(());
        };
        let label =
            Label { handler: step.handler.name().into(), event_type: self.route.event_type.name() };
        leave_behind(self.core, work, label, span.clone().or_current(), step.entry.inbox())
    }

    /// It takes the lock along. No future borrows a locked listener, so that ends with the call.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn invocation<'e>(
        &self,
        step: &'e Step,
        event: &'e mut dyn Dispatchable,
        call: &'e Call,
        lock: Option<LockGuard<'a>>,
    ) -> Invocation<'e>
    where
        'a: 'e,
    {
        let (handler, view, invokers) =
            (&step.handler, self.route.view(step), &self.core.settings.invokers);
        Invocation { handler, view, event, call, invokers, lock: lock.map(SpinMutex::new) }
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

    fn record(&mut self, failure: Failure) {
        if self.caller == Caller::Absent {
            return self.core.reporter.report(failure);
        }
        self.core.reporter.announce(&failure, Caller::Present);
        self.report.add_failure(failure);
    }

    /// Keeps the event, and replays it to the handlers from the number `horizon` on.
    #[cold]
    fn keep_sticky(&mut self, begun: &Begun, horizon: u64, event: &dyn Dispatchable) {
        let Some(copy) = self.copy(begun.origin.copier, event) else { return };
        let kept = Kept { origin: begun.origin, event: copy.into() };
        if let Some(late) = self.core.registry.keep_sticky(&kept, horizon) {
            replay(self.core, late);
        }
        self.core.reporter.discard(event.type_name(), kept);
    }

    fn copy(&mut self, copier: Copier, event: &dyn Dispatchable) -> Option<Box<dyn Dispatchable>> {
        let copy = self.core.isolate(|| Ok(copier.copy(event)));
        copy.map_err(|error| self.record(Failure::of_dispatch(event.type_name(), error))).ok()?
    }
}

/// Gives each handler of a replay its own copy.
pub(super) fn replay(core: &Core, Replay { kept, route, arrivals }: Replay) {
    let (span, event_type) = (trace::dispatch(route.event_type), route.event_type.name());
    let _entered = span.enter();
    let call = Call::new(kept.origin.location).replayed();
    let mut delivery = Delivery::new(core, &route, call, Caller::Absent);
    delivery.take_turn(arrivals, kept.origin.turn);
    for step in &route.steps {
        if !core.registry.read(|index| index.sticky.is_current(&kept)) {
            break;
        }
        if let Some(mut copy) = delivery.copy(kept.origin.copier, &*kept.event) {
            delivery.step(step, &mut *copy, Asked::No);
            core.reporter.discard(event_type, copy);
        }
    }
    delivery.finish();
    core.reporter.discard(event_type, kept);
}

/// That of a copy which is delivered here and now. It does not descend from whoever runs its
/// scope, and so begins a chain.
pub(super) fn lineage_of(core: &Core, queued: &QueuedCall) -> Lineage {
    let mut lineage = Lineage::here(core.key).in_new_chain();
    (lineage.work, lineage.is_accepted) = (Some(queued.permit.id), true);
    lineage
}

/// Gives a local handler the copy that waited for it.
pub(super) fn queued(core: &Core, queued: &mut QueuedCall) -> Report {
    let route = Route::of_entry(EventType::of_value(&*queued.event), &queued.entry);
    let span = trace::dispatch(route.event_type);
    let _entered = span.enter();
    let live = Call::new(queued.call.location());
    let call = if queued.call.is_sticky() { live.replayed() } else { live };
    let mut delivery = Delivery::new(core, &route, call, Caller::Absent);
    route.steps.iter().for_each(|step| delivery.step(step, &mut *queued.event, Asked::Yes));
    delivery.finish()
}

/// Before the scope's own thread calls one of its handlers, the copies that wait there come first.
///
/// Not so for a listener that is running, nor from within a copy's delivery: what that dispatches
/// comes before later copies, or each of them would nest one level deeper.
#[cold]
fn deliver_earlier_copies(core: &Core, inbox: &LocalInbox) {
    let is_copy = |level: &Lineage| level.work.is_some_and(|work| work.0 == WorkKind::Copy);
    if lineage::with_levels(|levels| levels.iter().any(is_copy)) {
        return;
    }
    for mut call in inbox.take_calls(|call| !call.entry.record.is_running()) {
        let entered = lineage_of(core, &call).enter();
        queued(core, &mut call);
        drop(entered);
        call.discard(&core.reporter);
    }
}
