//! `dispatch` and `post`.

use kevent_api::backend::{Parcel, Report, Request};
use kevent_api::{FailureKind, HandlerError};

use super::cascade::{self, Post};
use super::core::Core;
use super::frame::{self, nested};
use super::shortcut::deliver;
use crate::ground::lineage::Lineage;
use crate::ground::reporter::Caller;
use crate::route::plan::Route;

#[inline(always)]
fn route_and_deliver(core: &Core, request: &mut Request<'_>, caller: Caller) -> Report {
    let event_type = request.event_type();
    nested(core, event_type, (caller, request.begins_chain()), || {
        deliver(core, core.route(event_type).as_deref(), request, caller)
    })
}

pub(super) fn dispatch(core: &Core, request: &mut Request<'_>) -> Report {
    if request.begins_chain() {
        return in_new_chain(core, request);
    }
    route_and_deliver(core, request, Caller::Present)
}

#[inline(never)]
fn in_new_chain(core: &Core, request: &mut Request<'_>) -> Report {
    let root = frame::root_span(core, request);
    let _entered = root.enter();
    route_and_deliver(core, request, Caller::Present)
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
        None => _ = route_and_deliver(core, &mut parcel.request(), Caller::Absent),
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
