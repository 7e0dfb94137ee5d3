//! Pulls a group's stored events, keeps their claims while they are handled, and answers for them.
//!
//! It asks for no more than the worker has room for. The client's own stream of messages fetches
//! ahead, and nobody could renew the claims on those.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::consumer::pull::BatchConfig;
use async_nats::jetstream::{self, AckKind};
use async_nats::{Message, StatusCode, Subject, Subscriber};
use futures_util::StreamExt;
use tokio::task::JoinSet;
use tokio::time::Instant;

use crate::dead_letter::{Delivery, StoredId};
use crate::link::{Link, TICK, client_is_closed, every};
use crate::stream::Group;
use crate::worker::Worker;
use crate::{BridgeError, BridgeErrorKind};

/// How long a pull waits on the server. A shutdown waits as long, so that nothing is on its way.
const PULL: Duration = Duration::from_millis(500);

/// After this long without its end, a pull counts as lost.
const SILENCE: Duration = Duration::from_secs(2);

/// What the pulls of one bridge ask for together. The server drops a client that it owes 64 MB.
const PULLED_BYTES: usize = 8 << 20;

/// The server counts a message's subjects too.
const SUBJECT_ROOM: usize = 4096;

/// A request for events.
#[derive(Debug)]
struct Pull {
    reply: Subject,
    remaining: usize,
    has_brought_any: bool,
    connection: u64,
    heard: Instant,
}

#[derive(Debug)]
pub(crate) struct Consumer {
    link: Arc<Link>,
    group: Group,
    worker: Worker,
    source: Subject,
    inbox: String,
    messages: Subscriber,
    pull: Option<Pull>,
    pulls: u64,
    /// Its share of [`PULLED_BYTES`].
    bytes: usize,
    /// Where to answer for each event that the worker has.
    claims: HashMap<StoredId, Subject>,
    /// Looks for the consumer after a pull has failed. Nothing is pulled meanwhile.
    repair: JoinSet<Result<Subject, BridgeError>>,
    failed_pulls: u32,
}

impl Consumer {
    /// One of the bridge's `consumers`.
    pub async fn new(
        link: Arc<Link>,
        group: Group,
        worker: Worker,
        consumers: usize,
    ) -> Result<Self, BridgeError> {
        let inbox = link.client.new_inbox();
        Ok(Self {
            source: group.ensure(&link).await?,
            messages: link.subscribe(&format!("{inbox}.*")).await?,
            pull: None,
            pulls: 0,
            bytes: PULLED_BYTES / consumers,
            claims: HashMap::new(),
            repair: JoinSet::new(),
            failed_pulls: 0,
            link,
            group,
            worker,
            inbox,
        })
    }

    pub async fn run(mut self) {
        let link = self.link.clone();
        let (mut stopping, mut is_stopping, mut is_closed) = (pin!(link.stopping()), false, false);
        let [mut ticks, mut renewals] = [4 * TICK, link.settings.ack_wait / 3].map(every);
        let mut answers = Vec::new();
        while !is_stopping || self.pull.is_some() || !self.claims.is_empty() {
            tokio::select! {
                biased;
                () = &mut stopping, if !is_stopping => is_stopping = true,
                _ = renewals.tick() => self.renew().await,
                count = self.worker.answers.recv_many(&mut answers, usize::MAX) => match count {
                    0 => return self.report(BridgeError::new(BridgeErrorKind::Dropped, "its thread has panicked")),
                    _ => self.answer(answers.drain(..)).await,
                },
                message = self.messages.next(), if !is_closed => match message {
                    Some(message) => self.take(message),
                    None => {
                        self.report(client_is_closed(()));
                        (is_closed, is_stopping, self.pull) = (true, true, None);
                    }
                },
                Some(Ok(found)) = self.repair.join_next() => self.resume(found),
                _ = ticks.tick() => self.look_after(),
            }
            if !is_stopping {
                self.ask().await;
            }
        }
    }

    async fn ask(&mut self) {
        let batch = self.link.settings.max_in_flight.saturating_sub(self.claims.len());
        if batch == 0 || self.pull.is_some() || !self.repair.is_empty() {
            return;
        }
        let Some(connection) = self.link.connection() else { return };
        let max_bytes = self.bytes.max(self.link.client.max_payload() + SUBJECT_ROOM);
        let config =
            BatchConfig { batch, max_bytes, expires: Some(PULL), ..BatchConfig::default() };
        let request = serde_json::to_vec(&config).unwrap_or_default();
        self.pulls += 1;
        let reply = Subject::from(format!("{}.{}", self.inbox, self.pulls));
        let ask =
            self.link.client.publish_with_reply(self.source.clone(), reply.clone(), request.into());
        // One that is not sent ends as one that is lost does.
        _ = self.link.in_time(async { ask.await.map_err(client_is_closed) }).await;
        self.pull = Some(Pull {
            reply,
            remaining: batch,
            has_brought_any: false,
            connection,
            heard: Instant::now(),
        });
    }

    fn take(&mut self, message: Message) {
        if message.reply.is_none() {
            return self.note_status(&message);
        }
        let message = jetstream::Message { message, context: self.link.jetstream.clone() };
        let (Ok(info), Some(reply)) = (message.info(), &message.reply) else { return };
        self.failed_pulls = 0;
        self.pull = self.pull.take().filter(|pull| pull.remaining > 1).map(|pull| Pull {
            remaining: pull.remaining - 1,
            has_brought_any: true,
            heard: Instant::now(),
            ..pull
        });
        let stored_at = info.published.unix_timestamp_nanos();
        let id = StoredId { sequence: info.stream_sequence, stored_at };
        // After a lost connection the server repeats events that are still being handled.
        if self.claims.insert(id, reply.clone()).is_none() {
            _ = self.worker.deliveries.send(Delivery {
                payload: message.payload.clone(),
                id,
                attempt: info.delivered.try_into().unwrap_or(u32::MAX),
            });
        }
    }

    fn note_status(&mut self, message: &Message) {
        let Some(pull) = self.pull.take_if(|pull| pull.reply == message.subject) else { return };
        match message.status {
            Some(StatusCode::TIMEOUT) => self.failed_pulls = 0,
            // The next event did not fit.
            Some(StatusCode::REQUEST_TERMINATED) if pull.has_brought_any => {}
            status => {
                let (code, text) =
                    (status.map_or(0, |it| it.as_u16()), message.description.as_deref());
                let message =
                    format!("the server refused a pull: {code} {}", text.unwrap_or_default());
                self.repair(BridgeError::new(BridgeErrorKind::Refused, message));
            }
        }
    }

    fn look_after(&mut self) {
        // The loss of a connection is reported by the bridge.
        self.pull.take_if(|pull| self.link.connection() != Some(pull.connection));
        if self.pull.take_if(|pull| pull.heard.elapsed() > SILENCE).is_some() {
            let message = format!(
                "the server does not answer pulls. Check the permission to publish to `{}`",
                self.source
            );
            self.repair(BridgeError::new(BridgeErrorKind::TimedOut, message));
        }
    }

    /// One failure is usual when a server restarts or a leader changes. The second is reported.
    fn repair(&mut self, cause: BridgeError) {
        self.failed_pulls = self.failed_pulls.saturating_add(1);
        if self.failed_pulls == 2 {
            self.report(cause);
        }
        let (link, group) = (self.link.clone(), self.group.clone());
        self.repair.spawn(async move {
            tokio::time::sleep(4 * TICK).await;
            tokio::time::timeout(SILENCE, group.ensure(&link))
                .await
                .unwrap_or_else(|_| Err(link.silence("")))
        });
    }

    fn resume(&mut self, found: Result<Subject, BridgeError>) {
        match found {
            Ok(source) => self.source = source,
            Err(error) if self.failed_pulls == 2 && error.kind() != BridgeErrorKind::TimedOut => {
                self.report(error)
            }
            Err(_) => {}
        }
    }

    async fn renew(&self) {
        if self.link.connection().is_some() {
            self.tell(
                self.claims.values().map(|reply| (reply.clone(), AckKind::Progress)).collect(),
            )
            .await;
        }
    }

    async fn answer(&mut self, answers: impl Iterator<Item = (StoredId, AckKind)>) {
        let answers =
            answers.filter_map(|(id, kind)| Some((self.claims.remove(&id)?, kind))).collect();
        self.tell(answers).await;
    }

    /// An event whose answer is lost comes again.
    async fn tell(&self, answers: Vec<(Subject, AckKind)>) {
        let tell = async {
            for (reply, kind) in answers {
                self.link.client.publish(reply, kind.into()).await.map_err(client_is_closed)?;
            }
            Ok(())
        };
        _ = self.link.in_time(tell).await;
    }

    fn report(&self, error: BridgeError) {
        self.link.reporter.report(error.on(&self.group.storage.subject));
    }
}
