//! From an event to its document.

use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering};

use async_nats::header::NATS_MESSAGE_ID;
use async_nats::{HeaderMap, HeaderName};
use bytes::Bytes;
use serde::Serialize;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use super::attributes::Attributes;
use super::finite;
use super::limits::{check_limits, malformed};
use super::read::Received;
use crate::BridgeError;
use crate::name::Name;

const BEFORE_ID: &str = r#"{"specversion":"1.0","id":"#;

/// Names the bridge that has sent a broadcast, where the id does not.
const SENDER: HeaderName = HeaderName::from_static("Kevent-Sender");

/// An event, ready to leave.
#[derive(Clone, Debug)]
pub(crate) struct Document {
    pub json: Bytes,
    pub id: Box<str>,
    /// The user has set the id.
    pub has_own_id: bool,
}

/// What a document's buffer can hold at least.
const USUAL_SIZE: usize = 384;

impl Document {
    /// The memory that it takes.
    pub fn size(&self) -> usize {
        self.json.len().max(USUAL_SIZE) + self.id.len()
    }

    /// The headers with which it is stored. The server stores only one of the messages that a stream
    /// gets with the same `Nats-Msg-Id`. In a stream that several names share, the ids that the user
    /// has set may collide, so there they follow the subject in `shared_as`.
    pub fn stored_headers(&self, shared_as: Option<&str>) -> HeaderMap {
        let mut headers = headers();
        if self.has_own_id {
            // The server trims spaces, and version 2.9 finds a header's name inside a value too.
            let id = self.id.replace('%', "%25").replace(' ', "%20").replace("Nats-", "Nats%2D");
            let subject = shared_as.map(|subject| format!("{subject}/")).unwrap_or_default();
            headers.insert(NATS_MESSAGE_ID, subject + &id);
        } else {
            headers.insert(NATS_MESSAGE_ID, &*self.id);
        }
        headers
    }
}

fn headers() -> HeaderMap {
    const NAME: HeaderName = HeaderName::from_static("Content-Type");
    let mut headers = HeaderMap::new();
    headers.insert(NAME, "application/cloudevents+json");
    headers
}

/// Writes the documents of one bridge.
#[derive(Debug)]
pub(crate) struct Author {
    /// The random name of the bridge, with which its ids begin.
    node: String,
    /// How a document with such an id begins.
    opening: String,
    count: AtomicU64,
    source: String,
    max_payload: usize,
}

impl Author {
    /// `node` is random, and needs no escaping.
    pub fn new(node: &str, source: &str, max_payload: usize) -> Self {
        let (opening, count) = (format!("{BEFORE_ID}\"{node}-"), AtomicU64::new(1));
        Self { node: node.into(), opening, count, source: source.into(), max_payload }
    }

    pub fn write(
        &self,
        name: &Name,
        event: &impl Serialize,
        Attributes { id, others, error }: Attributes,
    ) -> Result<Document, BridgeError> {
        error.map_or(Ok(()), Err)?;
        let has_own_id = id.is_some();
        let id = id.unwrap_or_else(|| {
            format!("{}-{}", self.node, self.count.fetch_add(1, Ordering::Relaxed))
        });
        let mut json = Vec::with_capacity(USUAL_SIZE);
        json.extend(BEFORE_ID.as_bytes());
        serde_json::to_writer(&mut json, &id).map_err(unfit)?;
        let own = [("source", &*self.source), ("type", name.event_type())];
        for (name, value) in
            own.into_iter().chain(others.iter().map(|(name, value)| (&**name, &**value)))
        {
            [",\"", name, "\":"].iter().for_each(|part| json.extend(part.as_bytes()));
            serde_json::to_writer(&mut json, value).map_err(unfit)?;
        }
        json.extend(br#","time":""#);
        OffsetDateTime::now_utc().format_into(&mut json, &Rfc3339).map_err(unfit)?;
        json.extend(br#"","datacontenttype":"application/json","data":"#);
        finite::write_json(&mut json, event).map_err(unfit)?;
        json.push(b'}');
        // No receiver would take it.
        check_limits(&json, self.max_payload)?;
        // The queue counts the length, so a large document must not hold twice as much.
        json.shrink_to(USUAL_SIZE);
        Ok(Document { json: json.into(), id: id.into(), has_own_id })
    }

    /// The headers by which [`has_broadcast`](Self::has_broadcast) knows the document again.
    pub fn broadcast_headers(&self, document: &Document) -> HeaderMap {
        let mut headers = headers();
        if document.has_own_id {
            headers.insert(SENDER, self.node.as_str());
        }
        headers
    }

    pub fn has_broadcast(&self, message: &Received) -> bool {
        match message.headers.as_ref().and_then(|headers| headers.get(SENDER)) {
            Some(sender) => sender.as_str() == self.node,
            None => message.payload.starts_with(self.opening.as_bytes()),
        }
    }
}

fn unfit(error: impl Display) -> BridgeError {
    malformed(format_args!("the event cannot be serialised: {error}"))
}
