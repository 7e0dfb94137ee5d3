//! What the code that runs on this thread descends from.
//!
//! The stack is one for all managers, so this is too.

use std::cell::Cell;

use super::sync::thread_local;

struct Thread {
    /// The dispatches on the stack.
    open: Cell<usize>,
    /// The dispatches that led here, and are no longer on the stack because a future suspended.
    inherited: Cell<usize>,
    is_refusing: Cell<bool>,
}

thread_local! {
    static THREAD: Thread = const {
        Thread { open: Cell::new(0), inherited: Cell::new(0), is_refusing: Cell::new(false) }
    };
}

/// How many dispatches led here.
#[inline]
pub(crate) fn depth() -> usize {
    THREAD.with(|thread| thread.open.get() + thread.inherited.get())
}

pub(crate) fn is_dispatching() -> bool {
    THREAD.with(|thread| thread.open.get() > 0)
}

/// Runs `announce`, unless this thread is inside another such call. It must not unwind.
pub(crate) fn unless_refusing(announce: impl FnOnce()) -> Option<()> {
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

    let depth = depth.max(self::depth());
    let _restore =
        Restore(THREAD.with(|thread| thread.inherited.replace(depth - thread.open.get())));
    code()
}

/// One dispatch on the stack.
pub(crate) struct Entered {
    outer: usize,
}

impl Entered {
    #[inline]
    pub fn new() -> Self {
        THREAD.with(|thread| Self { outer: thread.open.replace(thread.open.get() + 1) })
    }

    #[inline]
    pub fn is_outermost(&self) -> bool {
        self.outer == 0
    }
}

impl Drop for Entered {
    #[inline]
    fn drop(&mut self) {
        THREAD.with(|thread| thread.open.set(self.outer));
    }
}
