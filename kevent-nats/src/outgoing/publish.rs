//! Documents for JetStream: sent in order, many at a time, and again until the server has answered.
//!
//! The client's own `publish` keeps an entry for each request that is never answered, and cannot
//! repeat a window in order. So the answers come to an inbox of this task. The last token of a
//! reply subject is the document's number in the window.

use std::sync::Arc;
use std::time::Duration;

use async_nats::{Message, StatusCode, Subscriber};
use futures_util::StreamExt;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use super::outbox::{Content, Outbox, unsent};
use crate::link::{Heard, TICK, every};
use crate::server::api::{Receipt, Refusal, code};
use crate::server::old::Allowance;
use crate::server::stream::{Storage, Stream};
use crate::server::trim::Trimmer;
use crate::wire::read::header_bytes;
use crate::{BridgeError, BridgeErrorKind};

/// How many documents may wait for their answer.
const WINDOW: usize = 512;

const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct Publisher {
    outbox: Outbox,
    storage: Arc<Storage>,
    trimmer: Arc<Trimmer>,
    allowance: Allowance,
    inbox: String,
    answers: Subscriber,
    /// The connection on which the whole window was sent. While that is not the current one, new
    /// documents are held back, or they would overtake those that were lost.
    sent_on: Option<u64>,
    /// The oldest document in the window, and since when it has been that without being repeated.
    oldest: (u64, Instant),
    /// How long that may last. It grows, as repeating makes a slow link slower.
    patience: Duration,
    /// What had come from the server when the window was last sent, to tell a silent server later.
    heard: Heard,
    /// The server has answered before, so a silence is not for the lack of a permission.
    is_allowed: bool,
    /// A refusal that may pass. It is the verdict of the documents that time out before it does.
    obstacle: Option<BridgeError>,
    /// Looks for the stream, and makes it if it is missing.
    repair: JoinSet<Result<Arc<Stream>, BridgeError>>,
}

impl Publisher {
    pub async fn new(
        outbox: Outbox,
        storage: Arc<Storage>,
        trimmer: Arc<Trimmer>,
    ) -> Result<Self, BridgeError> {
        let (link, inbox) = (&outbox.link, outbox.link.client.new_inbox());
        Ok(Self {
            answers: link.subscribe(&format!("{inbox}.*")).await?,
            sent_on: None,
            oldest: (0, Instant::now()),
            patience: PATIENCE,
            heard: link.heard(),
            is_allowed: false,
            obstacle: None,
            allowance: Allowance::default(),
            repair: JoinSet::new(),
            outbox,
            storage,
            trimmer,
            inbox,
        })
    }

    pub async fn run(mut self) {
        let (mut ticks, mut is_open) = (every(TICK), true);
        while is_open || !self.outbox.window.is_empty() {
            let pending = self.outbox.window.len();
            tokio::select! {
                biased;
                Some(answer) = self.answers.next() => self.note(&answer),
                _ = ticks.tick(), if pending > 0 => self.look_after().await,
                number = self.outbox.take(), if is_open && pending < WINDOW => match number {
                    Some(number) => self.begin(number).await,
                    None => is_open = false,
                },
            }
        }
    }

    async fn begin(&mut self, number: u64) {
        let connection = self.outbox.link.connection();
        if self.outbox.window.len() == 1 {
            (self.sent_on, self.patience, self.heard) =
                (connection, PATIENCE, self.outbox.link.heard());
        }
        if self.outbox.window[&number].deadline <= Instant::now() {
            return self.give_up(number);
        }
        if self.outbox.window.len() == 1 {
            self.obstacle = None;
        }
        if connection.is_some() && connection == self.sent_on {
            self.transmit(number).await;
        }
    }

    async fn transmit(&mut self, number: u64) {
        let Outbox { link, subject, window, .. } = &mut self.outbox;
        let first_deadline = window.first_key_value().map(|(_, oldest)| oldest.deadline);
        let (Some(taken), Some(first_deadline)) = (window.get_mut(&number), first_deadline) else {
            return;
        };
        // The bridge has started while the server was down, and has yet to find the stream.
        let Some(stream) = self.storage.known() else { return self.hold_back() };
        let (payload, mut headers) = match &taken.outgoing.content {
            Content::Event(document) => {
                let is_shared = document.has_own_id && !stream.has_only(subject);
                (document.json.clone(), document.stored_headers(is_shared.then_some(subject)))
            }
            Content::DeadLetter(payload, headers) => (payload.clone(), (**headers).clone()),
        };
        // The repeat of a try that may have got through needs no room.
        let bytes = payload.len() + header_bytes(&headers);
        if !taken.tries.is_any_unanswered() && !self.allowance.take(bytes) {
            match timeout_at(first_deadline, self.allowance.renew(link, &self.storage, bytes)).await
            {
                Ok(Ok(None)) => {}
                Ok(Ok(Some(refusal))) => return self.note_refusal(number, &refusal),
                _ => return self.sent_on = None,
            }
        }
        taken.tries.note_sent(&mut headers);
        self.trimmer.note_event(payload.len());
        let reply = format!("{}.{number}", self.inbox);
        let publish =
            link.client.publish_with_reply_and_headers(subject.clone(), reply, headers, payload);
        // The oldest deadline must not pass unseen while the client's queue is full.
        match timeout_at(first_deadline, publish).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => {
                let error = unsent(link, error);
                self.outbox.settle(number, Err(error));
            }
            Err(_) => self.sent_on = None,
        }
    }

    fn note(&mut self, message: &Message) {
        let Some(Ok(number)) = message.subject.rsplit('.').next().map(str::parse) else { return };
        if message.status == Some(StatusCode::NO_RESPONDERS) {
            self.is_allowed = true;
            return self.hold_back();
        }
        // Any subscriber of the subject can reply, and with anything.
        let Ok(Receipt { error, seq, duplicate }) = serde_json::from_slice(&message.payload) else {
            return;
        };
        self.is_allowed = true;
        let Some(taken) = self.outbox.window.get_mut(&number) else { return };
        match error {
            None if seq > 0 => {
                self.obstacle = None;
                self.outbox.settle(number, Ok(()));
            }
            None if !duplicate => {}
            // This answers a repeat. The answer to the first try is usually still to come.
            None | Some(Refusal { code: code::DUPLICATE_IN_PROCESS, .. }) => {
                if taken.tries.note_in_process() {
                    self.sent_on = None;
                }
            }
            Some(refusal) => {
                taken.tries.note_not_stored(refusal.is_for_room());
                self.note_refusal(number, &refusal);
            }
        }
    }

    fn note_refusal(&mut self, number: u64, refusal: &Refusal) {
        let error = refusal.to("store the event");
        if refusal.is_for_room() {
            let message = format!("{error}. {}", self.storage.advice_when_full());
            let error = BridgeError::new(BridgeErrorKind::Refused, message);
            if self.storage.known().is_some_and(|stream| stream.may_trim()) {
                (self.sent_on, self.obstacle) = (None, Some(error));
            } else {
                self.outbox.settle(number, Err(error));
            }
            self.trimmer.note_full();
        } else if refusal.is_temporary() {
            (self.sent_on, self.obstacle) = (None, Some(self.unconfirmed(error)));
        } else {
            self.outbox.settle(number, Err(error));
        }
    }

    /// `Refused` would say that the event is not stored, but an earlier try may have got through.
    fn unconfirmed(&self, cause: BridgeError) -> BridgeError {
        if cause.kind() != BridgeErrorKind::Refused {
            return cause;
        }
        let (waited, cause) = (self.outbox.link.settings.timeout, cause.message());
        let message = format!("the event was not confirmed within {waited:?}: {cause}");
        BridgeError::new(BridgeErrorKind::TimedOut, message)
    }

    /// Nobody stores the subject. Nothing more is sent until the window is repeated.
    fn hold_back(&mut self) {
        self.sent_on = None;
        self.restore_stream();
    }

    /// The stream may only be without a leader, or it may have been deleted.
    fn restore_stream(&mut self) {
        if self.repair.is_empty() {
            let (link, storage) = (self.outbox.link.clone(), self.storage.clone());
            self.repair.spawn(async move { storage.ensure(&link).await });
        }
    }

    /// Fails what is overdue, and repeats the window if its oldest document seems lost.
    async fn look_after(&mut self) {
        if let Some(Ok(Err(error))) = self.repair.try_join_next()
            && !error.is_outage()
        {
            self.obstacle = Some(self.unconfirmed(error));
        }
        let now = Instant::now();
        // Others that get through are no reason to wait for the oldest.
        self.outbox.extend_deadlines(self.oldest.0 + 1);
        let overdue = self.outbox.window.iter().filter(|(_, it)| it.deadline <= now);
        Vec::from_iter(overdue.map(|(number, _)| *number))
            .into_iter()
            .for_each(|it| self.give_up(it));

        let Some(&oldest) = self.outbox.window.keys().next() else { return };
        if self.oldest.0 != oldest {
            self.oldest = (oldest, now);
        }
        let (link, waited) = (&self.outbox.link, now - self.oldest.1);
        let Some(connection) = link.connection() else { return self.obstacle = None };
        let is_sent = self.sent_on == Some(connection);
        let patience =
            if is_sent { self.patience } else { 4 * TICK }.min(link.settings.timeout / 4);
        if waited < patience {
            return;
        }
        self.patience = if is_sent { 2 * patience } else { PATIENCE };
        (self.sent_on, self.oldest.1, self.heard) = (Some(connection), now, link.heard());
        if is_sent {
            // If anybody else subscribes to the subject, silence is the only sign of a lost stream.
            self.restore_stream();
        }
        for number in Vec::from_iter(self.outbox.window.keys().copied()) {
            if self.sent_on.is_some() {
                self.transmit(number).await;
            }
        }
    }

    fn give_up(&mut self, number: u64) {
        let Outbox { link, subject, .. } = &self.outbox;
        let error = match (&self.obstacle, self.storage.known()) {
            (Some(obstacle), _) => obstacle.clone(),
            (_, Some(stream)) if stream.is("no_ack") => {
                let message =
                    "the stream has `no_ack`, so it never confirms an event. Turn that off";
                BridgeError::new(BridgeErrorKind::TimedOut, message)
            }
            _ => link.unanswered(self.heard, (!self.is_allowed).then_some(subject)),
        };
        self.outbox.settle(number, Err(error));
    }
}
