//! Calling handlers one at a time, as those must be that need the manager.

use std::mem;
use std::sync::Arc;

use kevent_api::backend::{Call, EventRef, EventType, Loan, Report};
use kevent_api::{Dispatchable, HandlerError, HandlerResult};

use super::admit::{self, Asked, Candidate, Claims, Turn, Verdict};
use super::copies::{LocalCopies, Pending, Waits};
use super::core::Core;
use super::launch::leave_behind;
use super::outcome::Outcome;
use super::{cascade, later_posts};
use crate::background::task::{Label, Work};
use crate::background::tracker::Permit;
use crate::ground::invoker::{AsyncInvocation, Invocation};
use crate::ground::lending::{Lent, OnThisThread};
use crate::ground::lineage::{Lineage, WorkId, WorkKind};
use crate::ground::lock::LockGuard;
use crate::ground::reporter::Caller;
use crate::ground::stack;
use crate::ground::trace::{self, Span};
use crate::registry::arrivals::Arrivals;
use crate::room::feeder;
use crate::room::receipt::Patience;
use crate::route::plan::Route;
use crate::route::record::{LocalInbox, QueuedCall};
use crate::route::step::{Step, need};

/// The calls that one event makes.
pub(super) struct Calls<'a> {
    pub outcome: Outcome<'a>,
    pub call: Call,
    pub patience: Patience,
    pub waits: Option<Box<Waits>>,
    local_copies: LocalCopies,
    turn: Option<Turn>,
    /// [`need::TURN`] if there is one, for every step.
    needs: u16,
    /// It awaits its handlers, and comes from outside a manager that is stopping.
    pub is_outsider: bool,
    /// The manager has closed, and no further handler is called.
    pub is_cut_short: bool,
}

impl<'a> Calls<'a> {
    #[inline]
    pub fn new(outcome: Outcome<'a>, call: Call) -> Self {
        Self {
            outcome,
            call,
            patience: Patience::None,
            waits: None,
            local_copies: LocalCopies::default(),
            turn: None,
            needs: 0,
            is_outsider: false,
            is_cut_short: false,
        }
    }

    pub fn take_turn(&mut self, arrivals: Arc<Arrivals>, number: u64) {
        (self.turn, self.needs) = (Some(Turn { arrivals, number }), need::TURN);
    }

    /// The copy that the last step has left to wait for.
    pub fn take_pending(&mut self) -> Option<Pending> {
        self.waits.as_mut()?.copies.pop()
    }

    /// The dispatch is polled again. A shutdown that spares dispatches does so for those on a
    /// stack, and for its own.
    pub fn cut_short_if_closed(&mut self, work: Option<WorkId>) {
        let core = self.outcome.core;
        if core.lifecycle.is_closed() && !work.is_some_and(|it| core.tracker.is_exempt(it)) {
            self.is_cut_short = true;
        }
    }

    /// Whether calls can be left to a batch, which notes no arrivals and asks nobody.
    #[inline]
    pub fn may_batch(&self) -> bool {
        self.turn.is_none() && !self.is_cut_short
    }

    /// Runs one handler, if it is to run. Each usual set of needs gets its own copy of the code.
    #[inline]
    pub fn step(
        &mut self,
        step: &'a Step,
        event: &mut dyn Dispatchable,
        loans: &mut [Loan<'_>],
        asked: Asked,
    ) {
        const LOCAL: u16 = need::THREAD | need::LOCK | need::LOAN;
        match step.needs | self.needs {
            0 => self.step_within::<0>(step, event, loans, asked),
            need::GATE => self.step_within::<{ need::GATE }>(step, event, loans, asked),
            need::MAILBOX => self.step_within::<{ need::MAILBOX }>(step, event, loans, asked),
            needs if needs & !LOCAL == 0 => self.step_within::<LOCAL>(step, event, loans, asked),
            _ => self.step_within::<{ need::ANY }>(step, event, loans, asked),
        }
    }

    /// Calls a sync handler, or runs an async one to its first suspension.
    #[inline(never)]
    fn step_within<const MAY_NEED: u16>(
        &mut self,
        step: &'a Step,
        event: &mut dyn Dispatchable,
        loans: &mut [Loan<'_>],
        asked: Asked,
    ) {
        let loans = if step.has(MAY_NEED & need::LOAN) { loans } else { &mut [] };
        let result = self.outcome.core.isolate(|| {
            let mut claims = Claims::default();
            if MAY_NEED & need::FUTURE != 0 {
                claims.task = self.waits.as_mut().and_then(|waits| waits.granted.take());
            }
            let result = match self.admit::<MAY_NEED>(step, event, loans, asked, false, &mut claims)
            {
                Ok(true) if MAY_NEED != need::MAILBOX => {
                    self.run::<MAY_NEED>(step, event, loans, &mut claims)
                }
                admitted => admitted.map(drop),
            };
            if MAY_NEED & !need::MAILBOX == 0 {
                // Dropping would look at every field, although none can be set.
                mem::forget(claims);
            }
            result
        });
        if let Err(error) = result {
            self.outcome.fail(step, error);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn run<const MAY_NEED: u16>(
        &self,
        step: &'a Step,
        event: &mut dyn Dispatchable,
        loans: &mut [Loan<'_>],
        claims: &mut Claims<'a>,
    ) -> HandlerResult {
        let span = trace::handler(&step.handler);
        let _entered = span.enter();
        let lock = if MAY_NEED & need::LOCK == 0 { None } else { claims.lock.take() };
        let invocation = self.invocation(step, EventRef::Unique(event), &self.call, lock);
        if MAY_NEED & need::FUTURE != 0
            && let Some(permit) = claims.task.take()
        {
            return self.start(step, invocation, loans, permit, claims, &span);
        }
        invocation.run(loans)
    }

    /// Decides whether a handler runs, and counts that.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn admit<const MAY_NEED: u16>(
        &mut self,
        step: &'a Step,
        event: &dyn Dispatchable,
        loans: &[Loan<'_>],
        asked: Asked,
        is_awaited: bool,
        claims: &mut Claims<'a>,
    ) -> Result<bool, HandlerError> {
        if self.outcome.has_stopped()
            || (step.has(MAY_NEED & need::OUTLET) && self.outcome.is_received())
        {
            return Ok(false);
        }
        let mut away = None;
        if MAY_NEED & step.needs & need::THREAD != 0
            && let Some(inbox) = step.entry.inbox()
        {
            if !inbox.is_on_this_thread() {
                away = Some(inbox);
            } else if inbox.has_calls() && !self.call.is_sticky() {
                deliver_earlier_copies(self.outcome.core, inbox);
            }
        }
        let candidate = Candidate {
            core: self.outcome.core,
            step,
            call: &self.call,
            turn: self.turn.as_ref(),
            is_outsider: self.is_outsider,
            is_received: self.outcome.is_received(),
            patience: self.patience,
        };
        let mailbox =
            step.has(MAY_NEED & need::MAILBOX).then(|| step.entry.record.mailbox()).flatten();
        let (verdict, seen) =
            (self.screen(step, event, asked), (event, self.outcome.route.view(step)));
        let verdict = match (verdict, mailbox, away) {
            (Verdict::Run, Some(to), _) => candidate.mail(to, seen, &mut self.waits, claims)?,
            (Verdict::Run, _, Some(to)) => candidate.queue_locally(
                to,
                seen,
                (&mut self.waits, &mut self.local_copies),
                claims,
            )?,
            (Verdict::Run, None, None) if MAY_NEED != need::MAILBOX => {
                candidate.claim::<MAY_NEED>(is_awaited, loans, claims)?
            }
            (verdict, ..) => verdict,
        };
        Ok(self.outcome.note(step, verdict))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn screen(&self, step: &Step, event: &dyn Dispatchable, asked: Asked) -> Verdict {
        if self.is_cut_short {
            return Verdict::Removed;
        }
        admit::screen(step, (event, self.outcome.route.view(step)), asked)
    }

    #[inline(never)]
    fn start(
        &self,
        step: &Step,
        invocation: Invocation<'_>,
        loans: &mut [Loan<'_>],
        permit: Permit,
        claims: &mut Claims<'_>,
        span: &Span,
    ) -> HandlerResult {
        let lender = (!loans.is_empty()).then(|| OnThisThread::new(loans));
        let (lent, call) = (Lent(lender.as_ref().map(|it| it as _)), &self.call.detached());
        let call = AsyncInvocation::detached(Invocation { lent, call, ..invocation });
        let earlier_posts = cascade::waiting_posts();
        let Some(mut work) = Work::begin(permit, || claims.hand_to(call.proceed()))? else {
            return Ok(());
        };
        if cascade::waiting_posts() > earlier_posts {
            let release;
            (work.future, release) = later_posts::keep_order(work.future);
            cascade::release_after_last_post(release);
        }
        let label = Label {
            handler: step.handler.name().into(),
            event_type: self.outcome.route.event_type.name(),
        };
        leave_behind(self.outcome.core, work, label, span.clone().or_current(), step.entry.inbox())
    }

    /// It takes the lock along. No future borrows a locked listener, so that ends with the call.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn invocation<'e>(
        &self,
        step: &'e Step,
        event: EventRef<'e>,
        call: &'e Call,
        lock: Option<LockGuard<'a>>,
    ) -> Invocation<'e>
    where
        'a: 'e,
    {
        let (handler, view, invokers) =
            (&step.handler, self.outcome.route.view(step), &self.outcome.core.settings.invokers);
        Invocation { handler, view, event, call, invokers, lock, lent: Lent(None), has_run: false }
    }
}

/// Sets the thread up for the delivery of a copy. That does not descend from whoever runs its
/// scope, and so begins a chain.
pub(super) fn enter_copy(
    core: &Core,
    inbox: &LocalInbox,
    queued: &QueuedCall,
) -> impl Sized + use<> {
    let mut lineage = Lineage::here(core.key).in_new_chain();
    (lineage.work, lineage.is_accepted) = (Some(queued.permit.id), true);
    lineage.queue = Some(inbox.node.id);
    (lineage.enter(), feeder::enter(Some(inbox.node.clone())))
}

/// Gives a local handler the copy that waited for it.
pub(super) fn queued(core: &Core, queued: &mut QueuedCall) -> Report {
    let route = Route::of_entry(EventType::of_value(&*queued.event), &queued.entry);
    let _dispatcher = queued.span.enter();
    let span = trace::dispatch(route.event_type);
    let _entered = span.enter();
    let mut calls = Calls::new(Outcome::new(core, &route, Caller::Absent), queued.call.fresh());
    route.steps.iter().for_each(|step| calls.step(step, &mut *queued.event, &mut [], Asked::Yes));
    calls.outcome.finish()
}

/// Before the scope's own thread calls one of its handlers, the copies that wait there come first.
///
/// Not so for a listener that is running, nor from within a copy's delivery: what that dispatches
/// comes before later copies, or each of them would nest one level deeper.
#[cold]
fn deliver_earlier_copies(core: &Core, inbox: &LocalInbox) {
    let is_copy = |level: &Lineage| level.work.is_some_and(|work| work.0 == WorkKind::Copy);
    if stack::with_levels(|levels| levels.iter().any(is_copy)) {
        return;
    }
    for mut call in inbox.take_calls(|call| !call.entry.record.is_running()) {
        let entered = enter_copy(core, inbox, &call);
        queued(core, &mut call);
        drop(entered);
        call.discard(&core.reporter);
    }
}
