//! A request for a group's next events, and what its end means.

use std::time::Duration;

use async_nats::jetstream::AckKind;
use async_nats::jetstream::consumer::pull::BatchConfig;
use async_nats::{Message, StatusCode, Subject};
use tokio::time::Instant;

use crate::link::{Heard, Link, client_is_closed};
use crate::server::group::Joined;
use crate::{BridgeError, BridgeErrorKind};

/// How long a pull waits on the server. A shutdown waits as long, so that nothing is on its way.
const PULL: Duration = Duration::from_millis(500);

/// The answer of a node that is stopping. Without the delay its own last pull would get the event.
pub(super) const HAND_BACK: AckKind = AckKind::Nak(Some(PULL));

/// After this long without its end, a pull counts as lost.
pub(super) const SILENCE: Duration = Duration::from_secs(2);

/// What the pulls of one bridge ask for together. The server drops a client that it owes 64 MB.
pub(super) const PULLED_BYTES: usize = 8 << 20;

/// The server counts a message's subjects too.
const SUBJECT_ROOM: usize = 4096;

#[derive(Debug)]
pub(super) struct Pull {
    pub reply: Subject,
    remaining: usize,
    has_brought_any: bool,
    /// From the time when it was sent.
    heard: Heard,
    /// The time of its last sign of life.
    since: Instant,
}

/// Why a pull has ended before it had brought all its events.
pub(super) enum Ending {
    /// Its time or its bytes are used up.
    Usual,
    ConsumerDeleted,
    Refused(BridgeError),
}

impl Pull {
    /// Asks for at most so many `events` and `bytes`, and for no more than the consumer allows.
    pub async fn send(
        link: &Link,
        joined: &Joined,
        reply: Subject,
        events: usize,
        bytes: usize,
    ) -> Self {
        let limit = |setting| usize::try_from(joined.info.limit(setting)).unwrap_or(usize::MAX);
        let config = BatchConfig {
            batch: events.min(limit("max_batch")),
            max_bytes: bytes.max(link.client.max_payload() + SUBJECT_ROOM).min(limit("max_bytes")),
            expires: Some(PULL.min(Duration::from_nanos(joined.info.limit("max_expires")))),
            ..BatchConfig::default()
        };
        let (request, heard) = (serde_json::to_vec(&config).unwrap_or_default(), link.heard());
        let ask = link.client.publish_with_reply(
            joined.pull_subject.clone(),
            reply.clone(),
            request.into(),
        );
        // One that is not sent ends as one that is lost does.
        _ = link.in_time(async { ask.await.map_err(client_is_closed) }).await;
        Self {
            reply,
            remaining: config.batch,
            has_brought_any: false,
            heard,
            since: Instant::now(),
        }
    }

    /// Returns whether that was its last event.
    pub fn note_event(&mut self) -> bool {
        self.remaining = self.remaining.saturating_sub(1);
        (self.has_brought_any, self.since) = (true, Instant::now());
        self.remaining == 0
    }

    pub fn end(self, status: &Message) -> Ending {
        let text = status.description.as_deref().unwrap_or_default();
        match status.status {
            Some(StatusCode::TIMEOUT) => Ending::Usual,
            Some(StatusCode::REQUEST_TERMINATED) if text == "Consumer Deleted" => {
                Ending::ConsumerDeleted
            }
            // The next event did not fit.
            Some(StatusCode::REQUEST_TERMINATED) if self.has_brought_any => Ending::Usual,
            status => {
                let code = status.map_or(0, |it| it.as_u16());
                let message = format!("the server refused a pull: {code} {text}");
                Ending::Refused(BridgeError::new(BridgeErrorKind::Refused, message))
            }
        }
    }

    pub fn has_lost_its_connection(&self, link: &Link) -> bool {
        link.connection() != self.heard.connection
    }

    pub fn is_overdue(&self) -> bool {
        self.since.elapsed() > SILENCE
    }

    /// The error for an overdue pull. `unproven` is its subject, unless a pull has had an answer.
    pub fn unanswered(&self, link: &Link, unproven: Option<&Subject>) -> BridgeError {
        let cause = match unproven {
            _ if link.was_silent_since(self.heard) => {
                "It is silent: it may be frozen, or cut off from here".into()
            }
            Some(subject) => format!("Check the permission to publish to `{subject}`"),
            None => {
                "The consumer is silent: in a cluster it may lack a leader or a majority".into()
            }
        };
        BridgeError::new(
            BridgeErrorKind::TimedOut,
            format_args!("the server does not answer pulls. {cause}"),
        )
    }
}
