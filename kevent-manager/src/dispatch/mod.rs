//! An event's way: look up its route, run each handler, report.
//!
//! `admit` decides whether a handler runs, and `Delivery` notes what happened. Plain dispatch,
//! waiting dispatch, sticky replay and local scopes all go through both.

mod admit;
mod delivery;
mod failure;
pub(crate) mod nesting;
mod post;
mod shortcut;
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
        self.nested(request.event_type(), || self.deliver(route, request))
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
        self.deliver(self.lease_route(request.event_type()).as_deref(), request)
    }

    #[inline(always)]
    fn deliver(&self, route: Option<&Route>, request: &mut Request<'_>) -> Report {
        let Some(route) = route else {
            return self.refuse_dispatch(request.event_type(), HandlerError::closed());
        };
        if request.sticky().is_none() && !trace::is_recorded() {
            if let Some(batch) = route.sole_batch() {
                let (location, event) = (request.location(), request.event());
                let outcome =
                    self.try_batch(location, |call, progress| batch.run(event, call, progress));
                return outcome.unwrap_or_else(|stop| self.resume_batch(route, request, stop));
            }
            if route.is_unheard() {
                return shortcut::unheard();
            }
        }
        self.deliver_in_stages(route, request)
    }

    #[inline(never)]
    fn deliver_in_stages(&self, route: &Route, request: &mut Request<'_>) -> Report {
        let span = trace::dispatch(route.event_type);
        let _entered = span.enter();
        let sticky = self.begin_sticky(request);
        let mut delivery = Delivery::of(self, request, !span.is_disabled());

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
