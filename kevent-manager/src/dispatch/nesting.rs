//! What a thread knows of the dispatches on its stack: how deep they go, and what they posted.
//!
//! The stack is one for all managers, so this is too.

use std::cell::{Cell, RefCell};
use std::mem::{self, ManuallyDrop};

use kevent_api::{FailureKind, HandlerError};

use super::post::{Post, Posts};
use crate::sync::thread_local;

/// After this many `TooDeep` failures, nothing more nests in the same outermost dispatch. A
/// recursion that branches would otherwise take 2^depth steps to end.
const MAX_OVERFLOWS: usize = 1024;

/// What an outermost dispatch has set off. Most have none.
#[derive(Default)]
struct Cascade {
    posts: Posts,
    overflows: usize,
}

struct Thread {
    /// The dispatches on the stack.
    open: Cell<usize>,
    /// The dispatches that led here, and are no longer on the stack because a future suspended.
    inherited: Cell<usize>,
    /// Whether `cascade` holds anything, for the hot path.
    has_cascade: Cell<bool>,
    /// Empty between dispatches. Needing no drop keeps the whole usable while a thread ends.
    cascade: ManuallyDrop<RefCell<Option<Box<Cascade>>>>,
    is_refusing: Cell<bool>,
}

thread_local! {
    static THREAD: Thread = const {
        Thread {
            open: Cell::new(0),
            inherited: Cell::new(0),
            has_cascade: Cell::new(false),
            cascade: ManuallyDrop::new(RefCell::new(None)),
            is_refusing: Cell::new(false),
        }
    };
}

impl Thread {
    #[inline]
    fn depth(&self) -> usize {
        self.open.get() + self.inherited.get()
    }

    #[inline]
    fn check(&self, max_depth: usize) -> Result<(), HandlerError> {
        if self.has_room(max_depth) { Ok(()) } else { self.check_closely(max_depth) }
    }

    #[inline]
    fn has_room(&self, max_depth: usize) -> bool {
        self.depth() < max_depth && !self.has_cascade.get()
    }

    #[cold]
    fn check_closely(&self, max_depth: usize) -> Result<(), HandlerError> {
        let overflows = self.cascade.borrow().as_ref().map_or(0, |cascade| cascade.overflows);
        if self.depth() < max_depth && overflows < MAX_OVERFLOWS {
            return Ok(());
        }
        if self.open.get() > 0 {
            self.with_cascade(|cascade| cascade.overflows += 1);
        }
        let message = format!(
            "dispatches are nested more than {max_depth} deep. Look for handlers that dispatch \
             each other's events without end, or raise `.max_depth(n)`"
        );
        Err(HandlerError::of_kind(FailureKind::TooDeep, message))
    }

    fn with_cascade<R>(&self, change: impl FnOnce(&mut Cascade) -> R) -> R {
        self.has_cascade.set(true);
        change(self.cascade.borrow_mut().get_or_insert_default())
    }

    fn swap_cascade(&self, other: &mut Option<Box<Cascade>>) {
        self.has_cascade.set(other.is_some());
        mem::swap(&mut *self.cascade.borrow_mut(), other);
    }
}

/// How many dispatches led here.
pub(crate) fn depth() -> usize {
    THREAD.with(Thread::depth)
}

pub(super) fn is_dispatching() -> bool {
    THREAD.with(|thread| thread.open.get() > 0)
}

pub(super) fn with_posts<R>(change: impl FnOnce(&mut Posts) -> R) -> R {
    THREAD.with(|thread| thread.with_cascade(|cascade| change(&mut cascade.posts)))
}

/// Runs `announce`, unless this thread is inside another such call. It must not unwind.
pub(super) fn unless_refusing(announce: impl FnOnce()) -> Option<()> {
    THREAD.with(|thread| {
        (!thread.is_refusing.replace(true)).then(|| {
            announce();
            thread.is_refusing.set(false);
        })
    })
}

/// Runs `code` as if at least `depth` dispatches led here. That ends a recursion which goes
/// through suspensions, and so never fills the stack.
pub(crate) fn at_depth<R>(depth: usize, code: impl FnOnce() -> R) -> R {
    struct Restore(usize);

    impl Drop for Restore {
        fn drop(&mut self) {
            THREAD.with(|thread| thread.inherited.set(self.0));
        }
    }

    let _restore =
        Restore(THREAD.with(|thread| {
            thread.inherited.replace(depth.max(thread.depth()) - thread.open.get())
        }));
    code()
}

/// One dispatch on the stack.
pub(crate) struct Frame {
    outer: usize,
}

impl Frame {
    #[inline]
    pub fn enter(max_depth: usize) -> Result<Self, HandlerError> {
        THREAD.with(|thread| thread.check(max_depth))?;
        Ok(Self::open())
    }

    /// Like [`enter`](Self::enter), but `None` where that would have to look closely.
    #[inline]
    pub fn enter_plainly(max_depth: usize) -> Option<Self> {
        THREAD.with(|thread| thread.has_room(max_depth)).then(Self::open)
    }

    #[inline]
    fn open() -> Self {
        THREAD.with(|thread| Self { outer: thread.open.replace(thread.open.get() + 1) })
    }

    /// Ends the dispatch. The outermost one first delivers what was posted.
    #[inline]
    pub fn leave<R>(self, result: R) -> R {
        if self.owns_cascade() {
            deliver_posts();
        }
        THREAD.with(|thread| thread.open.set(self.outer));
        mem::forget(self);
        result
    }

    #[inline]
    fn owns_cascade(&self) -> bool {
        THREAD.with(|thread| thread.has_cascade.get()) && self.outer == 0
    }
}

/// Finds posts only after a panic that was let through.
impl Drop for Frame {
    fn drop(&mut self) {
        if self.owns_cascade() {
            end_cascade(Post::abandon);
        }
        THREAD.with(|thread| thread.open.set(self.outer));
    }
}

#[cold]
fn deliver_posts() {
    end_cascade(Post::deliver);
}

fn end_cascade(each: fn(Post)) {
    while let Some(post) = with_posts(Posts::pop) {
        each(post);
    }
    THREAD.with(|thread| thread.swap_cascade(&mut None));
}

/// A waiting dispatch. It is on a stack only while it is polled, and carries its state between.
pub(super) struct AsyncFrame {
    outer_depth: usize,
    cascade: Option<Box<Cascade>>,
}

impl AsyncFrame {
    pub fn enter(max_depth: usize) -> Result<Self, HandlerError> {
        THREAD.with(|thread| thread.check(max_depth))?;
        Ok(Self { outer_depth: depth(), cascade: None })
    }

    pub fn resume<R>(&mut self, poll: impl FnOnce() -> R) -> R {
        /// Gives the thread back as it was, with the posts left undelivered.
        struct Suspend<'a>(Frame, &'a mut Option<Box<Cascade>>);

        impl Drop for Suspend<'_> {
            fn drop(&mut self) {
                if self.0.owns_cascade() {
                    THREAD.with(|thread| thread.swap_cascade(self.1));
                }
            }
        }

        at_depth(self.outer_depth, || {
            let suspend = Suspend(Frame::open(), &mut self.cascade);
            if suspend.0.outer == 0 {
                THREAD.with(|thread| thread.swap_cascade(suspend.1));
            }
            poll()
        })
    }
}

/// Delivers the posts whether the dispatch finished or was dropped halfway.
impl Drop for AsyncFrame {
    fn drop(&mut self) {
        let Some(cascade) = self.cascade.take() else { return };
        at_depth(self.outer_depth, || {
            let frame = Frame::open();
            with_posts(|posts| posts.append(cascade.posts));
            if !std::thread::panicking() {
                frame.leave(());
            }
        });
    }
}
