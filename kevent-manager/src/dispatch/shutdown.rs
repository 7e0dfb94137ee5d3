//! The end of a manager.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;

use super::core::Core;
use super::local;
use crate::background::home::Home;
use crate::background::tracker::{Cancelled, Exemption};
use crate::ground::lifecycle::Cause;
use crate::ground::lineage::{self, WorkKind};

/// What closing has cut short: a handler's name for each call.
pub(crate) struct Aborted {
    pub tasks: Vec<String>,
    pub copies: Vec<String>,
}

pub(crate) fn close(core: &Core) -> Aborted {
    tear_down(core, core.tracker.close(Cause::Close))
}

/// Stops the manager, and closes it when its work has ended. With a deadline, that work includes
/// waiting dispatches, and the error says what the deadline has cut short.
pub(crate) async fn shutdown(
    core: &Core,
    mut deadline: Option<Pin<&mut impl Future>>,
) -> Result<(), Aborted> {
    let (mut exemption, mut has_yielded) = (Exemption::new(&core.tracker), false);
    poll_fn(|context| {
        let mut enclosing = lineage::enclosing(core.key);
        // In a handler's first poll, the event has further handlers to reach. Suspending lets the
        // dispatch go on, so whatever encloses that does not await the shutdown.
        let first_poll = enclosing.iter().position(|level| level.is_first_poll);
        let first_poll = first_poll.filter(|_| !std::mem::replace(&mut has_yielded, true));
        enclosing.truncate(first_poll.map_or(usize::MAX, |level| level + 1));
        let work = enclosing.iter().filter_map(|level| level.work);
        exemption.cover((!enclosing.is_empty()).then(|| work.collect()));
        core.lifecycle.stop();
        if first_poll.is_some() && !core.lifecycle.is_closed() {
            context.waker().wake_by_ref();
            return Poll::Pending;
        }

        core.tracker.add_shutdown(context.waker());
        Home::all_of(core.key).iter().for_each(|home| _ = local::drive(core, home));
        let awaits_dispatches = deadline.is_some();
        let mut is_due = false;
        loop {
            if let Some(daemons) = core.tracker.close_if_idle(awaits_dispatches) {
                tear_down(core, daemons);
                return Poll::Ready(Ok(()));
            }
            if is_due {
                return Poll::Ready(Err(tear_down(core, core.tracker.close(Cause::Deadline))));
            }
            // The work may end while the deadline is polled, so it gets one more look.
            is_due = deadline.as_mut().is_some_and(|it| it.as_mut().poll(context).is_ready());
            if !is_due {
                return Poll::Pending;
            }
        }
    })
    .await
}

/// Follows the closing of the lifecycle.
fn tear_down(core: &Core, cancelled: Cancelled) -> Aborted {
    let copies = core.registry.clear();
    core.lifecycle.stop();
    cancelled.iter().for_each(|(_, work)| work.cancel());
    core.executor.release();
    core.tracker.wake_shutdowns();
    let awaited = cancelled.iter().filter(|(id, _)| id.0 != WorkKind::Daemon);
    Aborted { tasks: awaited.map(|(_, work)| work.handler().into()).collect(), copies }
}
