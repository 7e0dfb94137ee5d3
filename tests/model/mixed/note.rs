//! The events of a program: one type for each topic.

use kevent_api::prelude::*;

use super::ledger::SharedLedger;

#[derive(Clone, Debug, Event)]
#[event(clone)]
pub struct Note<const TOPIC: usize> {
    /// Its index in the ledger.
    pub id: usize,
    pub _post_end: PostEnd,
}

/// The part of a topic's type name by which it is found in failures and in the log.
pub fn type_name(topic: usize) -> String {
    format!("Note<{topic}>")
}

/// A post has no result. Its delivery is over when the manager drops the original event, and this
/// field then tells the ledger. It is `None` in copies, and in events that are not posted.
pub struct PostEnd(pub Option<(SharedLedger, usize)>);

impl Clone for PostEnd {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl Drop for PostEnd {
    fn drop(&mut self) {
        if let Some((ledger, id)) = &self.0 {
            ledger.lock().end_post(*id);
        }
    }
}

impl std::fmt::Debug for PostEnd {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("PostEnd")
    }
}
