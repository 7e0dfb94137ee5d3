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
use crate::ground::lineage::WorkId;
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
/// A cancelled task is dropped when its poll returns. So the future of that dispatch never ends.
/// Otherwise the daemon would take the next event from its source, and be cancelled with that.
#[inline]
pub(super) fn finish_before_cancelling<'a>(
    core: &'a Core,
    dispatch: ReportFuture<'a>,
) -> ReportFuture<'a> {
    let Some(under_way) = core.tracker.begin_daemon_dispatch() else { return dispatch };
    Box::pin(async move {
        let report = dispatch.await;
        let daemon = under_way.daemon;
        drop(under_way);
        if !core.lifecycle.is_open() && !core.tracker.is_exempt(daemon) {
            report.failures().iter().for_each(|failure| core.reporter.orphan(failure));
            wait_for_cancellation(core, daemon).await;
        } else if is_turn_of_others() {
            Yield::IfPolledAgain.now().await;
        }
        report
    })
}

/// Ends only if the daemon is not cancelled after all: because it has begun to await a shutdown, or
/// because it blocks on this future, so that its own poll cannot return.
async fn wait_for_cancellation(core: &Core, daemon: WorkId) {
    // Combinators such as `FuturesUnordered` poll a few times before they yield in turn.
    let mut polls_left = 64_usize;
    poll_fn(|context| {
        if polls_left == 0 || core.tracker.is_exempt(daemon) {
            return Poll::Ready(());
        }
        // While the daemon has another dispatch to finish, that one wakes it.
        if !core.tracker.spares_daemon(daemon) {
            polls_left -= 1;
            context.waker().wake_by_ref();
        }
        Poll::Pending
    })
    .await;
}
