//! The end of a name's queue that faces the server. Each message that enters gets one verdict: its
//! dispatcher hears it, or else the exception handler hears of a failure.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use async_nats::{HeaderMap, Subject};
use bytes::Bytes;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::tries::Tries;
use crate::link::{Link, client_is_closed};
use crate::queue::{self, Gauge, Place, Receiver, Sender};
use crate::wire::write::Document;
use crate::{BridgeError, BridgeErrorKind};

pub(crate) type Verdict = Result<(), BridgeError>;

#[derive(Debug)]
pub(crate) enum Content {
    Event(Document),
    DeadLetter(Bytes, Box<HeaderMap>),
}

#[derive(Debug)]
pub(crate) struct Outgoing {
    pub content: Content,
    since: Instant,
    reply: Option<oneshot::Sender<Verdict>>,
}

impl Outgoing {
    pub fn new(content: Content) -> Self {
        Self { content, since: Instant::now(), reply: None }
    }

    /// Asks for the verdict, which is otherwise reported if it is bad.
    pub fn verdict(&mut self) -> oneshot::Receiver<Verdict> {
        let (reply, verdict) = oneshot::channel();
        self.reply = Some(reply);
        verdict
    }
}

/// A message that has been taken from the queue, and is owed a verdict.
#[derive(Debug)]
pub(crate) struct Taken {
    pub outgoing: Outgoing,
    pub deadline: Instant,
    pub tries: Tries,
    _place: Place,
}

#[derive(Debug)]
pub(crate) struct Outbox {
    pub link: Arc<Link>,
    pub subject: Subject,
    /// The messages that have been taken, by a number that counts up.
    pub window: BTreeMap<u64, Taken>,
    /// The length of `window`.
    pub in_flight: Gauge,
    count: u64,
    queue: Receiver<Outgoing>,
    last_success: Instant,
}

impl Outbox {
    pub fn new(link: &Arc<Link>, subject: Subject) -> (Sender<Outgoing>, Self) {
        let (sender, queue) = queue::queue(link.settings.max_queue_bytes);
        let (window, in_flight, count) = Default::default();
        let (link, last_success) = (link.clone(), Instant::now());
        (sender, Self { link, subject, window, in_flight, count, queue, last_success })
    }

    /// Moves the next message into the window, and returns its number.
    pub async fn take(&mut self) -> Option<u64> {
        let (outgoing, place) = self.queue.next().await?;
        let deadline = outgoing.since.max(self.last_success) + self.link.settings.timeout;
        self.count += 1;
        self.window.insert(
            self.count,
            Taken { deadline, outgoing, tries: Tries::default(), _place: place },
        );
        self.in_flight.raise();
        Some(self.count)
    }

    /// Waiting behind others does not count, as long as those get through. So the timeout of the
    /// messages from the number `first` on begins anew with each success.
    pub fn extend_deadlines(&mut self, first: u64) {
        let earliest = self.last_success + self.link.settings.timeout;
        for (_, taken) in self.window.range_mut(first..) {
            taken.deadline = taken.deadline.max(earliest);
        }
    }

    pub fn settle(&mut self, number: u64, verdict: Verdict) {
        let Some(Taken { outgoing, .. }) = self.window.remove(&number) else { return };
        self.in_flight.lower();
        if verdict.is_ok() {
            self.last_success = Instant::now();
        }
        let verdict = verdict.map_err(|error| self.explain(error, &outgoing.content));
        let unclaimed = match outgoing.reply {
            Some(reply) => reply.send(verdict).err(),
            None => Some(verdict),
        };
        if let Some(Err(error)) = unclaimed {
            self.link.unsent.fetch_add(1, Ordering::Relaxed);
            self.link.reporter.report(error);
        }
    }

    fn explain(&self, error: BridgeError, content: &Content) -> BridgeError {
        match content {
            Content::Event(document) => error.about(&document.id, &document.json),
            Content::DeadLetter(..) => error,
        }
        .on(&self.subject)
    }
}

/// Reports how many messages are left, and then each of them with its document.
impl Drop for Outbox {
    fn drop(&mut self) {
        let taken = std::mem::take(&mut self.window).into_values().map(|taken| taken.outgoing);
        let lost = Vec::from_iter(taken.chain(self.queue.abandon()));
        if lost.is_empty() {
            return;
        }
        self.link.unsent.fetch_add(lost.len(), Ordering::Relaxed);
        let dropped = |what: &str| {
            let message = format!(
                "{what} may not have left: the runtime, or the deadline of the shutdown, came to \
                 its end first"
            );
            BridgeError::new(BridgeErrorKind::Dropped, message)
        };
        self.link.reporter.report(dropped(&format!("{} events", lost.len())).on(&self.subject));
        for outgoing in lost.iter().filter(|it| matches!(it.content, Content::Event(_))) {
            self.link.reporter.report(self.explain(dropped("this event"), &outgoing.content));
        }
    }
}

/// The error for a message that the client does not take.
pub(crate) fn unsent(link: &Link, error: async_nats::PublishError) -> BridgeError {
    if error.kind() != async_nats::client::PublishErrorKind::MaxPayloadExceeded {
        return client_is_closed(error);
    }
    let limit = link.client.max_payload();
    let message = format!(
        "with its headers, the document exceeds the server's `max_payload` of {limit} bytes"
    );
    BridgeError::new(BridgeErrorKind::TooLarge, message)
}
