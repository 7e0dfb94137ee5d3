//! `dispatch_async`: the same sequence as plain dispatch, but async handlers are awaited.

use std::pin::{Pin, pin};

use kevent_api::HandlerError;
use kevent_api::backend::{Call, Report, Request};

use super::async_frame::AsyncFrame;
use super::awaited::AwaitedCall;
use super::cascade::Post;
use super::core::Core;
use super::delivery::Delivery;
use super::frame;
use crate::ground::lineage::{self, WorkId};
use crate::ground::reporter::Caller;
use crate::ground::trace;
use crate::route::step::{Needs, Step};

pub(super) async fn dispatch(core: &Core, mut request: Request<'_>) -> Report {
    let mut frame = match frame::admit(core, request.begins_chain()) {
        Ok(lineage) => AsyncFrame::new(core, &request, lineage),
        Err(error) => return core.refuse(request.event_type(), error, Caller::Present),
    };
    let work = frame.work();
    let report = frame.run(pin!(Some(deliver(core, &mut request, Caller::Present, work)))).await;
    if frame.has_posts() {
        frame.run(pin!(Some(deliver_posts()))).await;
    }
    report
}

/// Boxed, so that a dispatch without posts carries nothing of it.
fn deliver_posts() -> Pin<Box<dyn Future<Output = ()> + Send>> {
    Box::pin(async {
        while let Some(mut post) = frame::next_post(lineage::height()) {
            deliver_post(&mut post).await;
            post.discard();
        }
    })
}

async fn deliver_post(post: &mut Post) {
    let (lineage, mut request) = (post.lineage(), post.parcel.request());
    let mut frame = AsyncFrame::new(&post.core, &request, lineage);
    let work = frame.work();
    frame.run(pin!(Some(deliver(&post.core, &mut request, Caller::Absent, work)))).await;
}

/// `work` is `None` for a dispatch from outside a stopping manager.
async fn deliver(
    core: &Core,
    request: &mut Request<'_>,
    caller: Caller,
    work: Option<WorkId>,
) -> Report {
    let Some(route) = core.route(request.event_type()).clone() else {
        return core.refuse(request.event_type(), HandlerError::closed(), caller);
    };
    // Nobody asked to wait for a post, so it awaits only the handlers that cannot run otherwise.
    let awaits = |step: &Step| match caller {
        Caller::Present => step.needs.has(Needs::FUTURE),
        Caller::Absent => step.handler.needs_waiting(),
    };
    let call = Call::new(request.location());
    let delivery = Delivery::begin(core, &route, request, caller, trace::is_recorded());
    let UnderWay { delivery, request, awaited } =
        &mut UnderWay { delivery, request, awaited: None };
    while let Some(step) = delivery.advance(request, awaits) {
        *awaited = Some(step);
        let event = delivery.event(request);
        let result = AwaitedCall::new(delivery, step, event, &call, work).await;
        *awaited = None;
        if let Err(error) = result {
            delivery.fail(step, error);
        }
        if core.lifecycle.is_closed() && !work.is_some_and(|id| core.tracker.is_exempt(id)) {
            delivery.cut_short();
        }
    }
    delivery.finish()
}

/// A delivery whose future may be dropped while it awaits a handler.
struct UnderWay<'a, 'q, 'r> {
    delivery: Delivery<'a>,
    request: &'q mut Request<'r>,
    awaited: Option<&'a Step>,
}

impl Drop for UnderWay<'_, '_, '_> {
    fn drop(&mut self) {
        if let Some(step) = self.awaited.filter(|_| !std::thread::panicking()) {
            self.delivery.interrupt(step, self.request);
        }
    }
}
