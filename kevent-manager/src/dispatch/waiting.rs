//! `dispatch_async`: the same sequence as plain dispatch, but async handlers are awaited.

use std::future::poll_fn;
use std::pin::pin;

use kevent_api::backend::{Handler, Report, Request};
use kevent_api::{Dispatchable, HandlerError, HandlerResult};

use super::admit::Claims;
use super::core::Core;
use super::delivery::Delivery;
use super::frame::AsyncFrame;
use crate::ground::invoker::AsyncInvocation;
use crate::ground::panics::isolate;
use crate::ground::trace::{self, Instrument};
use crate::route::step::Step;

pub(super) async fn dispatch(core: &Core, mut request: Request<'_>) -> Report {
    let mut frame = match AsyncFrame::enter(core.settings.max_depth) {
        Ok(frame) => frame,
        Err(error) => return core.refuse(request.event_type(), error),
    };
    let mut delivery = pin!(deliver(core, &mut request));
    poll_fn(|context| frame.resume(|| delivery.as_mut().poll(context))).await
}

async fn deliver(core: &Core, request: &mut Request<'_>) -> Report {
    let Some(route) = core.route(request.event_type()).clone() else {
        return core.refuse(request.event_type(), HandlerError::closed());
    };
    let span = trace::dispatch(route.event_type);
    let mut delivery = Delivery::begin(core, &route, request, !span.is_disabled());
    let handlers = async move {
        while let Some(step) = delivery.advance(request, |handler| handler.info().is_async()) {
            let event = delivery.event(request);
            if let Err(error) = await_step(&mut delivery, step, event).await {
                delivery.fail(step, error);
            }
        }
        delivery.into_report()
    };
    handlers.instrument(span).await
}

async fn await_step<'a>(
    delivery: &mut Delivery<'a>,
    step: &'a Step,
    event: &mut dyn Dispatchable,
) -> HandlerResult {
    let (settings, mut claims) = (&delivery.core.settings, Claims::default());
    if !isolate(settings, || delivery.admit(step, event, true, &mut claims))? {
        return Ok(());
    }
    let span = trace::handler(step.entry.handler());
    let call = AsyncInvocation {
        invocation: delivery.invocation(step, event),
        start: Handler::call_async,
    };
    let mut future = claims.hand_to(span.in_scope(|| isolate(settings, || Ok(call.proceed())))?);
    let isolated = poll_fn(|context| isolate(settings, || Ok(future.as_mut().poll(context)))?);
    isolated.instrument(span).await
}
