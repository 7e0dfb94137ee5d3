//! `dispatch_async`: the same way as plain dispatch, but async handlers are awaited.

use std::future::poll_fn;
use std::pin::pin;

use kevent_api::backend::{Handler, Report, Request};
use kevent_api::{Dispatchable, HandlerError, HandlerResult};

use super::Delivery;
use super::admit::{Pass, Waiting};
use super::nesting::AsyncFrame;
use crate::hub::Hub;
use crate::insight::trace::{self, Instrument};
use crate::invoker::AsyncInvocation;
use crate::route::{Route, Step};

impl Hub {
    pub async fn run_waiting(&self, mut request: Request<'_>) -> Report {
        let mut frame = match AsyncFrame::enter(self.settings.max_depth) {
            Ok(frame) => frame,
            Err(error) => return self.refuse_dispatch(request.event_type(), error),
        };
        let mut delivery = pin!(self.deliver_waiting(&mut request));
        poll_fn(|context| frame.resume(|| delivery.as_mut().poll(context))).await
    }

    async fn deliver_waiting(&self, request: &mut Request<'_>) -> Report {
        let Some(route) = self.route(request.event_type()) else {
            return self.refuse_dispatch(request.event_type(), HandlerError::closed());
        };
        let span = trace::dispatch(route.event_type);
        let sticky = self.begin_sticky(request);
        let mut delivery = Delivery::of(self, request, !span.is_disabled());
        let handlers = async move {
            delivery.run_waiting(&route, request.event()).await;
            if let Some(dead) = delivery.dead_route(&route, request) {
                delivery.run_waiting(dead, request.dead_event()).await;
            }
            if let Some(sticky) = sticky {
                delivery.keep_sticky(sticky, &route, request);
            }
            delivery.into_report()
        };
        handlers.instrument(span).await
    }
}

impl Delivery<'_> {
    async fn run_waiting(&mut self, route: &Route, event: &mut dyn Dispatchable) {
        for stage in route.stages() {
            match route.steps_of(stage) {
                [step] if step.entry.handler().info().is_async() => {
                    self.await_step(route, step, event).await
                }
                _ => self.stage(route, stage, event),
            }
        }
    }

    async fn await_step(&mut self, route: &Route, step: &Step, event: &mut dyn Dispatchable) {
        if self.has_stopped() {
            return;
        }
        let (hub, mut pass) = (self.hub, Pass::default());
        let verdict =
            hub.isolate(|| hub.admit(route, step, event, &self.call, Waiting::Yes, &mut pass));
        let result = match verdict.map(|verdict| self.note(route, verdict)) {
            Ok(true) => self.await_handler(route, step, event, &mut pass).await,
            Ok(false) => Ok(()),
            Err(error) => Err(error),
        };
        drop(pass);
        if let Err(error) = result {
            self.fail(route, step, error);
        }
    }

    async fn await_handler(
        &self,
        route: &Route,
        step: &Step,
        event: &mut dyn Dispatchable,
        pass: &mut Pass<'_>,
    ) -> HandlerResult {
        let span = trace::handler(step.entry.handler());
        let call = AsyncInvocation {
            invocation: self.invocation(route, step, event),
            start: Handler::call_async,
        };
        let future = span.in_scope(|| self.hub.isolate(|| Ok(call.proceed())))?;
        self.hub.isolate_future(pass.hand_to(future)).instrument(span).await
    }
}
