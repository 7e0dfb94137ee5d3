//! Events for every node, over plain subjects.

use std::pin::pin;
use std::sync::Arc;

use async_nats::Subscriber;
use futures_util::StreamExt;
use kevent_api::Dispatchable;
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep, timeout_at};

use crate::arrival::{self, Arrival};
use crate::link::{Link, TICK, client_is_closed, every};
use crate::name::Name;
use crate::outbox::{Outbox, Taken, Verdict, unsent};
use crate::queue::{Receiver, Sender};
use crate::{BridgeError, BridgeErrorKind, document};

/// Hands the queue's documents to the client, while that is connected.
pub(crate) async fn send(mut outbox: Outbox) {
    while let Some(taken) = outbox.take().await {
        let verdict = hand_over(&outbox, &taken).await;
        outbox.settle(taken, verdict);
    }
}

async fn hand_over(Outbox { link, subject, .. }: &Outbox, taken: &Taken) -> Verdict {
    while link.connection().is_none() {
        if Instant::now() >= taken.deadline {
            return Err(link.silence(""));
        }
        sleep(TICK).await;
    }
    let payload = taken.outgoing.payload.clone();
    let publish = link.client.publish_with_headers(subject.clone(), document::headers(), payload);
    match timeout_at(taken.deadline, publish).await {
        Ok(result) => result.map_err(|error| unsent(link, error)),
        Err(_) => Err(link.silence("")),
    }
}

/// Moves what arrives into the bridge's own queue, since the client would drop it uncounted.
pub(crate) async fn listen(
    link: Arc<Link>,
    name: Name,
    mut messages: Subscriber,
    queue: Sender<Box<[u8]>>,
) {
    let (mut stopping, mut is_stopping) = (pin!(link.stopping()), false);
    let mut dropped =
        Dropped::new(&link, &name, "its handlers are too slow for `.max_queue_bytes(..)`");
    let mut reports = every(20 * TICK);
    loop {
        tokio::select! {
            biased;
            _ = reports.tick(), if dropped.count > 0 => dropped.report(),
            () = &mut stopping, if !is_stopping => {
                is_stopping = true;
                // What the client has received can still be read afterwards.
                if link.in_time(async { messages.unsubscribe().await.map_err(client_is_closed) }).await.is_err() {
                    return;
                }
            }
            message = messages.next() => match message {
                Some(message) if link.author.has_written(&message.payload) => {}
                // A copy, because the payload keeps the client's whole buffer alive.
                Some(message) => match queue.place_now(message.payload.len()) {
                    Some(place) => _ = queue.push((*message.payload).into(), place),
                    None => dropped.count += 1,
                },
                None if is_stopping => return,
                None => return link.reporter.report(client_is_closed(()).on(&name.subject)),
            },
        }
    }
}

/// Dispatches what has arrived, one event after the other.
pub(crate) async fn deliver<E: Dispatchable + DeserializeOwned>(
    link: Arc<Link>,
    name: Name,
    mut queue: Receiver<Box<[u8]>>,
) {
    let mut dropped = Dropped::new(&link, &name, "the manager has stopped");
    while let Some((payload, _place)) = queue.next().await {
        match arrival::deliver::<E>(&link, &name, &payload, 1).await {
            Arrival::Handled | Arrival::Unhandled(_) => {}
            Arrival::Unreadable(error) => link.reporter.report(error.on(&name.subject)),
            Arrival::TooLate => dropped.count += 1,
        }
    }
}

/// Counts broadcasts, so that a flood of them is not followed by one of reports.
struct Dropped<'a> {
    link: &'a Link,
    name: &'a Name,
    reason: &'static str,
    count: usize,
}

impl<'a> Dropped<'a> {
    fn new(link: &'a Link, name: &'a Name, reason: &'static str) -> Self {
        Self { link, name, reason, count: 0 }
    }

    fn report(&mut self) {
        let (count @ 1.., reason) = (std::mem::take(&mut self.count), self.reason) else { return };
        let message = format!("{count} broadcasts were dropped on this node: {reason}");
        self.link
            .reporter
            .report(BridgeError::new(BridgeErrorKind::Dropped, message).on(&self.name.subject));
    }
}

impl Drop for Dropped<'_> {
    fn drop(&mut self) {
        self.report();
    }
}
