//! Gets an event into a stream that has once refused it as full.
//!
//! Clusters of versions 2.10 and 2.11 remember the id of a message that they have refused. For
//! minutes they then answer each repeat with "a duplicate is in process", although none is. The
//! event gets through only under another `Nats-Msg-Id`. That is safe once *every* try has been
//! answered and none has stored it. The id in the document stays the same.

use async_nats::HeaderMap;
use async_nats::header::NATS_MESSAGE_ID;

#[derive(Debug, Default)]
pub(crate) struct Tries {
    unanswered: u32,
    /// The stream was full for a try under the current id.
    has_met_full_stream: bool,
    renamings: u32,
}

impl Tries {
    pub(super) fn is_any_unanswered(&self) -> bool {
        self.unanswered > 0
    }

    /// Counts a try, and gives it the current id.
    pub(super) fn note_sent(&mut self, headers: &mut HeaderMap) {
        self.unanswered += 1;
        if let Some(id) = headers.get(NATS_MESSAGE_ID).filter(|_| self.renamings > 0) {
            // No other id has a space.
            headers.insert(NATS_MESSAGE_ID, format!("{id} {}", self.renamings));
        }
    }

    pub(super) fn note_not_stored(&mut self, was_full: bool) {
        self.unanswered = self.unanswered.saturating_sub(1);
        self.has_met_full_stream |= was_full;
    }

    /// The server says that a duplicate is in process. Returns whether that is wrong, and the event
    /// should be sent again at once.
    pub(super) fn note_in_process(&mut self) -> bool {
        self.note_not_stored(false);
        let is_wrong = self.unanswered == 0 && std::mem::take(&mut self.has_met_full_stream);
        self.renamings += u32::from(is_wrong);
        is_wrong
    }
}
