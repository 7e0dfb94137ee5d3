//! A dispatch's place on the stack: the limits on nesting, and the posts that follow it.

use kevent_api::backend::{EventType, Report};
use kevent_api::{FailureKind, HandlerError};

use super::cascade::{self, Cascade, Post};
use super::core::Core;
use super::shortcut;
use crate::ground::lineage::{self, Entered, at_depth};

/// After this many `TooDeep` failures, nothing more nests in the same outermost dispatch. A
/// recursion that branches would otherwise take 2^depth steps to end.
const MAX_OVERFLOWS: usize = 1024;

#[inline]
fn has_room(max_depth: usize) -> bool {
    lineage::depth() < max_depth && !cascade::exists()
}

#[inline]
fn check(max_depth: usize) -> Result<(), HandlerError> {
    if has_room(max_depth) { Ok(()) } else { check_closely(max_depth) }
}

#[cold]
fn check_closely(max_depth: usize) -> Result<(), HandlerError> {
    let overflows = if cascade::exists() { cascade::with(|cascade| cascade.overflows) } else { 0 };
    if lineage::depth() < max_depth && overflows < MAX_OVERFLOWS {
        return Ok(());
    }
    if lineage::is_dispatching() {
        cascade::with(|cascade| cascade.overflows += 1);
    }
    let message = format!(
        "dispatches are nested more than {max_depth} deep. Look for handlers that dispatch each \
         other's events without end, or raise `.max_depth(n)`"
    );
    Err(HandlerError::of_kind(FailureKind::TooDeep, message))
}

/// Runs `dispatch` one level deeper, and what it posts after it if it is the outermost.
#[inline(always)]
pub(super) fn nested(
    core: &Core,
    event_type: &EventType,
    dispatch: impl FnOnce() -> Report,
) -> Report {
    match check(core.settings.max_depth) {
        Ok(()) => Frame::open().leave(dispatch()),
        Err(error) => core.refuse(event_type, error),
    }
}

/// One dispatch on the stack.
pub(crate) struct Frame(Entered);

impl Frame {
    /// `None` where the limits need a close look.
    #[inline]
    pub fn enter_plainly(max_depth: usize) -> Option<Self> {
        has_room(max_depth).then(Self::open)
    }

    #[inline]
    fn open() -> Self {
        Self(Entered::new())
    }

    /// Ends the dispatch. The outermost one first delivers what was posted.
    #[inline]
    pub fn leave<R>(self, result: R) -> R {
        if self.owns_cascade() {
            end_cascade(deliver);
        }
        result
    }

    #[inline]
    fn owns_cascade(&self) -> bool {
        cascade::exists() && self.0.is_outermost()
    }
}

/// Finds posts only after a panic that was let through.
impl Drop for Frame {
    #[inline]
    fn drop(&mut self) {
        if self.owns_cascade() {
            end_cascade(abandon);
        }
    }
}

#[cold]
fn end_cascade(each: fn(Post)) {
    while let Some(post) = cascade::with(|cascade| cascade.posts.pop_front()) {
        each(post);
    }
    cascade::swap(&mut None);
}

fn deliver(Post { core, mut parcel }: Post) {
    shortcut::deliver(&core, core.route(parcel.event_type()).as_deref(), &mut parcel.request());
}

fn abandon(Post { core, parcel }: Post) {
    let error = HandlerError::of_kind(
        FailureKind::Panic,
        "it was posted, and then a panic unwound the dispatch that was to deliver it",
    );
    core.refuse(parcel.event_type(), error);
}

/// A waiting dispatch. It is on a stack only while it is polled, and carries its state between.
pub(super) struct AsyncFrame {
    outer_depth: usize,
    cascade: Option<Box<Cascade>>,
}

impl AsyncFrame {
    pub fn enter(max_depth: usize) -> Result<Self, HandlerError> {
        check(max_depth)?;
        Ok(Self { outer_depth: lineage::depth(), cascade: None })
    }

    pub fn resume<R>(&mut self, poll: impl FnOnce() -> R) -> R {
        /// Gives the thread back as it was, with the posts left undelivered.
        struct Suspend<'a>(Frame, &'a mut Option<Box<Cascade>>);

        impl Drop for Suspend<'_> {
            fn drop(&mut self) {
                if self.0.owns_cascade() {
                    cascade::swap(self.1);
                }
            }
        }

        at_depth(self.outer_depth, || {
            let suspend = Suspend(Frame::open(), &mut self.cascade);
            if suspend.0.0.is_outermost() {
                cascade::swap(suspend.1);
            }
            poll()
        })
    }
}

/// Delivers the posts whether the dispatch finished or was dropped halfway.
impl Drop for AsyncFrame {
    fn drop(&mut self) {
        let Some(mut own) = self.cascade.take() else { return };
        at_depth(self.outer_depth, || {
            let frame = Frame::open();
            cascade::with(|cascade| {
                cascade.posts.append(&mut own.posts);
                cascade.accepted += own.accepted;
            });
            if !std::thread::panicking() {
                frame.leave(());
            }
        });
    }
}
