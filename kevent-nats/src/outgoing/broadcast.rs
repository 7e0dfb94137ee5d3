//! Sends events to every node, over a plain subject.

use tokio::time::{Instant, sleep, timeout_at};

use super::outbox::{Content, Outbox, Taken, Verdict, unsent};
use crate::link::TICK;

/// Hands the queue's documents to the client, while that is connected.
pub(crate) async fn send(mut outbox: Outbox) {
    while let Some(number) = outbox.take().await {
        let verdict = hand_over(&outbox, &outbox.window[&number]).await;
        outbox.settle(number, verdict);
    }
}

async fn hand_over(Outbox { link, subject, .. }: &Outbox, taken: &Taken) -> Verdict {
    let before = link.heard();
    while link.connection().is_none() {
        if Instant::now() >= taken.deadline {
            return Err(link.unanswered(before, None));
        }
        sleep(TICK).await;
    }
    let (payload, headers) = match &taken.outgoing.content {
        Content::Event(document) => (&document.json, link.author.broadcast_headers(document)),
        Content::DeadLetter(payload, headers) => (payload, (**headers).clone()),
    };
    let publish = link.client.publish_with_headers(subject.clone(), headers, payload.clone());
    match timeout_at(taken.deadline, publish).await {
        Ok(result) => result.map_err(|error| unsent(link, error)),
        Err(_) => Err(link.unanswered(link.heard(), None)),
    }
}
