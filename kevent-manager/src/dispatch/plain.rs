//! `dispatch`, `dispatch_in` and `post`.

use kevent_api::backend::{Loan, Parcel, Report, Request};
use kevent_api::{FailureKind, HandlerError};

use super::cascade::{self, Post};
use super::core::Core;
use super::frame::{self, Frame, nested};
use super::later_posts::{self, Held};
use super::shortcut::{deliver, deliver_on};
use crate::ground::lineage::Lineage;
use crate::ground::reporter::Caller;
use crate::route::plan::Route;

/// It has its own copy of the code, and so pays nothing for loans.
pub(super) fn dispatch(core: &Core, request: &mut Request<'_>) -> Report {
    dispatch_with(core, request, &mut [])
}

pub(crate) fn dispatch_in(
    core: &Core,
    request: &mut Request<'_>,
    loans: &mut [Loan<'_>],
) -> Report {
    match Loan::check_distinct(loans) {
        Ok(()) => dispatch_with(core, request, loans),
        Err(error) => core.refuse(request.event_type(), error, Caller::Present),
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn dispatch_with(core: &Core, request: &mut Request<'_>, loans: &mut [Loan<'_>]) -> Report {
    match Frame::enter_plainly(core) {
        Some(frame) => frame.leave(deliver(core, request, loans, Caller::Present), loans),
        None => dispatch_closely(core, request, loans, Caller::Present),
    }
}

/// For a dispatch inside other work, or whose limits need a close look.
#[inline(never)]
fn dispatch_closely(
    core: &Core,
    request: &mut Request<'_>,
    loans: &mut [Loan<'_>],
    caller: Caller,
) -> Report {
    let (event_type, root) = (request.event_type(), frame::root_span(core, request));
    let _entered = root.enter();
    nested(core, event_type, (caller, request.begins_chain()), loans, |loans| {
        deliver(core, request, loans, caller)
    })
}

/// Dispatches on a route that the caller has kept.
pub(crate) fn dispatch_on(
    core: &Core,
    route: &Route,
    request: &mut Request<'_>,
    loans: &mut [Loan<'_>],
) -> Report {
    nested(core, request.event_type(), (Caller::Present, request.begins_chain()), loans, |loans| {
        deliver_on(core, route, request, loans, Caller::Present)
    })
}

pub(super) fn post(core: &Core, parcel: Parcel) {
    let (here, limit) = (Lineage::here(core.key), core.settings.max_posts);
    let parcel = match core.this.upgrade().filter(|_| here.stack.height > 0) {
        None => match later_posts::hold(core, parcel, &mut Vec::new()) {
            Held::Yes => return,
            Held::TooMany(parcel) => refuse_post(core, parcel),
            Held::No(mut parcel) => {
                dispatch_closely(core, &mut parcel.request(), &mut [], Caller::Absent);
                parcel
            }
        },
        Some(_) if cascade::with(|cascade| cascade.counts(core).posts >= limit) => {
            refuse_post(core, parcel)
        }
        Some(owner) => {
            return cascade::with(|cascade| {
                cascade.counts(core).posts += 1;
                cascade.posts.push_back(Post::new(owner, parcel, &here));
            });
        }
    };
    core.reporter.discard(parcel.event_type().name(), parcel);
}

#[cold]
fn refuse_post(core: &Core, parcel: Parcel) -> Parcel {
    let message = format!(
        "one dispatch has led to {} posts. Look for handlers that post each other's events without \
         end, or raise `.max_posts(n)`",
        core.settings.max_posts
    );
    let error = HandlerError::of_kind(FailureKind::Overloaded, message);
    core.refuse(parcel.event_type(), error, Caller::Absent);
    parcel
}
