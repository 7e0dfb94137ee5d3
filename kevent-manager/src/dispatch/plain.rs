//! `dispatch` and `post`.

use kevent_api::backend::{Parcel, Report, Request};
use kevent_api::{FailureKind, HandlerError};

use super::cascade::{self, Post};
use super::core::Core;
use super::frame::{self, Frame, nested};
use super::shortcut::deliver;
use crate::ground::lineage::Lineage;
use crate::ground::reporter::Caller;
use crate::route::plan::Route;

pub(super) fn dispatch(core: &Core, request: &mut Request<'_>) -> Report {
    match Frame::enter_plainly(core) {
        Some(frame) => {
            let route = core.route(request.event_type());
            let report = deliver(core, route.as_deref(), request, Caller::Present);
            drop(route);
            frame.leave(report)
        }
        None => dispatch_closely(core, request, Caller::Present),
    }
}

/// For a dispatch inside other work, or whose limits need a close look.
#[inline(never)]
fn dispatch_closely(core: &Core, request: &mut Request<'_>, caller: Caller) -> Report {
    let (event_type, root) = (request.event_type(), frame::root_span(core, request));
    let _entered = root.enter();
    nested(core, event_type, (caller, request.begins_chain()), || {
        deliver(core, core.route(event_type).as_deref(), request, caller)
    })
}

/// Dispatches on a route that the caller has kept; `None` stands for a closed manager.
pub(crate) fn dispatch_on(core: &Core, route: Option<&Route>, request: &mut Request<'_>) -> Report {
    nested(core, request.event_type(), (Caller::Present, request.begins_chain()), || {
        deliver(core, route, request, Caller::Present)
    })
}

pub(super) fn post(core: &Core, mut parcel: Parcel) {
    let (here, limit) = (Lineage::here(core.key), core.settings.max_posts);
    match core.this.upgrade().filter(|_| here.stack.height > 0) {
        None => _ = dispatch_closely(core, &mut parcel.request(), Caller::Absent),
        Some(_) if cascade::with(|cascade| cascade.counts(core).posts >= limit) => {
            let message = format!(
                "one dispatch has led to {limit} posts. Look for handlers that post each other's \
                 events without end, or raise `.max_posts(n)`"
            );
            let error = HandlerError::of_kind(FailureKind::Overloaded, message);
            core.refuse(parcel.event_type(), error, Caller::Absent);
        }
        Some(owner) => {
            return cascade::with(|cascade| {
                cascade.counts(core).posts += 1;
                cascade.posts.push_back(Post::new(owner, parcel, &here));
            });
        }
    }
    core.reporter.discard(parcel.event_type().name(), parcel);
}
