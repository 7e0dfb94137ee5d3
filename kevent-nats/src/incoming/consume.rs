//! Pulls a group's stored events, keeps their claims while they are handled, and answers for them.
//!
//! It asks for no more than the worker has room for. The client's own stream of messages fetches
//! ahead, and nobody could renew the claims on those.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use async_nats::jetstream::{self, AckKind};
use async_nats::{Message, Subject, Subscriber};
use futures_util::{StreamExt, stream};
use tokio::task::JoinSet;

use super::delivery::{Delivery, StoredId};
use super::membership::{Membership, News, Replaced};
use super::pull::{Ending, HAND_BACK, PULLED_BYTES, Pull};
use super::worker::Worker;
use crate::link::{Link, Phase, TICK, client_is_closed, every};
use crate::server::trim::Trimmer;
use crate::{BridgeError, BridgeErrorKind};

/// An event that the worker has. The server gives it to no other node while the claim is renewed.
#[derive(Debug)]
struct Claim {
    /// Where to answer. `None` if the consumer that delivered the event has been deleted.
    reply: Option<Subject>,
    /// As in [`Delivery`].
    count: u32,
    /// Its stream has been deleted, and its sequence number now means another event.
    is_of_lost_stream: bool,
}

#[derive(Debug)]
pub(crate) struct Consumer {
    link: Arc<Link>,
    membership: Membership,
    worker: Worker,
    trimmer: Arc<Trimmer>,
    inbox: String,
    messages: Subscriber,
    pull: Option<Pull>,
    pulls: u64,
    /// A pull has had an answer, so a silence is not for the lack of a permission.
    is_allowed: bool,
    /// Its share of [`PULLED_BYTES`].
    bytes: usize,
    claims: HashMap<StoredId, Claim>,
    /// Answers that are yet to be sent. They wait until the [`Membership`] is current.
    answers: Vec<(Subject, AckKind)>,
    /// The task of `remove_old_notes`, which is cancelled when this consumer ends.
    tidying: JoinSet<()>,
}

impl Consumer {
    /// One of the bridge's `consumers`.
    pub async fn new(
        link: Arc<Link>,
        membership: Membership,
        worker: Worker,
        trimmer: Arc<Trimmer>,
        consumers: usize,
    ) -> Result<Self, BridgeError> {
        let inbox = link.client.new_inbox();
        Ok(Self {
            messages: link.subscribe(&format!("{inbox}.*")).await?,
            pull: None,
            pulls: 0,
            is_allowed: false,
            bytes: PULLED_BYTES / consumers,
            claims: HashMap::new(),
            answers: Vec::new(),
            tidying: JoinSet::new(),
            link,
            membership,
            worker,
            trimmer,
            inbox,
        })
    }

    pub async fn run(mut self) {
        let link = self.link.clone();
        let (mut stopping, mut giving_up) =
            (pin!(link.reaches(Phase::Stopping)), pin!(link.reaches(Phase::GivingUp)));
        let (mut is_stopping, mut is_closed, mut finished) = (false, false, Vec::new());
        let [mut ticks, mut renewals] = [4 * TICK, self.renewal_period()].map(every);
        self.remove_old_notes();
        while !is_stopping || self.has_work_left() {
            tokio::select! {
                biased;
                () = &mut stopping, if !is_stopping => is_stopping = true,
                () = &mut giving_up, if is_stopping => return self.hand_all_back().await,
                _ = renewals.tick() => self.renew().await,
                count = self.worker.answers.recv_many(&mut finished, usize::MAX) => match count {
                    0 => return self.membership.report(BridgeError::new(BridgeErrorKind::Dropped, "its thread has panicked")),
                    _ => finished.drain(..).for_each(|(id, kind)| self.finish(id, kind)),
                },
                message = self.messages.next(), if !is_closed => match message {
                    Some(message) => self.take(message),
                    None => {
                        self.membership.report(client_is_closed(()));
                        (is_closed, is_stopping, self.pull) = (true, true, None);
                    }
                },
                Some(Ok(news)) = self.membership.requests.join_next() => {
                    self.hear(news);
                    if renewals.period() != self.renewal_period() {
                        renewals = every(self.renewal_period());
                    }
                }
                _ = ticks.tick() => self.look_after(),
            }
            self.send_answers().await;
            if !is_stopping {
                self.ask().await;
            }
        }
    }

    fn has_work_left(&self) -> bool {
        let can_answer = || !self.answers.is_empty() && self.link.connection().is_some();
        self.pull.is_some() || !self.claims.is_empty() || can_answer()
    }

    /// A new consumer counts deliveries from 1 again, so nobody would look at earlier notes.
    fn remove_old_notes(&mut self) {
        if self.membership.consumer().is_some_and(|joined| joined.is_new) {
            let (link, recipient) = (self.link.clone(), self.worker.recipient.clone());
            self.tidying =
                JoinSet::from_iter([async move { recipient.notes.remove_all(&link).await }]);
        }
    }

    fn renewal_period(&self) -> Duration {
        (self.membership.ack_wait() / 3).max(Duration::from_micros(300))
    }

    async fn ask(&mut self) {
        let (link, room) =
            (&self.link, self.link.settings.max_in_flight.saturating_sub(self.claims.len()));
        if room > 0
            && self.pull.is_none()
            && let Some(consumer) = self.membership.consumer()
            && self.membership.is_current()
            && link.is_manager_open()
        {
            self.pulls += 1;
            let reply = Subject::from(format!("{}.{}", self.inbox, self.pulls));
            self.pull = Some(Pull::send(link, consumer, reply, room, self.bytes).await);
        }
    }

    fn take(&mut self, message: Message) {
        self.is_allowed = true;
        if message.reply.is_none() {
            return self.note_status(&message);
        }
        let message = jetstream::Message { message, context: self.link.jetstream.clone() };
        let (Ok(info), Some(reply)) = (message.info(), message.reply.clone()) else { return };
        let id = StoredId {
            sequence: info.stream_sequence,
            stored_at: info.published.unix_timestamp_nanos(),
        };
        let count = info.delivered.try_into().unwrap_or(u32::MAX);
        self.membership.note_pull_worked();
        self.pull.take_if(Pull::note_event);
        self.trimmer.note_event(message.length);
        if self.membership.is_repeat(id) {
            return self.answers.push((reply, AckKind::Ack));
        }
        // After a lost connection the server repeats events that are still being handled.
        if self
            .claims
            .insert(id, Claim { reply: Some(reply), count, is_of_lost_stream: false })
            .is_none()
        {
            _ = self.worker.deliveries.send(Delivery {
                message: message.message.into(),
                id,
                count,
            });
        }
    }

    fn note_status(&mut self, status: &Message) {
        match self.pull.take_if(|pull| pull.reply == status.subject).map(|pull| pull.end(status)) {
            Some(Ending::Usual) => self.membership.note_pull_worked(),
            Some(Ending::ConsumerDeleted) => {
                self.forget_replies();
                self.membership.note_deleted();
            }
            Some(Ending::Refused(cause)) => self.membership.note_pull_failed(cause),
            None => {}
        }
    }

    fn hear(&mut self, news: News) {
        let highest_claim = self.claims.keys().map(|id| id.sequence).max().unwrap_or(0);
        let Some(replaced) = self.membership.hear(news, highest_claim) else { return };
        self.forget_replies();
        self.remove_old_notes();
        if replaced == Replaced::Stream {
            self.claims.values_mut().for_each(|claim| claim.is_of_lost_stream = true);
        }
    }

    /// A new consumer of the same name must not get answers for events that it has yet to deliver.
    fn forget_replies(&mut self) {
        self.claims.values_mut().for_each(|claim| claim.reply = None);
        self.answers.clear();
    }

    fn look_after(&mut self) {
        // The loss of a connection is reported by the supervisor.
        self.pull.take_if(|pull| pull.has_lost_its_connection(&self.link));
        if let Some(pull) = self.pull.take_if(|pull| pull.is_overdue()) {
            let unproven = self.membership.consumer().filter(|_| !self.is_allowed);
            let cause = pull.unanswered(&self.link, unproven.map(|it| &it.pull_subject));
            self.membership.note_pull_failed(cause);
        }
        self.membership.look_after();
    }

    async fn renew(&self) {
        if self.link.connection().is_some() {
            let replies = self.claims.values().filter_map(|claim| claim.reply.clone());
            tell(&self.link, replies.map(|reply| (reply, AckKind::Progress)).collect()).await;
        }
    }

    fn finish(&mut self, id: StoredId, kind: AckKind) {
        let Some(claim) = self.claims.remove(&id).filter(|claim| !claim.is_of_lost_stream) else {
            return;
        };
        if matches!(kind, AckKind::Ack) {
            self.membership.note_acknowledged(id);
        }
        self.answers.extend(claim.reply.map(|reply| (reply, kind)));
    }

    async fn send_answers(&mut self) {
        if self.answers.is_empty() {
            return;
        }
        if self.membership.is_current() {
            tell(&self.link, std::mem::take(&mut self.answers)).await;
        } else {
            self.membership.look_after();
        }
    }

    /// The deadline of the shutdown has come. Cancels the handlers, and hands their events back.
    async fn hand_all_back(mut self) {
        self.worker.answers.close();
        while let Ok((id, kind)) = self.worker.answers.try_recv() {
            self.finish(id, kind);
        }
        if self.link.connection().is_none() {
            return;
        }
        self.send_answers().await;
        // This ends the last pull, and reads the events that were on their way.
        if self.pull.is_some() && self.messages.drain().await.is_ok() {
            while let Some(message) = self.messages.next().await {
                self.take(message);
            }
        }
        let (link, notes, can_answer) =
            (&self.link, &self.worker.recipient.notes, self.membership.is_current());
        let hand_back = |(id, claim): (StoredId, Claim)| async move {
            notes.spare(link, id, claim.count).await;
            link.handed_back.fetch_add(1, Ordering::Relaxed);
            tell(
                link,
                Vec::from_iter(claim.reply.filter(|_| can_answer).map(|it| (it, HAND_BACK))),
            )
            .await;
        };
        stream::iter(self.claims).for_each_concurrent(64, hand_back).await;
        _ = link.client.flush().await;
    }
}

/// An event whose answer is lost comes again.
async fn tell(link: &Link, answers: Vec<(Subject, AckKind)>) {
    let send = async {
        for (reply, kind) in answers {
            link.client.publish(reply, kind.into()).await.map_err(client_is_closed)?;
        }
        Ok(())
    };
    _ = link.in_time(send).await;
}
