//! `dispatch` and `post`.

use kevent_api::backend::{Parcel, Report, Request};
use kevent_api::{FailureKind, HandlerError};

use super::cascade::{self, Post};
use super::core::Core;
use super::frame::nested;
use super::shortcut::deliver;
use crate::ground::lineage;
use crate::route::plan::Route;

pub(super) fn dispatch(core: &Core, request: &mut Request<'_>) -> Report {
    let event_type = request.event_type();
    nested(core, event_type, || deliver(core, core.route(event_type).as_deref(), request))
}

/// Dispatches on a route that the caller has kept; `None` stands for a closed manager.
pub(crate) fn dispatch_on(core: &Core, route: Option<&Route>, request: &mut Request<'_>) -> Report {
    nested(core, request.event_type(), || deliver(core, route, request))
}

pub(super) fn post(core: &Core, mut parcel: Parcel) {
    let Some(owner) = core.this.upgrade().filter(|_| lineage::is_dispatching()) else {
        dispatch(core, &mut parcel.request());
        return;
    };
    let limit = core.settings.max_posts;
    if cascade::with(|cascade| cascade.accepted >= limit) {
        let message = format!(
            "one dispatch has led to {limit} posts. Look for handlers that post each other's \
             events without end, or raise `.max_posts(n)`"
        );
        core.refuse(parcel.event_type(), HandlerError::of_kind(FailureKind::Overloaded, message));
        return;
    }
    cascade::with(|cascade| {
        cascade.accepted += 1;
        cascade.posts.push_back(Post { core: owner, parcel });
    });
}
