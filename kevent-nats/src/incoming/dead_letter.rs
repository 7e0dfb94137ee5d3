//! Stored events that cannot be handled.

use async_nats::header::NATS_MESSAGE_ID;
use async_nats::{HeaderMap, HeaderName, Subject};

use super::delivery::{Delivery, StoredId};
use crate::link::{Link, client_is_closed};
use crate::outgoing::outbox::{Content, Outgoing, Verdict};
use crate::queue::Sender;
use crate::wire::read::{Received, header_bytes};

pub(super) const ATTEMPTS: &str = "Kevent-Attempts";
pub(super) const TRUNCATED_FROM: &str = "Kevent-Truncated-From";

/// JetStream refuses a message with more bytes of headers.
const LONGEST_HEADERS: usize = u16::MAX as usize;

/// What the bridge's own headers take at most. The reason has 500 letters of up to four bytes.
const OWN_HEADERS: usize = 2600;

#[derive(Debug)]
pub(crate) struct DeadLetters {
    pub subject: Subject,
    pub queue: Sender<Outgoing>,
}

impl DeadLetters {
    /// Stores the message as it came, so that it can be handled again.
    pub async fn store(
        &self,
        link: &Link,
        delivery: &Delivery,
        attempt: u32,
        reason: &str,
    ) -> Verdict {
        let Delivery { message, id: StoredId { sequence, stored_at }, .. } = delivery;
        let (payload, limit) = (&message.payload, link.client.max_payload());
        let mut headers = original_headers(message);
        if !headers.is_empty() && header_bytes(&headers) + OWN_HEADERS > limit.min(LONGEST_HEADERS)
        {
            headers = HeaderMap::new();
            headers.insert("Kevent-Headers-Dropped", "true");
        }
        headers.insert(NATS_MESSAGE_ID, format!("{}:{sequence}:{stored_at}", self.subject));
        // A server of version 2.9 finds a header's name inside a value too.
        headers.insert("Kevent-Reason", reason.replace("Nats-", "nats-"));
        headers.insert(ATTEMPTS, attempt.to_string());
        headers.insert("Kevent-Sequence", sequence.to_string());
        if header_bytes(&headers) + payload.len() > limit {
            headers.insert(TRUNCATED_FROM, payload.len().to_string());
        }
        let length = payload.len().min(limit.saturating_sub(header_bytes(&headers)));
        let mut outgoing =
            Outgoing::new(Content::DeadLetter(payload.slice(..length), Box::new(headers)));
        let verdict = outgoing.verdict();
        if let Some(place) = self.queue.place(length).await {
            self.queue.push(outgoing, place);
        }
        verdict.await.map_err(client_is_closed)?
    }
}

/// A header such as `Nats-Expected-Stream` is an order to the server, which must not follow it a
/// second time. So that one is kept as `Kevent-Original-Expected-Stream`.
fn original_headers(message: &Received) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for (name, value) in message.header_lines() {
        let name = name
            .strip_prefix("Nats-")
            .map_or(name.into(), |rest| format!("Kevent-Original-{rest}"));
        if let Ok(name) = name.parse::<HeaderName>() {
            headers.append(name, value);
        }
    }
    headers
}
