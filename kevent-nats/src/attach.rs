//! Puts a bridge together: for each name its queues, its tasks, and what it needs on the server.

use std::sync::Arc;
use std::time::Duration;

use async_nats::Client;
use kevent_api::EventManager;
use tokio::time::{Instant, sleep};

use crate::error::setup;
use crate::incoming::arrival::{Deliver, delivering};
use crate::incoming::attempt::Recipient;
use crate::incoming::consume::Consumer;
use crate::incoming::dead_letter::DeadLetters;
use crate::incoming::membership::Membership;
use crate::incoming::notes::Notes;
use crate::incoming::solitude::Solitude;
use crate::incoming::worker::Worker;
use crate::link::{Link, TICK};
use crate::name::Name;
use crate::outgoing::outbox::{Outbox, Outgoing};
use crate::outgoing::outlet::Open;
use crate::outgoing::publish::Publisher;
use crate::queue::{self, Gauge, Sender};
use crate::server::group::{Group, Occasion};
use crate::server::stream::Storage;
use crate::server::trim::Trimmer;
use crate::settings::Settings;
use crate::status::Source;
use crate::supervisor::Parts;
use crate::{BridgeError, BridgeErrorKind, NatsBridge, incoming, outgoing};

/// A client with `retry_on_initial_connect` connects in the background. If the server is up, that
/// takes less than this, and the caller of `attach` still gets the errors of the set-up.
const FIRST_CONNECTION: Duration = Duration::from_secs(2);

/// How the events of one name cross. The functions know their type.
pub(crate) enum Crossing {
    Broadcast(Open, Deliver),
    Publish(Open),
    /// With the group.
    Consume(String, Deliver),
}

pub(crate) async fn attach(
    manager: &dyn EventManager,
    client: Client,
    prefix: &str,
    settings: Settings,
    crossings: Vec<(Name, Crossing)>,
) -> Result<NatsBridge, BridgeError> {
    let link = Arc::new(Link::new(client, manager, prefix, settings));
    let deadline = Instant::now() + FIRST_CONNECTION.min(link.settings.timeout);
    while link.connection().is_none() && Instant::now() < deadline {
        sleep(TICK / 10).await;
    }
    let consumers = crossings.iter().filter(|(_, it)| matches!(it, Crossing::Consume(..))).count();
    let (parts, outlets, sources, solitude) = Default::default();
    let mut assembly = Assembly { link: link.clone(), parts, outlets, sources, solitude };
    for (name, crossing) in crossings {
        match crossing {
            Crossing::Broadcast(open, deliver) => {
                assembly.add_broadcast(name, open, deliver).await?
            }
            Crossing::Publish(open) => assembly.add_published(name, open).await?,
            Crossing::Consume(group, deliver) => {
                assembly.add_consumed(name, group, deliver, consumers).await?
            }
        }
    }
    if unless_offline(&link, link.round_trip()).await?.is_none() {
        let message =
            "there is no connection to the server yet. The bridge sets itself up when there is";
        link.reporter.report(BridgeError::new(BridgeErrorKind::Disconnected, message));
    }
    // Last, so that no event enters a bridge that then fails to attach.
    let Assembly { mut parts, outlets, sources, .. } = assembly;
    for (open, name, queue) in outlets {
        parts.outlets.push(open(manager, link.clone(), name, queue).map_err(setup)?.guard());
    }
    Ok(NatsBridge::start(link, parts, sources))
}

/// Takes one step of the set-up. `None` means that the server is away, and the step is for later.
async fn unless_offline<T>(
    link: &Link,
    step: impl Future<Output = Result<T, BridgeError>>,
) -> Result<Option<T>, BridgeError> {
    let connection = link.connection();
    if connection.is_none() {
        return Ok(None);
    }
    match step.await {
        Err(error) if error.is_outage() && link.connection() != connection => Ok(None),
        result => result.map(Some),
    }
}

/// Tries until the stream is there. Only the first refusal is reported.
async fn ensure_later(link: Arc<Link>, storage: Arc<Storage>) {
    let mut has_reported = false;
    while storage.known().is_none() {
        if let Err(error) = unless_offline(&link, storage.ensure(&link)).await {
            if !std::mem::replace(&mut has_reported, true) {
                link.reporter.report(error);
            }
            sleep(20 * TICK).await;
        }
        sleep(TICK).await;
    }
}

struct Assembly {
    link: Arc<Link>,
    parts: Parts,
    outlets: Vec<(Open, Name, Sender<Outgoing>)>,
    sources: Vec<Source>,
    solitude: Arc<Solitude>,
}

impl Assembly {
    async fn add_broadcast(
        &mut self,
        name: Name,
        open: Open,
        deliver: Deliver,
    ) -> Result<(), BridgeError> {
        let link = &self.link;
        let messages = link.subscribe(&name.subject).await?;
        let (queue, outbox) = Outbox::new(link, name.subject.clone());
        let (arrivals, arrived) = queue::queue(link.settings.max_queue_bytes);
        let (waiting, in_flight) =
            (vec![queue.length.clone(), arrivals.length.clone()], outbox.in_flight.clone());

        let listen = incoming::broadcast::listen(link.clone(), name.clone(), messages, arrivals);
        let dispatch = incoming::broadcast::dispatch(
            link.clone(),
            name.clone(),
            deliver,
            arrived,
            in_flight.clone(),
        );
        self.parts.broadcast_receivers.push(Box::pin(listen));
        self.parts.broadcast_receivers.push(Box::pin(delivering(link.clone(), dispatch)));
        self.parts.senders.push(Box::pin(outgoing::broadcast::send(outbox)));
        self.parts.queues.push(queue.clone());
        self.sources.push(Source::Queues { name: name.clone(), waiting, in_flight });
        self.outlets.push((open, name, queue));
        Ok(())
    }

    async fn add_published(&mut self, name: Name, open: Open) -> Result<(), BridgeError> {
        let storage = Storage::of_events(&self.link, &name);
        let (queue, in_flight) = self.add_publisher(storage.clone()).await?;
        if let Some(stream) = storage.known().filter(|stream| stream.is("sealed")) {
            let message =
                format!("its stream `{}` is `sealed`, and takes no more events", stream.name());
            return Err(setup(message).on(&name.subject));
        }
        self.sources.push(Source::Queues {
            name: name.clone(),
            waiting: vec![queue.length.clone()],
            in_flight,
        });
        self.outlets.push((open, name, queue));
        Ok(())
    }

    /// This is one of the bridge's `consumers`.
    async fn add_consumed(
        &mut self,
        name: Name,
        group_name: String,
        deliver: Deliver,
        consumers: usize,
    ) -> Result<(), BridgeError> {
        let (link, group) = (self.link.clone(), Group::new(&self.link, &name, &group_name));
        let joined = unless_offline(&link, group.join(&link, Occasion::Attach)).await?;
        let storage = Storage::of_dead_letters(&link, &name, &group_name);
        let (queue, _) = self.add_publisher(storage.clone()).await?;
        let recipient = Arc::new(Recipient {
            dead_letters: DeadLetters { subject: storage.subject.clone(), queue },
            notes: Notes { storage, prefix: name.notes(&group_name) },
            solitude: self.solitude.clone(),
            survived: Default::default(),
            redriving: Default::default(),
            group: group_name,
            name,
            deliver,
        });
        let membership = Membership::new(link.clone(), group.clone(), joined);
        let worker = Worker::start(link.clone(), recipient.clone()).map_err(setup)?;
        let trimmer = self.add_trimmer(&group.storage);
        let consumer = Consumer::new(link, membership, worker, trimmer, consumers).await?;
        self.parts.consumers.push(Box::pin(consumer.run()));
        self.sources.push(Source::Server { group, recipient });
        Ok(())
    }

    /// Returns the publisher's queue, and the number of messages that it has taken from there.
    async fn add_publisher(
        &mut self,
        storage: Arc<Storage>,
    ) -> Result<(Sender<Outgoing>, Gauge), BridgeError> {
        if unless_offline(&self.link, storage.ensure(&self.link)).await?.is_none() {
            self.parts.chores.push(Box::pin(ensure_later(self.link.clone(), storage.clone())));
        }
        let (queue, outbox) = Outbox::new(&self.link, storage.subject.clone());
        let (in_flight, trimmer) = (outbox.in_flight.clone(), self.add_trimmer(&storage));
        self.parts.senders.push(Box::pin(Publisher::new(outbox, storage, trimmer).await?.run()));
        self.parts.queues.push(queue.clone());
        Ok((queue, in_flight))
    }

    fn add_trimmer(&mut self, storage: &Arc<Storage>) -> Arc<Trimmer> {
        let trimmer = Trimmer::new(storage.clone());
        self.parts.chores.push(Box::pin(trimmer.clone().run(self.link.clone())));
        trimmer
    }
}
