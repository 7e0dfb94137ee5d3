//! What a node tells the next one about a stored event.
//!
//! The server only counts an event's deliveries. It cannot tell a failed attempt from a node that
//! was shutting down, or the event that has killed a process from the others that died with it. A
//! *note* can. It is a small message in the stream of the dead letters, and is deleted once its
//! event is done with. An event that is handled in the usual way never has one.
//!
//! Notes are advice. Without them, as with a stream that lacks their subjects, each delivery counts as an
//! attempt, and no event is lost. Their JSON is part of the stored format.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::delivery::StoredId;
use crate::link::Link;
use crate::server::api::{Pick, Receipt, Refusal, delete_message, get_message};
use crate::server::old::Allowance;
use crate::server::stream::Storage;

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default)]
pub(super) struct Note {
    /// As in [`StoredId`].
    stored_at: i128,
    /// How many deliveries were no attempts, as the node was shutting down.
    pub spared: u32,
    /// The last of those deliveries.
    last_spared: u32,
    /// A node has begun to handle this event alone, and has not come to the end.
    pub begun: bool,
}

impl Note {
    pub fn begun(self, begun: bool) -> Self {
        Self { begun, ..self }
    }
}

/// The notes of one group on the events of one name.
#[derive(Debug)]
pub(crate) struct Notes {
    /// The stream of the dead letters, which holds the notes too.
    pub storage: Arc<Storage>,
    /// The subject of a note is this prefix, a dot, and the event's sequence number.
    pub prefix: String,
}

impl Notes {
    fn subject(&self, id: StoredId) -> String {
        format!("{}.{}", self.prefix, id.sequence)
    }

    /// The note on an event that the server has delivered `count` times.
    pub(super) async fn read(&self, link: &Link, id: StoredId, count: u32) -> Option<Note> {
        let stream = self.storage.known().filter(|_| count > 1)?;
        let message =
            get_message(link, stream.name(), &self.subject(id), Pick::Last).await.ok()??;
        serde_json::from_slice(&message.payload)
            .ok()
            .filter(|note: &Note| note.stored_at == id.stored_at)
    }

    /// Ends when the note is stored, or has failed to be. Returns the refusal of a stream that is
    /// there and says no, as a full one does.
    pub(super) async fn write(&self, link: &Link, id: StoredId, note: Note) -> Option<Refusal> {
        let json =
            serde_json::to_vec(&Note { stored_at: id.stored_at, ..note }).unwrap_or_default();
        if let Ok(Some(refusal)) = Allowance::default().renew(link, &self.storage, json.len()).await
        {
            return Some(refusal);
        }
        let request = link.client.request(self.subject(id), json.into());
        let answer = tokio::time::timeout(link.settings.timeout, request).await.ok()?.ok()?;
        serde_json::from_slice::<Receipt>(&answer.payload).ok()?.error
    }

    /// Notes that the delivery with this `count` is no attempt. Saying so twice does no harm.
    pub(super) async fn spare(&self, link: &Link, id: StoredId, count: u32) {
        let note = self.read(link, id, count).await.unwrap_or_default();
        if note.last_spared != count {
            let spared = note.spared.saturating_add(1);
            self.write(link, id, Note { spared, last_spared: count, begun: false, ..note }).await;
        }
    }

    /// Deletes the event's note, and the earlier ones that it has replaced.
    pub(super) async fn remove(&self, link: &Link, id: StoredId) {
        self.remove_matching(link, &self.subject(id), u64::MAX).await;
    }

    /// Deletes the notes that are there now.
    pub(super) async fn remove_all(&self, link: &Link) {
        if let Ok(Some(stream)) = self.storage.refresh(link).await {
            self.remove_matching(link, &format!("{}.*", self.prefix), stream.state.last_seq).await;
        }
    }

    /// Oldest first, so that a crash meanwhile brings no older note to light.
    async fn remove_matching(&self, link: &Link, subject: &str, last: u64) {
        let (Some(stream), mut next) = (self.storage.known(), 1) else { return };
        while let Ok(Some(note)) =
            get_message(link, stream.name(), subject, Pick::FirstFrom(next)).await
            && note.sequence <= last
            && delete_message(link, stream.name(), note.sequence).await.is_ok()
        {
            next = note.sequence + 1;
        }
    }
}
