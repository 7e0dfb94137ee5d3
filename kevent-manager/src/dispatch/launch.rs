//! A handler that has suspended goes on in the background.

use std::sync::Arc;

use kevent_api::{HandlerError, HandlerResult};

use super::cascade;
use super::core::Core;
use crate::background::task::{Label, Task, Work};
use crate::ground::stack;
use crate::ground::trace::Span;
use crate::room::feeder;
use crate::route::record::LocalInbox;

/// Hands `work` to the local scope behind `inbox`, or else to the executor.
pub(super) fn leave_behind(
    core: &Core,
    work: Work,
    label: Label,
    span: Span,
    inbox: Option<&Arc<LocalInbox>>,
) -> HandlerResult {
    // A handler that could use a reserve in its first poll still can in the background.
    let feeder = feeder::current().map(|_| core.tracker.node.clone());
    if !core.tracker.is_exempt(work.permit.id) {
        return launch(core, work.into_task(label, span, feeder)?, inbox);
    }
    // It awaits a shutdown, which must not close the manager under this very dispatch.
    let (task, inbox) = (work.into_task(label.clone(), span, feeder)?, inbox.cloned());
    let core = core.this.upgrade().ok_or_else(HandlerError::closed)?;
    let later = move || {
        if let Err(error) = launch(&core, task, inbox.as_ref()) {
            core.reporter.report(label.failure(error));
        }
    };
    let height = stack::height();
    cascade::with(|cascade| cascade.deferred.push((height, Box::new(later))));
    Ok(())
}

fn launch(core: &Core, task: Task, inbox: Option<&Arc<LocalInbox>>) -> HandlerResult {
    match inbox {
        Some(inbox) => inbox.execute(task),
        None => core.executor.execute(task),
    }
}
