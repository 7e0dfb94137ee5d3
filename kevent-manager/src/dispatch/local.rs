//! Running a local scope.

use kevent_api::backend::EventType;

use super::core::Core;
use super::delivery;
use super::frame::nested;
use crate::background::home::Home;
use crate::route::record::QueuedCall;

/// Delivers the copies that wait now, and polls the futures that can go on. Returns how many
/// handlers it called.
pub(crate) fn drive(core: &Core, home: &Home<QueuedCall>) -> usize {
    home.drive(|mut call| {
        let event_type = EventType::of_value(&*call.event);
        nested(core, event_type, || delivery::queued(core, &mut call)).delivered() > 0
    })
}
