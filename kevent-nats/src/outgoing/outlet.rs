//! The handler that turns a dispatched event into a document in the queue of its name.

use std::future::ready;
use std::sync::Arc;

use kevent_api::backend::{Wait, open_outlet};
use kevent_api::prelude::*;
use serde::Serialize;
use tokio::sync::oneshot;

use super::outbox::{Content, Outgoing, Verdict};
use crate::link::Link;
use crate::name::Name;
use crate::queue::Sender;
use crate::wire::write::Document;
use crate::{Attributes, BridgeError};

/// Registers the handler. It knows the event's type, and the closure that sets the attributes.
pub(crate) type Open = Box<
    dyn FnOnce(
            &dyn EventManager,
            Arc<Link>,
            Name,
            Sender<Outgoing>,
        ) -> Result<Registration, RegisterError>
        + Send
        + Sync,
>;

pub(crate) fn opener<E: Dispatchable + Serialize>(
    set_attributes: impl Fn(&E, &mut Attributes) + Send + Sync + 'static,
) -> Open {
    Box::new(|manager, link, name, queue| {
        let config = EventConfiguration::new()
            .name(format!("nats {}", name.subject))
            .priority(Priority::MONITOR)
            .ignore_cancelled(true)
            .ignore_sticky_events(true)
            .disallow_subtypes(true);
        open_outlet(manager, config, move |event: &E, wait| {
            let mut attributes = Attributes::new();
            set_attributes(event, &mut attributes);
            match link.author.write(&name, event, attributes) {
                Ok(document) => enqueue(&queue, document, wait),
                Err(error) => Box::pin(ready(Err(error.on(&name.subject).into_handler_error()))),
            }
        })
    })
}

fn enqueue(queue: &Sender<Outgoing>, document: Document, wait: Wait) -> HandlerFuture<'static> {
    let bytes = document.size();
    let mut outgoing = Outgoing::new(Content::Event(document));
    let verdict = (wait == Wait::ForEnd).then(|| outgoing.verdict());
    match queue.place_now(bytes) {
        Some(place) => Box::pin(outcome(queue.push(outgoing, place), verdict)),
        None if wait == Wait::Never => {
            let message = "the bridge's queue is full. Call `send(..).await`, which waits for room, \
                           or raise `.max_queue_bytes(..)`";
            Box::pin(ready(Err(HandlerError::of_kind(FailureKind::Overloaded, message))))
        }
        None => {
            let queue = queue.clone();
            Box::pin(async move {
                let place = queue.place(bytes).await;
                outcome(place.is_some_and(|place| queue.push(outgoing, place)), verdict).await
            })
        }
    }
}

async fn outcome(is_queued: bool, verdict: Option<oneshot::Receiver<Verdict>>) -> HandlerResult {
    let closed = || {
        let message = "the bridge has stopped. Dispatch before its `shutdown()`, and await that \
                       before its runtime ends";
        HandlerError::of_kind(FailureKind::Closed, message)
    };
    match verdict {
        _ if !is_queued => Err(closed()),
        Some(verdict) => {
            verdict.await.map_err(|_| closed())?.map_err(BridgeError::into_handler_error)
        }
        None => Ok(()),
    }
}
