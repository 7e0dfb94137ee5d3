//! Documents for JetStream: sent in order, many at a time, and again until the server has answered.
//!
//! The client's own `publish` keeps an entry for each request that is never answered, and cannot
//! repeat a window in order. So the answers come to an inbox of this task.

use std::collections::BTreeMap;
use std::time::Duration;

use async_nats::header::NATS_MESSAGE_ID;
use async_nats::jetstream::{self, ErrorCode};
use async_nats::{Message, StatusCode, Subscriber};
use futures_util::StreamExt;
use serde::Deserialize;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use crate::link::{TICK, every};
use crate::outbox::{Outbox, Taken, Verdict, unsent};
use crate::stream::{Storage, refusal};
use crate::{BridgeError, document};

/// How many documents may wait for their answer.
const WINDOW: usize = 512;

const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct Publisher {
    outbox: Outbox,
    storage: Storage,
    inbox: String,
    answers: Subscriber,
    /// By the last token of their reply subjects, which counts up.
    window: BTreeMap<u64, Taken>,
    count: u64,
    /// The connection on which the whole window was sent. While that is not the current one, new
    /// documents are held back, or they would overtake those that were lost.
    sent_on: Option<u64>,
    /// The oldest document in the window, and since when it has been that without being repeated.
    oldest: (u64, Instant),
    /// How long that may last. It grows, as repeating makes a slow link slower.
    patience: Duration,
    repair: JoinSet<()>,
}

impl Publisher {
    pub async fn new(outbox: Outbox, storage: Storage) -> Result<Self, BridgeError> {
        let (link, inbox) = (&outbox.link, outbox.link.client.new_inbox());
        storage.ensure(link).await?;
        Ok(Self {
            answers: link.subscribe(&format!("{inbox}.*")).await?,
            window: BTreeMap::new(),
            count: 0,
            sent_on: None,
            oldest: (0, Instant::now()),
            patience: PATIENCE,
            repair: JoinSet::new(),
            outbox,
            storage,
            inbox,
        })
    }

    pub async fn run(mut self) {
        let (mut ticks, mut is_open) = (every(TICK), true);
        while is_open || !self.window.is_empty() {
            tokio::select! {
                biased;
                Some(answer) = self.answers.next() => self.note(&answer),
                _ = ticks.tick(), if !self.window.is_empty() => self.look_after().await,
                taken = self.outbox.take(), if is_open && self.window.len() < WINDOW => match taken {
                    Some(taken) => self.begin(taken).await,
                    None => is_open = false,
                },
            }
        }
    }

    async fn begin(&mut self, taken: Taken) {
        let connection = self.outbox.link.connection();
        if self.window.is_empty() {
            (self.sent_on, self.patience) = (connection, PATIENCE);
        }
        self.count += 1;
        let is_late = taken.deadline <= Instant::now();
        self.window.insert(self.count, taken);
        if is_late {
            self.give_up(self.count);
        } else if connection.is_some() && connection == self.sent_on {
            self.transmit(self.count).await;
        }
    }

    async fn transmit(&mut self, number: u64) {
        let Some(Taken { outgoing, deadline, .. }) = self.window.get(&number) else { return };
        let headers = outgoing.headers.as_deref().cloned().unwrap_or_else(|| {
            let mut headers = document::headers();
            headers.insert(NATS_MESSAGE_ID, &*document::id_of(&outgoing.payload));
            headers
        });
        let (Outbox { link, subject, .. }, reply) =
            (&self.outbox, format!("{}.{number}", self.inbox));
        let payload = outgoing.payload.clone();
        let publish =
            link.client.publish_with_reply_and_headers(subject.clone(), reply, headers, payload);
        // The oldest deadline must not pass unseen while the client's queue is full.
        let oldest = self.window.first_key_value().map_or(*deadline, |(_, it)| it.deadline);
        match timeout_at(oldest, publish).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => self.settle(number, Err(unsent(link, error))),
            Err(_) => self.sent_on = None,
        }
    }

    fn note(&mut self, message: &Message) {
        #[derive(Deserialize)]
        struct Answer {
            error: Option<jetstream::Error>,
            seq: Option<u64>,
        }

        let Some(Ok(number)) = message.subject.rsplit('.').next().map(str::parse) else { return };
        if message.status == Some(StatusCode::NO_RESPONDERS) {
            self.sent_on = None;
            return self.restore_stream();
        }
        match serde_json::from_slice(&message.payload) {
            Ok(Answer { error: Some(error), .. })
                if error.error_code() == ErrorCode::CLUSTER_NOT_AVAILABLE =>
            {
                self.sent_on = None;
            }
            Ok(Answer { error: Some(error), .. }) => {
                self.settle(number, Err(refusal("store the event", &error)))
            }
            Ok(Answer { seq: Some(_), .. }) => self.settle(number, Ok(())),
            // Any subscriber of the subject can reply.
            _ => {}
        }
    }

    /// The stream may only be without a leader, or the server may have come back without its store.
    fn restore_stream(&mut self) {
        self.repair.try_join_next();
        if self.repair.is_empty() {
            let (link, storage) = (self.outbox.link.clone(), self.storage.clone());
            // If this fails, so do the documents.
            self.repair.spawn(async move { _ = storage.ensure(&link).await });
        }
    }

    /// Fails what is overdue, and repeats the window if its oldest document seems lost.
    async fn look_after(&mut self) {
        let now = Instant::now();
        // Others that get through are no reason to wait for the oldest.
        for (_, taken) in self.window.range_mut(self.oldest.0 + 1..) {
            taken.deadline = self.outbox.deadline(&taken.outgoing);
        }
        let overdue =
            self.window.iter().filter(|(_, it)| it.deadline <= now).map(|(number, _)| *number);
        overdue.collect::<Vec<_>>().into_iter().for_each(|number| self.give_up(number));

        let Some(&oldest) = self.window.keys().next() else { return };
        if self.oldest.0 != oldest {
            self.oldest = (oldest, now);
        }
        let (link, waited) = (&self.outbox.link, now - self.oldest.1);
        let Some(connection) = link.connection() else { return };
        let is_sent = self.sent_on == Some(connection);
        let patience =
            if is_sent { self.patience } else { 4 * TICK }.min(link.settings.timeout / 4);
        if waited >= patience {
            self.patience = if is_sent { 2 * patience } else { PATIENCE };
            (self.sent_on, self.oldest.1) = (Some(connection), now);
            for number in self.window.keys().copied().collect::<Vec<_>>() {
                if self.sent_on.is_some() {
                    self.transmit(number).await;
                }
            }
        }
    }

    fn give_up(&mut self, number: u64) {
        self.settle(number, Err(self.outbox.link.silence(&self.outbox.subject)));
    }

    fn settle(&mut self, number: u64, verdict: Verdict) {
        if let Some(taken) = self.window.remove(&number) {
            self.outbox.settle(taken, verdict);
        }
    }
}
