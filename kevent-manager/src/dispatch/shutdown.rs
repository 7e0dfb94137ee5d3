//! The end of a manager.

use std::future::poll_fn;

use super::core::Core;
use super::local;
use crate::background::home::Home;
use crate::background::task;

/// Returns how many tasks it cancelled.
pub(crate) fn close(core: &Core) -> usize {
    core.lifecycle.close();
    core.registry.clear();
    core.executor.release();
    core.tracker.cancel_all()
}

pub(crate) async fn shutdown(core: &Core) {
    let _exemption = task::is_inside_task_of(&core.tracker).then(|| core.tracker.exempt());
    poll_fn(|context| {
        for home in Home::all_of(core.id()) {
            home.inbox.add_waker(context.waker());
            local::drive(core, &home);
        }
        core.tracker.poll_idle(context.waker())
    })
    .await;
    close(core);
}
