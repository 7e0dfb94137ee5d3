//! The thread on which the handlers of one consumed name run.
//!
//! On the runtime's own threads a handler that blocks would stall the task that renews its claim,
//! and the event would be handled twice.

use std::io;
use std::pin::pin;
use std::sync::Arc;

use async_nats::jetstream::AckKind;
use futures_util::{StreamExt, stream};
use tokio::runtime::Handle;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

use super::arrival;
use super::attempt::Recipient;
use super::delivery::{Delivery, StoredId};
use crate::link::Link;

/// The channels hold no more than was pulled. Dropping or closing them ends the thread.
#[derive(Debug)]
pub(crate) struct Worker {
    pub(super) recipient: Arc<Recipient>,
    pub(super) deliveries: UnboundedSender<Delivery>,
    pub(super) answers: UnboundedReceiver<(StoredId, AckKind)>,
}

impl Worker {
    pub fn start(link: Arc<Link>, recipient: Arc<Recipient>) -> io::Result<Self> {
        let (deliveries, mut delivered) = mpsc::unbounded_channel();
        let (answer, answers) = mpsc::unbounded_channel();
        let worker = Self { recipient: recipient.clone(), deliveries, answers };
        let thread = std::thread::Builder::new().name(recipient.name.subject.to_string());
        let (runtime, own) = (Handle::current(), link.clone());
        let work = async move {
            let handle = async |delivery: Delivery| {
                _ = answer.send((delivery.id, recipient.attempt(&link, &delivery).await));
            };
            let all = stream::poll_fn(|context| delivered.poll_recv(context));
            tokio::select! {
                biased;
                () = answer.closed() => {}
                () = all.for_each_concurrent(link.settings.max_in_flight, handle) => {}
            }
        };
        thread.spawn(move || runtime.block_on(pin!(arrival::delivering(own, work))))?;
        Ok(worker)
    }
}
