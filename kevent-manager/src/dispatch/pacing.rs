//! Where `send` and `dispatch_async` yield although they have nothing to wait for.
//!
//! A loop of sends that always find room would never suspend. It would starve the other tasks of
//! its thread, a timeout around it would never fire, and a daemon in it could never be cancelled.

use std::cell::Cell;
use std::future::poll_fn;
use std::mem;
use std::task::Poll;

use kevent_api::backend::{Report, ReportFuture};

use super::core::Core;
use crate::ground::sync::{Ordering, thread_local};

/// One in this many sends yields, of those that queue nothing.
const UNQUEUED_SENDS: usize = 64;

/// The same for all other calls. Tokio's channels have this budget too.
const OTHER_CALLS: usize = 128;

thread_local! {
    /// It is counted for each thread, so that senders on several threads share no counter.
    static CALLS: Cell<usize> = const { Cell::new(0) };
}

#[derive(Clone, Copy)]
pub(super) enum Yield {
    Always,
    /// Not for a caller such as `now_or_never`, which polls once and takes `Pending` for "no room".
    IfPolledAgain,
}

/// Counts a `send` that has ended, and says whether it must yield.
#[inline]
pub(super) fn after_send(core: &Core, report: &Report) -> Option<Yield> {
    if report.queued() > 0 {
        return is_turn_of_others().then_some(Yield::IfPolledAgain);
    }
    let sends = core.unqueued_sends.fetch_add(1, Ordering::Relaxed);
    (sends % UNQUEUED_SENDS == UNQUEUED_SENDS - 1).then_some(Yield::Always)
}

#[inline]
fn is_turn_of_others() -> bool {
    CALLS.with(|calls| {
        calls.set(calls.get().wrapping_add(1));
        calls.get().is_multiple_of(OTHER_CALLS)
    })
}

impl Yield {
    pub async fn now(self) {
        let mut has_yielded = false;
        poll_fn(|context| {
            // A waker without data is one that wakes nobody.
            let is_pointless =
                matches!(self, Self::IfPolledAgain) && context.waker().data().is_null();
            if is_pointless || mem::replace(&mut has_yielded, true) {
                return Poll::Ready(());
            }
            context.waker().wake_by_ref();
            Poll::Pending
        })
        .await;
    }
}

/// If a daemon awaits `dispatch`, lets that finish before a `shutdown_until` cancels the daemon.
///
/// A cancelled task is dropped when its poll returns. So the daemon yields right after the
/// dispatch. Otherwise it would take the next event from its source, and be cancelled with that.
#[inline]
pub(super) fn finish_before_cancelling<'a>(
    core: &'a Core,
    dispatch: ReportFuture<'a>,
) -> ReportFuture<'a> {
    let Some(under_way) = core.tracker.begin_daemon_dispatch() else { return dispatch };
    Box::pin(async move {
        let report = dispatch.await;
        drop(under_way);
        let is_cancelled = !core.lifecycle.is_open();
        if is_cancelled {
            report.failures().iter().for_each(|failure| core.reporter.orphan(failure));
        }
        if is_cancelled || is_turn_of_others() {
            Yield::IfPolledAgain.now().await;
        }
        report
    })
}
