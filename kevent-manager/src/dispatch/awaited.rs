//! The call of an async handler that its dispatch waits for.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::task::AtomicWaker;
use kevent_api::backend::{Call, Handler};
use kevent_api::{Dispatchable, HandlerError, HandlerFuture, HandlerResult};

use super::admit::Claims;
use super::delivery::{Asked, Delivery};
use crate::background::tracker::{Cancel, Tracker};
use crate::ground::invoker::AsyncInvocation;
use crate::ground::lineage::WorkId;
use crate::ground::signal::wake;
use crate::ground::sync::{AtomicBool, Ordering};
use crate::ground::trace::{self, Span};
use crate::route::step::Step;

pub(super) struct AwaitedCall<'a, 'd, 'e> {
    delivery: &'d mut Delivery<'a>,
    step: &'a Step,
    call: &'e Call,
    work: Option<WorkId>,
    /// Taken by the first poll.
    event: Option<&'e mut dyn Dispatchable>,
    suspended: Option<Suspended<'a, 'e>>,
}

/// Most handlers end in their first poll, and need none of this.
struct Suspended<'a, 'e> {
    future: HandlerFuture<'e>,
    span: Span,
    watch: Option<Watch<'a>>,
}

impl<'a: 'e, 'd, 'e> AwaitedCall<'a, 'd, 'e> {
    pub fn new(
        delivery: &'d mut Delivery<'a>,
        step: &'a Step,
        event: &'e mut dyn Dispatchable,
        call: &'e Call,
        work: Option<WorkId>,
    ) -> Self {
        Self { delivery, step, call, work, event: Some(event), suspended: None }
    }

    fn begin(
        &mut self,
        event: &'e mut dyn Dispatchable,
        context: &mut Context<'_>,
    ) -> HandlerResult {
        let (core, handler, mut claims) =
            (self.delivery.core, &self.step.handler, Claims::default());
        if !self.delivery.admit(self.step, event, Asked::No, true, &mut claims)? {
            return Ok(());
        }
        let span = trace::handler(handler);
        let (_entered, _runtime) = (span.enter(), core.settings.runtime.enter());
        let invocation = self.delivery.invocation(self.step, event, self.call, &mut claims);
        let call = AsyncInvocation { invocation, start: Handler::call_async_in };
        let mut future = claims.hand_to(call.proceed());
        if let Poll::Ready(result) = future.as_mut().poll(context) {
            return result;
        }
        let watch = self.work.map(|work| Watch::new(&core.tracker, work, handler));
        self.suspended = Some(Suspended { future, span: span.clone(), watch });
        Ok(())
    }

    fn resume(&mut self, context: &mut Context<'_>) -> HandlerResult {
        let Some(mut suspended) = self.suspended.take() else { return Ok(()) };
        let span = suspended.span.clone();
        let (_entered, _runtime) = (span.enter(), self.delivery.core.settings.runtime.enter());
        let poll = match &suspended.watch {
            Some(watch) if watch.is_cancelled(context) => Poll::Ready(Err(HandlerError::closed())),
            _ => suspended.future.as_mut().poll(context),
        };
        match poll {
            Poll::Ready(_) => drop(suspended),
            Poll::Pending => self.suspended = Some(suspended),
        }
        if let Poll::Ready(result) = poll { result } else { Ok(()) }
    }
}

impl<'a: 'e, 'e> Future for AwaitedCall<'a, '_, 'e> {
    type Output = HandlerResult;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<HandlerResult> {
        let (core, this) = (self.delivery.core, &mut *self);
        let result = core.isolate(|| match this.event.take() {
            Some(event) => this.begin(event, context),
            None => {
                this.delivery.loss.after_suspension(&core.lifecycle);
                this.resume(context)
            }
        });
        let Some(suspended) = &this.suspended else { return Poll::Ready(result) };
        this.delivery.loss.after_running(&core.lifecycle);
        if suspended.watch.as_ref().is_some_and(|watch| watch.is_cancelled(context)) {
            context.waker().wake_by_ref();
        }
        Poll::Pending
    }
}

/// Lets the deadline of a shutdown find a suspended handler, and cancel it.
struct Watch<'a> {
    tracker: &'a Tracker,
    work: WorkId,
    shared: Arc<Cancellation>,
}

struct Cancellation {
    handler: String,
    is_cancelled: AtomicBool,
    waker: AtomicWaker,
}

impl<'a> Watch<'a> {
    fn new(tracker: &'a Tracker, work: WorkId, handler: &Handler) -> Self {
        let (is_cancelled, waker) = Default::default();
        let shared = Arc::new(Cancellation { handler: handler.name().into(), is_cancelled, waker });
        if !tracker.track(work, Arc::downgrade(&shared) as _) {
            shared.cancel();
        }
        Self { tracker, work, shared }
    }

    fn is_cancelled(&self, context: &Context<'_>) -> bool {
        self.shared.waker.register(context.waker());
        self.shared.is_cancelled.load(Ordering::SeqCst)
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        self.tracker.untrack(self.work);
    }
}

impl Cancel for Cancellation {
    fn handler(&self) -> &str {
        &self.handler
    }

    fn cancel(&self) {
        self.is_cancelled.store(true, Ordering::SeqCst);
        if let Some(waker) = self.waker.take() {
            wake(waker);
        }
    }
}
