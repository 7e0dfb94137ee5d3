//! The call of an async handler that its dispatch waits for.

use std::pin::Pin;
use std::task::{Context, Poll};

use kevent_api::backend::{Call, EventRef};
use kevent_api::{HandlerError, HandlerFuture, HandlerResult};

use super::admit::{Asked, Claims};
use super::calls::Calls;
use super::delivery::Delivery;
use super::watch::Watch;
use crate::ground::invoker::{AsyncInvocation, Invocation};
use crate::ground::lending::Lent;
use crate::ground::lineage::WorkId;
use crate::ground::trace::{self, Span};
use crate::route::step::{Step, need};

/// A handler's future, with its span. `None` if the handler is not to run.
pub(super) type Started<'e> = Result<Option<(HandlerFuture<'e>, Span)>, HandlerError>;

/// Admits one handler, and makes its future. `form` says whether that may borrow the event.
#[inline]
pub(super) fn start<'a: 'e, 'e, 'f>(
    calls: &mut Calls<'a>,
    step: &'a Step,
    (event, call, lent): (EventRef<'e>, &'e Call, Lent<'e>),
    form: impl FnOnce(Invocation<'e>) -> AsyncInvocation<'e, 'f>,
) -> Started<'f> {
    let mut claims = Claims::default();
    let seen = event.get();
    if !lent
        .with(|it| calls.admit::<{ need::ANY }>(step, seen, it, Asked::No, true, &mut claims))?
    {
        return Ok(None);
    }
    let span = trace::handler(&step.handler);
    let invocation = Invocation { lent, ..calls.invocation(step, event, call, claims.lock.take()) };
    let future = {
        let _entered = span.enter();
        form(invocation).proceed()
    };
    Ok(Some((claims.hand_to(future), span)))
}

/// Awaits the future of one handler, or of a batch.
pub(super) struct Awaited<'a, 'd, 'e, B> {
    delivery: &'d mut Delivery<'a>,
    /// The dispatch, as a shutdown knows it.
    work: Option<WorkId>,
    /// Makes the future. Taken by the first poll.
    begin: Option<B>,
    /// Asked once, when the future first suspends.
    step: &'d (dyn Fn() -> &'a Step + Sync),
    suspended: Option<Box<Suspended<'a, 'e>>>,
}

/// Most handlers end in their first poll, and need none of this.
struct Suspended<'a, 'e> {
    future: HandlerFuture<'e>,
    step: &'a Step,
    span: Span,
    watch: Option<Watch<'a>>,
}

impl<'a, 'd, 'e, B: FnOnce(&mut Calls<'a>) -> Started<'e>> Awaited<'a, 'd, 'e, B> {
    #[inline]
    pub fn new(
        delivery: &'d mut Delivery<'a>,
        work: Option<WorkId>,
        step: &'d (dyn Fn() -> &'a Step + Sync),
        begin: B,
    ) -> Self {
        Self { delivery, work, begin: Some(begin), step, suspended: None }
    }

    #[inline]
    fn begin(&mut self, begin: B, context: &mut Context<'_>) -> HandlerResult {
        let core = self.delivery.calls.outcome.core;
        let _runtime = core.settings.runtime.enter();
        let Some((mut future, span)) = begin(&mut self.delivery.calls)? else { return Ok(()) };
        let _entered = span.enter();
        if let Poll::Ready(result) = future.as_mut().poll(context) {
            drop(future);
            return result;
        }
        let step = (self.step)();
        let handler = || vec![Some(step.handler.config().clone())];
        let watch = self.work.map(|work| Watch::new(&core.tracker, work, handler()));
        self.suspended = Some(Box::new(Suspended { future, step, span: span.clone(), watch }));
        Ok(())
    }

    fn resume(&mut self, context: &mut Context<'_>) -> HandlerResult {
        let Some(span) = self.suspended.as_ref().map(|it| it.span.clone()) else { return Ok(()) };
        let (_entered, _runtime) =
            (span.enter(), self.delivery.calls.outcome.core.settings.runtime.enter());
        let Some(mut suspended) = self.suspended.take() else { return Ok(()) };
        if suspended.is_cancelled(context) {
            return Err(HandlerError::closed());
        }
        if let Poll::Ready(result) = suspended.future.as_mut().poll(context) {
            return result;
        }
        self.suspended = Some(suspended);
        Ok(())
    }
}

impl<'a, 'e, B> Future for Awaited<'a, '_, 'e, B>
where
    B: FnOnce(&mut Calls<'a>) -> Started<'e> + Unpin,
{
    type Output = HandlerResult;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<HandlerResult> {
        let (core, this) = (self.delivery.calls.outcome.core, &mut *self);
        let result = if let Some(begin) = this.begin.take() {
            core.isolate(|| this.begin(begin, context))
        } else {
            this.delivery.awaited = None;
            this.delivery.calls.outcome.loss.after_suspension(&core.lifecycle);
            let result = core.isolate(|| this.resume(context));
            this.delivery.calls.cut_short_if_closed(this.work);
            result
        };
        let Some(suspended) = &this.suspended else { return Poll::Ready(result) };
        this.delivery.awaited = Some(suspended.step);
        this.delivery.calls.outcome.loss.after_running(&core.lifecycle);
        if suspended.is_cancelled(context) {
            context.waker().wake_by_ref();
        }
        Poll::Pending
    }
}

impl Suspended<'_, '_> {
    fn is_cancelled(&self, context: &Context<'_>) -> bool {
        self.watch.as_ref().is_some_and(|watch| watch.is_cancelled(context))
    }
}
