//! An event's way: look up its route, run each handler, report.
//!
//! `admit` decides whether a handler runs, and `Delivery` notes what happened. Plain dispatch,
//! waiting dispatch, sticky replay and local scopes all go through both.

mod admit;
mod delivery;
mod failure;
pub(crate) mod nesting;
mod post;
mod waiting;

use kevent_api::HandlerError;
use kevent_api::backend::{EventType, Report, Request};

pub(crate) use delivery::Delivery;
pub(crate) use failure::{catch, catch_future};
use nesting::Frame;

use crate::hub::Hub;
use crate::insight::trace;
use crate::route::Route;

impl Hub {
    pub fn run(&self, request: &mut Request<'_>) -> Report {
        self.nested(request.event_type(), || self.route_and_deliver(request))
    }

    /// Dispatches on a route that the caller has kept; `None` stands for a closed manager.
    pub fn run_on(&self, route: Option<&Route>, request: &mut Request<'_>) -> Report {
        self.nested(request.event_type(), || self.deliver_on(route, request))
    }

    /// Runs `dispatch` one level deeper, and what it posts after it if it is the outermost.
    #[inline(always)]
    pub fn nested(&self, event_type: &EventType, dispatch: impl FnOnce() -> Report) -> Report {
        match Frame::enter(self.settings.max_depth) {
            Ok(frame) => frame.leave(dispatch()),
            Err(error) => self.refuse_dispatch(event_type, error),
        }
    }

    #[inline(always)]
    fn route_and_deliver(&self, request: &mut Request<'_>) -> Report {
        if let Some(slot) = self.routes.get(request.event_type().id())
            && let Some(route) = &*slot.load()
            && !route.has_weak
        {
            return self.deliver(route, request);
        }
        self.reroute_and_deliver(request)
    }

    #[cold]
    fn reroute_and_deliver(&self, request: &mut Request<'_>) -> Report {
        self.deliver_on(self.route(request.event_type()).as_deref(), request)
    }

    fn deliver_on(&self, route: Option<&Route>, request: &mut Request<'_>) -> Report {
        match route {
            Some(route) => self.deliver(route, request),
            None => self.refuse_dispatch(request.event_type(), HandlerError::closed()),
        }
    }

    #[inline(always)]
    fn deliver(&self, route: &Route, request: &mut Request<'_>) -> Report {
        let span = trace::dispatch(route.event_type);
        let _entered = span.enter();
        let sticky = self.begin_sticky(request);
        let mut delivery = Delivery::of(self, request, &span);

        delivery.run(route, request.event());
        if let Some(dead) = delivery.dead_route(route, request) {
            delivery.run(dead, request.dead_event());
        }
        if let Some(sticky) = sticky {
            delivery.keep_sticky(sticky, route, request);
        }
        delivery.into_report()
    }
}
