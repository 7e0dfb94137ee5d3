//! The end of a manager.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;

use super::core::Core;
use super::local::{self, InUse};
use crate::background::exemption::Exemption;
use crate::background::home::Home;
use crate::background::tracker::Cancelled;
use crate::ground::lifecycle::Cause;
use crate::ground::lineage::WorkKind;
use crate::ground::stack;

/// Returns how many tasks it cancelled.
pub(crate) fn close(core: &Core) -> usize {
    let cancelled = core.tracker.close(Cause::Close);
    tear_down(core, &cancelled);
    cancelled.iter().filter(|(id, _)| id.0 != WorkKind::Daemon).count()
}

/// Stops the manager, and closes it when its work has ended. With a deadline, that work includes
/// waiting dispatches, and the error has a handler's name for each call that was cut short.
pub(crate) async fn shutdown(
    core: &Core,
    mut deadline: Option<Pin<&mut impl Future>>,
) -> Result<(), Vec<String>> {
    let was_closed = core.lifecycle.is_closed();
    let (mut exemption, mut has_yielded) = (Exemption::new(&core.tracker), false);
    let (mut is_due, mut has_reviewed_line, mut promises_seen) = (false, false, None);
    if deadline.is_some() {
        core.tracker.let_daemons_finish();
    }
    let closing = poll_fn(|context| {
        let mut enclosing = stack::enclosing(core.key);
        // In a handler's first poll, the event has further handlers to reach. Suspending lets the
        // dispatch go on, so whatever encloses that does not await the shutdown.
        let first_poll = enclosing.iter().position(|level| level.is_first_poll);
        let first_poll = first_poll.filter(|_| !std::mem::replace(&mut has_yielded, true));
        enclosing.truncate(first_poll.map_or(usize::MAX, |level| level + 1));
        let work = enclosing.iter().filter_map(|level| level.work);
        exemption.cover((!enclosing.is_empty()).then(|| work.collect()));
        core.lifecycle.stop();
        // This can wake the shutdowns, so doing it in every poll would never end.
        if !std::mem::replace(&mut has_reviewed_line, true) {
            core.tracker.review_line();
        }
        if first_poll.is_some() && !core.lifecycle.is_closed() {
            context.waker().wake_by_ref();
            return Poll::Pending;
        }

        core.tracker.add_shutdown(context.waker());
        Home::all_of(core.key).iter().for_each(|home| _ = local::drive(core, home, InUse::Fail));
        let awaits_dispatches = deadline.is_some();
        // A sender that has just been promised a place gets one poll's time to take it up.
        let promises = core.tracker.newest_with_promises().filter(|_| !awaits_dispatches);
        if promises.is_some() && std::mem::replace(&mut promises_seen, promises) != promises {
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        core.tracker.settle_if_idle(awaits_dispatches);
        let closed = core.tracker.close_if_idle(awaits_dispatches).or_else(|| {
            // The work may end while the deadline is polled, so it gets one more look.
            is_due = deadline.as_mut()?.as_mut().poll(context).is_ready();
            let close = || core.tracker.close(Cause::Deadline);
            is_due.then(|| core.tracker.close_if_idle(awaits_dispatches).unwrap_or_else(close))
        });
        let Some(cancelled) = closed else { return Poll::Pending };
        let copies = tear_down(core, &cancelled);
        // Somebody else may have closed it, and less patiently.
        let cut_short = core.tracker.cut_short().filter(|_| !was_closed);
        Poll::Ready(cut_short.map_or(Ok(()), |suspended| Err([suspended, copies].concat())))
    })
    .await;
    if !exemption.is_outside() {
        return closing;
    }
    // A mailbox whose handler awaited a shutdown still has its copies to handle.
    let spared = poll_fn(|context| {
        core.tracker.add_shutdown(context.waker());
        let Some(handlers) = core.tracker.spared_mailboxes() else { return Poll::Ready(Ok(())) };
        is_due = is_due || deadline.as_mut().is_some_and(|it| it.as_mut().poll(context).is_ready());
        if is_due { Poll::Ready(Err(handlers)) } else { Poll::Pending }
    });
    match (closing, spared.await) {
        (Err(cut_short), Err(spared)) => Err([cut_short, spared].concat()),
        (closing, spared) => closing.and(spared),
    }
}

/// Follows the closing of the lifecycle. Returns the handler's name for each copy that it drops.
fn tear_down(core: &Core, cancelled: &Cancelled) -> Vec<String> {
    let copies = core.registry.clear();
    core.lifecycle.stop();
    cancelled.iter().for_each(|(_, work)| work.cancel());
    core.tracker.review_line();
    core.tracker.settle_if_idle(false);
    core.executor.release();
    core.tracker.wake_shutdowns();
    copies
}
