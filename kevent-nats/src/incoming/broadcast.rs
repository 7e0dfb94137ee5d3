//! Receives the events that go to every node, over a plain subject.

use std::pin::pin;
use std::sync::Arc;

use async_nats::Subscriber;
use bytes::Bytes;
use futures_util::StreamExt;

use super::arrival::{Arrival, Deliver};
use crate::link::{Link, Phase, TICK, client_is_closed, every};
use crate::name::Name;
use crate::queue::{Gauge, Receiver, Sender};
use crate::wire::read::Received;
use crate::{BridgeError, BridgeErrorKind};

/// Moves what arrives into the bridge's own queue, since the client would drop it uncounted.
pub(crate) async fn listen(
    link: Arc<Link>,
    name: Name,
    mut messages: Subscriber,
    queue: Sender<Received>,
) {
    let (mut stopping, mut is_stopping) = (pin!(link.reaches(Phase::Stopping)), false);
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
            message = messages.next() => match message.map(Received::from) {
                Some(message) if link.author.has_broadcast(&message) => {}
                Some(message) => match queue.place_now(message.size()) {
                    Some(place) => _ = queue.push(for_keeping(message), place),
                    None => dropped.count += 1,
                },
                None if is_stopping => return,
                None => return link.reporter.report(client_is_closed(()).on(&name.subject)),
            },
        }
    }
}

/// Copies the payload, which would keep the client's whole buffer alive. The headers take much more
/// memory than their text, and are needed only in binary mode.
fn for_keeping(message: Received) -> Received {
    let (payload, is_binary) = (Bytes::copy_from_slice(&message.payload), message.is_binary());
    Received { payload, headers: message.headers.filter(|_| is_binary) }
}

/// Dispatches what has arrived, one event after the other.
pub(crate) async fn dispatch(
    link: Arc<Link>,
    name: Name,
    deliver: Deliver,
    mut queue: Receiver<Received>,
    in_flight: Gauge,
) {
    let mut dropped = Dropped::new(&link, &name, "the manager has stopped");
    while let Some((message, _place)) = queue.next().await {
        in_flight.raise();
        let arrival = deliver(&link, &name, &message, 1).await;
        in_flight.lower();
        match arrival {
            Arrival::Handled | Arrival::Unhandled(_) | Arrival::Hopeless(_) => {}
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
