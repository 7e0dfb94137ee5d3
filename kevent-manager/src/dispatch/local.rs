//! Running a local scope.

use std::cell::Cell;

use kevent_api::backend::EventType;

use super::calls;
use super::core::Core;
use super::frame::nested;
use crate::background::home::Home;
use crate::ground::reporter::Caller;
use crate::route::record::QueuedCall;

/// What becomes of the copies for a `&mut self` listener that is in use further down the stack, as
/// when its handler shows a modal dialog.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum InUse {
    /// They stay in the queue.
    Leave,
    /// They fail with `Reentrant`. A shutdown would otherwise wait for them for ever.
    Fail,
}

/// Delivers the copies that wait now, and polls the futures that can go on. Returns how many
/// handlers it called.
pub(crate) fn drive(core: &Core, home: &Home<QueuedCall>, in_use: InUse) -> usize {
    home.inbox.node.note_run();
    let (mut called, has_left_calls) = (0, Cell::new(false));
    let is_due = |call: &QueuedCall| {
        let is_left = in_use == InUse::Leave && call.entry.is_locked_here();
        has_left_calls.set(has_left_calls.get() || is_left);
        !is_left
    };
    for mut call in home.inbox.take_calls(is_due) {
        let entered = calls::enter_copy(core, &home.inbox, &call);
        let event_type = EventType::of_value(&*call.event);
        let report = nested(core, event_type, (Caller::Absent, false), &mut [], |_| {
            calls::queued(core, &mut call)
        });
        called += report.delivered();
        drop(entered);
        call.discard(&core.reporter);
    }
    if has_left_calls.get() {
        home.inbox.note_left_calls(is_due);
    }
    home.inbox.poll_tasks();
    home.drop_orphans();
    called
}
