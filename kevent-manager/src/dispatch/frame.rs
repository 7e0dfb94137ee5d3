//! A dispatch's place on the stack: whether it may begin, and what follows its end.

use kevent_api::backend::{EventType, Loan, Report, Request};
use kevent_api::{FailureKind, HandlerError};

use super::cascade::{self, Post};
use super::core::Core;
use super::shortcut;
use crate::ground::chain::MAX_REFUSALS;
use crate::ground::lineage::Lineage;
use crate::ground::reporter::Caller;
use crate::ground::settings::DEFAULT_DEPTH;
use crate::ground::stack::{self, Entered};
use crate::ground::trace::{self, Span};
use crate::room::feeder;

/// The stack is one for all managers. Together they may nest this much deeper than the most
/// generous of them would alone.
const SHARED_HEADROOM: usize = 32;

/// The lineage of a dispatch that begins now, or why it may not.
pub(super) fn admit(core: &Core, begins_chain: bool) -> Result<Lineage, HandlerError> {
    let here = Lineage::here(core.key);
    let mut lineage = if begins_chain { here.in_new_chain() } else { here }.deeper();
    let ceiling = lineage.stack.max_depth.max(DEFAULT_DEPTH).saturating_add(SHARED_HEADROOM);
    let is_exhausted = || cascade::with(|it| it.counts(core).overflows >= MAX_REFUSALS);
    if lineage.depth > core.key.max_depth
        || lineage.stack.height > ceiling
        || (cascade::exists() && is_exhausted())
    {
        return Err(too_deep(core, &lineage, ceiling));
    }
    if core.lifecycle.is_open() {
        lineage.is_accepted = true;
    } else if core.lifecycle.is_closed() {
        return Err(HandlerError::closed());
    }
    Ok(lineage)
}

#[cold]
fn too_deep(core: &Core, refused: &Lineage, ceiling: usize) -> HandlerError {
    let max_depth = core.key.max_depth;
    if refused.stack.height > 1 {
        cascade::with(|cascade| cascade.counts(core).overflows += 1);
        stack::insist_on_list();
    }
    if let Some(chain) = stack::chain() {
        chain.note_try(true);
    }
    let endless = "Look for handlers that dispatch each other's events without end";
    let message = if refused.stack.height > ceiling {
        format!(
            "the dispatches of several managers are nested more than {ceiling} deep. {endless}, \
             or raise `.max_depth(n)`"
        )
    } else if refused.depth > max_depth && refused.stack.own <= max_depth {
        format!(
            "dispatches lead to each other more than {max_depth} deep, through background work. If \
             that is meant, as in paging, dispatch with `DispatchConfig::new().new_chain()`. \
             {endless}, or raise `.max_depth(n)`"
        )
    } else {
        format!(
            "dispatches are nested more than {max_depth} deep. {endless}, or raise `.max_depth(n)`"
        )
    };
    HandlerError::of_kind(FailureKind::TooDeep, message)
}

/// A new chain leaves the spans of the old one behind too, or they would nest without end.
#[inline]
pub(super) fn root_span(core: &Core, request: &Request<'_>) -> Span {
    if request.begins_chain() && Lineage::here(core.key).is_in_chain() {
        trace::root()
    } else {
        Span::none()
    }
}

/// Runs `dispatch` one level deeper, and what it posts after it if it is the outermost.
#[inline(always)]
pub(super) fn nested(
    core: &Core,
    event_type: &EventType,
    (caller, begins_chain): (Caller, bool),
    loans: &mut [Loan<'_>],
    dispatch: impl FnOnce(&mut [Loan<'_>]) -> Report,
) -> Report {
    match Frame::enter(core, begins_chain) {
        Ok(frame) => frame.leave(dispatch(loans), loans),
        Err(error) => core.refuse(event_type, error, caller),
    }
}

/// One dispatch on the stack.
pub(crate) struct Frame {
    unwinding: Unwinding,
    _entered: Entered,
}

impl Frame {
    #[inline(always)]
    pub(super) fn new(entered: Entered) -> Self {
        Self { unwinding: Unwinding, _entered: entered }
    }

    /// `None` unless counting the dispatch is enough.
    #[inline(always)]
    pub fn enter_plainly(core: &Core) -> Option<Self> {
        core.lifecycle.is_open().then(|| Entered::unlisted(core.key))?.map(Self::new)
    }

    #[inline(always)]
    pub fn enter(core: &Core, begins_chain: bool) -> Result<Self, HandlerError> {
        Self::enter_plainly(core).map_or_else(|| Self::enter_nested(core, begins_chain), Ok)
    }

    #[inline(never)]
    fn enter_nested(core: &Core, begins_chain: bool) -> Result<Self, HandlerError> {
        Ok(Self::new(admit(core, begins_chain)?.enter()))
    }

    /// Ends the dispatch. The outermost one first delivers what was posted, with its own loans.
    #[inline(always)]
    pub fn leave<R>(self, result: R, loans: &mut [Loan<'_>]) -> R {
        if cascade::exists() {
            follow_up(deliver, loans);
        }
        std::mem::forget(self.unwinding);
        result
    }
}

/// Accounts for the posts of a dispatch that a panic unwinds.
struct Unwinding;

impl Drop for Unwinding {
    fn drop(&mut self) {
        if cascade::exists() {
            follow_up(|post, _| abandon(post), &mut []);
        }
    }
}

/// Does what waits for the end of the innermost dispatch.
#[cold]
fn follow_up(each: fn(Post, &mut [Loan<'_>]), loans: &mut [Loan<'_>]) {
    let height = stack::height();
    loop {
        while let Some(post) = next_post(height) {
            each(post, loans);
        }
        if !launch_deferred(height) {
            break;
        }
    }
    if height == 1 {
        cascade::end();
    }
}

/// The next post, if the dispatch at this height is the one to deliver it.
pub(super) fn next_post(height: usize) -> Option<Post> {
    (height == 1).then(|| cascade::with(|cascade| cascade.posts.pop_front()))?
}

/// Returns whether there was anything to launch.
pub(super) fn launch_deferred(height: usize) -> bool {
    if cascade::with(|cascade| cascade.deferred.is_empty()) {
        return false;
    }
    let due: Vec<_> =
        cascade::with(|it| it.deferred.extract_if(.., |(at, _)| *at >= height).collect());
    let had_any = !due.is_empty();
    due.into_iter().for_each(|(_, launch)| launch());
    had_any
}

fn deliver(mut post: Post, loans: &mut [Loan<'_>]) {
    let (_entered, core) = ((!post.is_usual()).then(|| post.lineage().enter()), &*post.core);
    let feeder = post.feeder.take().map(|feeder| feeder::enter(Some(feeder)));
    shortcut::deliver(core, &mut post.parcel.request(), loans, Caller::Absent);
    drop(feeder);
    post.discard();
}

fn abandon(post: Post) {
    let error = HandlerError::of_kind(
        FailureKind::Panic,
        "it was posted, and then a panic unwound the dispatch that was to deliver it",
    );
    post.core.refuse(post.parcel.event_type(), error, Caller::Absent);
    post.discard();
}
