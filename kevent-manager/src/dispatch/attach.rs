//! Registering, and the replays that follow it.

use std::sync::{Arc, Weak};

use kevent_api::RegisterError;
use kevent_api::backend::{Draining, Report, Submission, Ticket};

use super::core::Core;
use super::frame::nested;
use super::{drain, sticky};
use crate::ground::reporter::{Caller, Reporter};
use crate::route::record::{Owner, Placement, Record};

pub(crate) fn attach(
    core: &Core,
    submission: Submission,
    placement: Placement,
) -> Result<Weak<dyn Ticket>, RegisterError> {
    let mut records = [record(core, submission, placement)];
    insert(core, &mut records, false)?;
    Ok(Arc::downgrade(&records[0]) as _)
}

pub(crate) fn attach_all(
    core: &Core,
    submissions: Vec<Submission>,
    placement: &Placement,
) -> Result<Vec<Weak<dyn Ticket>>, RegisterError> {
    let records = submissions.into_iter().map(|it| record(core, it, placement.clone()));
    let inserted = insert(core, &mut records.collect::<Vec<_>>(), true)?;
    Ok(inserted.iter().map(|record| Arc::downgrade(record) as _).collect())
}

fn record(core: &Core, submission: Submission, placement: Placement) -> Arc<Record> {
    Arc::new(Record::new(
        core.this.clone(),
        &core.settings.exclusive,
        &core.tracker,
        submission,
        placement,
    ))
}

/// The caller keeps the records, so that one which is refused is dropped outside the lock.
fn insert(
    core: &Core,
    records: &mut [Arc<Record>],
    skips_known: bool,
) -> Result<Vec<Arc<Record>>, RegisterError> {
    let (inserted, replays) = core.registry.insert_all(records, skips_known)?;
    // Replays count as one dispatch: they nest, and what they post follows when all have ended.
    if let Some(event_type) = replays.first().map(|first| first.route.event_type) {
        let mut replays = replays.into_iter();
        nested(core, event_type, (Caller::Absent, false), &mut [], |_| {
            replays.by_ref().for_each(|replay| sticky::replay(core, replay));
            Report::default()
        });
        core.reporter.discard(event_type.name(), replays);
    }
    Ok(inserted)
}

impl Owner for Core {
    fn remove(&self, record: u64) -> bool {
        self.registry.remove(record)
    }

    fn set_paused(&self, record: u64, is_paused: bool) -> bool {
        self.registry.set_paused(record, is_paused)
    }

    fn contains(&self, record: u64) -> bool {
        self.registry.read(|index| index.contains(record))
    }

    fn drain(self: Arc<Self>, record: u64) -> Draining {
        drain::listener(self, record)
    }

    fn reporter(&self) -> &Reporter {
        &self.reporter
    }
}
