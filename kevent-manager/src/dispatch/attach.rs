//! Registering, and the replays that follow it.

use std::sync::{Arc, Weak};

use kevent_api::RegisterError;
use kevent_api::backend::{Report, Submission, Ticket};

use super::core::Core;
use super::delivery;
use super::frame::nested;
use crate::route::record::{Placement, Record};

pub(crate) fn attach(
    core: &Core,
    submission: Submission,
    placement: Placement,
) -> Result<Weak<dyn Ticket>, RegisterError> {
    // If it is refused, it is dropped here, outside the lock.
    let mut record =
        Arc::new(Record::new(core.this.clone(), &core.settings.exclusive, submission, placement));
    let replays = core.registry.insert(&mut record)?;
    // Replays count as one dispatch: they nest, and what they post follows when all have ended.
    if let Some(first) = replays.first() {
        nested(core, first.route.event_type, || {
            replays.into_iter().for_each(|replay| delivery::replay(core, &replay));
            Report::default()
        });
    }
    Ok(Arc::downgrade(&record) as _)
}
