//! Handles a group's dead letters again.

use super::arrival::{self, Arrival};
use super::attempt::Recipient;
use super::dead_letter::{ATTEMPTS, TRUNCATED_FROM};
use crate::error::setup;
use crate::link::Link;
use crate::server::api::{Pick, delete_message, get_message};
use crate::wire::read::Received;
use crate::{BridgeError, BridgeErrorKind};

/// What came of a [`redrive`](crate::NatsBridge::redrive).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Redriven {
    handled: u64,
    failed: u64,
}

impl Redriven {
    /// How many dead letters were handled, and have been removed.
    pub fn handled(&self) -> u64 {
        self.handled
    }

    /// How many have failed again, and are still there. The exception handler has heard why.
    pub fn failed(&self) -> u64 {
        self.failed
    }
}

pub(crate) async fn redrive(link: &Link, recipient: &Recipient) -> Result<Redriven, BridgeError> {
    let Ok(_only_one) = recipient.redriving.try_lock() else {
        return Err(setup("this bridge is redriving these dead letters already"));
    };
    let (storage, mut outcome) = (&recipient.notes.storage, Redriven::default());
    let Some(stream) = storage.find(link).await? else { return Ok(outcome) };
    // Dead letters that arrive meanwhile are left for the next time, so that this comes to an end.
    let (mut next, last) = (1, stream.state.last_seq);
    while let Some(letter) =
        get_message(link, stream.name(), &storage.subject, Pick::FirstFrom(next)).await?
        && letter.sequence <= last
    {
        next = letter.sequence + 1;
        let message = Received { payload: letter.payload, headers: Some(letter.headers) };
        let (kind, reason) = match handle(link, recipient, &message).await {
            Arrival::Handled => {
                delete_message(link, stream.name(), letter.sequence).await?;
                outcome.handled += 1;
                continue;
            }
            Arrival::Unhandled(reason) | Arrival::Hopeless(reason) => {
                (BridgeErrorKind::DeadLettered, reason)
            }
            Arrival::Unreadable(error) => (error.kind(), error.to_string()),
            Arrival::TooLate => {
                let message = format!(
                    "the manager has stopped, after {} dead letters were handled",
                    outcome.handled
                );
                return Err(setup(message));
            }
        };
        outcome.failed += 1;
        let message = format!("dead letter {} has failed again: {reason}", letter.sequence);
        link.reporter.report(BridgeError::new(kind, message).on(&storage.subject));
    }
    Ok(outcome)
}

async fn handle(link: &Link, recipient: &Recipient, letter: &Received) -> Arrival {
    if letter.header(TRUNCATED_FROM).is_some() {
        return Arrival::Unreadable(BridgeError::new(
            BridgeErrorKind::TooLarge,
            "it was cut to fit",
        ));
    }
    if !link.is_manager_open() {
        return Arrival::TooLate;
    }
    let attempts = letter.header(ATTEMPTS).and_then(|it| it.parse().ok()).unwrap_or(0_u32);
    // With `max_in_flight(1)`, dead letters take turns with arriving events. But if the handler of
    // such an event has called `redrive`, it holds the turn already, and would wait for itself.
    let takes_turns = link.settings.max_in_flight == 1 && !arrival::is_delivering(link);
    let _alone = if takes_turns { Some(recipient.solitude.alone().await) } else { None };
    (recipient.deliver)(link, &recipient.name, letter, attempts.saturating_add(1)).await
}
