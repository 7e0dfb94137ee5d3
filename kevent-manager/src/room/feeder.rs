//! Which queue the running code works for, and so is held if that code uses a reserve.
//!
//! A mailbox's handler works for its mailbox, a local handler that got a copy for its scope, and a
//! handler under `send` for that `send`. An async handler that any of them starts goes on to work
//! for the background tasks. Other code has no feeder and cannot use a reserve, because nothing
//! could slow it down.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;

use super::node::Node;
use crate::ground::sync::thread_local;

thread_local! {
    static CURRENT: RefCell<Option<Arc<Node>>> = const { RefCell::new(None) };
}

#[inline]
pub(crate) fn current() -> Option<Arc<Node>> {
    CURRENT.try_with(|current| current.borrow().clone()).ok()?
}

/// Makes `feeder` the current one until the result is dropped.
#[inline]
pub(crate) fn enter(feeder: Option<Arc<Node>>) -> Entered {
    Entered { outer: CURRENT.try_with(|current| current.replace(feeder)).ok().flatten() }
}

/// Awaits `future` with `feeder` as the current one.
pub(crate) async fn around<T>(
    feeder: Option<Arc<Node>>,
    mut future: Pin<&mut (impl Future<Output = T> + ?Sized)>,
) -> T {
    poll_fn(|context| {
        let _entered = enter(feeder.clone());
        future.as_mut().poll(context)
    })
    .await
}

pub(crate) struct Entered {
    outer: Option<Arc<Node>>,
}

impl Drop for Entered {
    #[inline]
    fn drop(&mut self) {
        _ = CURRENT.try_with(|current| current.replace(self.outer.take()));
    }
}
