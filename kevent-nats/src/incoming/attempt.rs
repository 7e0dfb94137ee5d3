//! One attempt at a stored event, and the answer that the server gets for it.
//!
//! | The attempt | What follows |
//! |---|---|
//! | Succeeds | The event is acknowledged. |
//! | Fails | It comes again after a delay, or becomes a dead letter if this was the last attempt. |
//! | Fails permanently, or cannot read the event | It becomes a dead letter. |
//! | Meets a manager that is stopping | It is handed back, with a note that this was no attempt. |
//! | Kills the process | It comes again when its claim expires, as do the others that the node had. |
//!
//! So an event that comes back *after* its last attempt is a *suspect*: it may kill processes, or
//! only have been beside one that does. A suspect gets one more attempt, alone, and a note says
//! beforehand that this attempt has begun. A node that finds such a note knows the culprit.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use async_nats::jetstream::AckKind;

use super::arrival::{Arrival, Deliver};
use super::dead_letter::DeadLetters;
use super::delivery::{Delivery, StoredId};
use super::notes::{Note, Notes};
use super::pull::HAND_BACK;
use super::solitude::Solitude;
use crate::link::{Link, Phase};
use crate::name::Name;
use crate::server::api::Refusal;
use crate::settings::MAX_PENDING;
use crate::{BridgeError, BridgeErrorKind};

/// What one group on this node does with the events of one name.
#[derive(Debug)]
pub(crate) struct Recipient {
    pub name: Name,
    pub group: String,
    pub deliver: Deliver,
    pub dead_letters: DeadLetters,
    pub notes: Notes,
    pub solitude: Arc<Solitude>,
    /// Events that come back only because their dead letter could not be stored. This node has
    /// handled them and lives, so they are no suspects.
    pub survived: Mutex<HashSet<StoredId>>,
    /// Held by a redrive.
    pub redriving: tokio::sync::Mutex<()>,
}

impl Recipient {
    pub(super) async fn attempt(&self, link: &Link, delivery: &Delivery) -> AckKind {
        // All but the usual case is boxed, so that the future of every event stays small.
        if delivery.count > 1 {
            return Box::pin(self.attempt_again(link, delivery)).await;
        }
        match self.handle_in_company(link, delivery, 1).await {
            Arrival::Handled => AckKind::Ack,
            arrival => Box::pin(self.answer(link, delivery, 1, arrival)).await,
        }
    }

    async fn attempt_again(&self, link: &Link, delivery: &Delivery) -> AckKind {
        let found = self.notes.read(link, delivery.id, delivery.count).await;
        let note = found.unwrap_or_default();
        let attempt = delivery.count.saturating_sub(note.spared).max(1);
        let has_survived = self.survived().remove(&delivery.id);
        let is_suspect = attempt > link.settings.max_attempts && !has_survived;
        let answer = if note.begun {
            let reason = "the process ended while it handled this event alone";
            self.give_up(link, delivery, attempt - 1, reason).await
        } else if is_suspect {
            match self.handle_alone(link, delivery, attempt, note).await {
                Ok(arrival) => self.answer(link, delivery, attempt, arrival).await,
                Err(refusal) => self.put_off(link, delivery, attempt, &refusal),
            }
        } else {
            let arrival = self.handle_in_company(link, delivery, attempt).await;
            self.answer(link, delivery, attempt, arrival).await
        };
        if matches!(answer, AckKind::Ack) && (found.is_some() || is_suspect) {
            self.notes.remove(link, delivery.id).await;
        }
        answer
    }

    fn survived(&self) -> MutexGuard<'_, HashSet<StoredId>> {
        self.survived.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Delays a suspect whose note the server has refused. Handled without a note, an event that
    /// kills the process would never be found out, and would kill every restart.
    fn put_off(
        &self,
        link: &Link,
        delivery: &Delivery,
        attempt: u32,
        refusal: &Refusal,
    ) -> AckKind {
        let message = format!(
            "event {} has used up its attempts, and waits until the stream of dead letters has room: {}. {}",
            delivery.id.sequence,
            refusal.description,
            self.notes.storage.advice_when_full()
        );
        link.reporter
            .report(BridgeError::new(BridgeErrorKind::Refused, message).on(&self.name.subject));
        again(link, attempt)
    }

    async fn handle_in_company(&self, link: &Link, delivery: &Delivery, attempt: u32) -> Arrival {
        let _share = self.solitude.in_company().await;
        self.handle(link, delivery, attempt).await
    }

    async fn handle_alone(
        &self,
        link: &Link,
        delivery: &Delivery,
        attempt: u32,
        note: Note,
    ) -> Result<Arrival, Refusal> {
        let _alone = self.solitude.alone().await;
        if let Some(refusal) = self.notes.write(link, delivery.id, note.begun(true)).await {
            return Err(refusal);
        }
        let arrival = self.handle(link, delivery, attempt).await;
        // Before the next suspect has its turn, since that one may end the process.
        if self.notes.write(link, delivery.id, note.begun(false)).await.is_some() {
            self.notes.remove(link, delivery.id).await;
        }
        Ok(arrival)
    }

    async fn handle(&self, link: &Link, delivery: &Delivery, attempt: u32) -> Arrival {
        // A manager that is stopping would run the sync handlers, and refuse the rest.
        if !link.is_manager_open() {
            return Arrival::TooLate;
        }
        (self.deliver)(link, &self.name, &delivery.message, attempt).await
    }

    async fn answer(
        &self,
        link: &Link,
        delivery: &Delivery,
        attempt: u32,
        arrival: Arrival,
    ) -> AckKind {
        match arrival {
            Arrival::Handled => AckKind::Ack,
            Arrival::TooLate => {
                link.enter(Phase::Stopping);
                self.notes.spare(link, delivery.id, delivery.count).await;
                HAND_BACK
            }
            Arrival::Unhandled(_) if attempt < link.settings.max_attempts => again(link, attempt),
            Arrival::Unhandled(reason) | Arrival::Hopeless(reason) => {
                self.give_up(link, delivery, attempt, &reason).await
            }
            Arrival::Unreadable(error) => {
                self.give_up(link, delivery, attempt, &error.to_string()).await
            }
        }
    }

    async fn give_up(
        &self,
        link: &Link,
        delivery: &Delivery,
        attempt: u32,
        reason: &str,
    ) -> AckKind {
        let (sequence, to) = (delivery.id.sequence, &self.dead_letters.subject);
        let (answer, error) = match self.dead_letters.store(link, delivery, attempt, reason).await {
            Ok(()) => {
                let message =
                    format!("event {sequence} went to `{to}` in attempt {attempt}: {reason}");
                (AckKind::Ack, BridgeError::new(BridgeErrorKind::DeadLettered, message))
            }
            Err(error) => {
                let mut survived = self.survived();
                // Another node may finish an event, and this one never hears of that.
                if survived.len() >= MAX_PENDING {
                    survived.clear();
                }
                survived.insert(delivery.id);
                let message = format!(
                    "event {sequence} will come again, as its dead letter failed ({error}): {reason}"
                );
                (again(link, attempt), BridgeError::new(error.kind(), message))
            }
        };
        link.reporter.report(error.on(&self.name.subject));
        answer
    }
}

fn again(link: &Link, attempt: u32) -> AckKind {
    AckKind::Nak(Some(link.settings.delay_after(attempt)))
}
