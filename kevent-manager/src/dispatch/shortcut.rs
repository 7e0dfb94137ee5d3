//! Most routes are one batch, or empty. While nothing fails, they need no `Delivery`.

use std::panic::Location;

use kevent_api::backend::{Call, Progress, Report, Request};
use kevent_api::{HandlerError, HandlerResult};

use super::Delivery;
use crate::hub::Hub;
use crate::route::Route;

/// A batch that a failure has stopped.
pub(crate) struct Stop(Progress, HandlerError);

impl Hub {
    #[inline(always)]
    pub fn try_batch(
        &self,
        location: &'static Location<'static>,
        run: impl FnOnce(&Call, &mut Progress) -> HandlerResult,
    ) -> Result<Report, Stop> {
        let (mut progress, mut report) = (Progress::default(), Report::default());
        match self.isolate(|| run(&Call::new(location), &mut progress)) {
            Ok(()) => report.add_delivered(progress.called()),
            Err(error) => return Err(Stop(progress, error)),
        }
        Ok(report)
    }

    /// Notes the failure, and runs the rest of the route's sole batch.
    #[cold]
    pub fn resume_batch(
        &self,
        route: &Route,
        request: &mut Request<'_>,
        Stop(progress, error): Stop,
    ) -> Report {
        let mut delivery = Delivery::of(self, request, false);
        delivery.fail(route, &route.steps[progress.current()], error);
        if let Some(batch) = route.sole_batch() {
            delivery.batch(route, batch, 0, request.event(), progress);
        }
        delivery.into_report()
    }
}

/// The report on an event that nobody hears, not even as a dead event.
#[inline]
pub(super) fn unheard() -> Report {
    let mut report = Report::default();
    report.mark_dead();
    report
}
