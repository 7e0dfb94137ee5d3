//! Which events cross, and within which limits.

use std::fmt;
use std::time::Duration;

use async_nats::Client;
use kevent_api::{Dispatchable, EventManager};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::attach::{self, Crossing};
use crate::error::setup;
use crate::incoming::arrival::deliverer;
use crate::name::{self, Name};
use crate::outgoing::outlet::opener;
use crate::settings::{MakeSpan, Settings};
use crate::{Attributes, BridgeError, NatsBridge, Origin};

/// Names the events that cross, and sets the limits. From [`NatsBridge::builder`].
///
/// A name has ASCII letters, digits, `-`, `_` and dots. Only events of the very type cross, not its children.
#[must_use = "call `attach`"]
pub struct NatsBridgeBuilder {
    client: Client,
    prefix: String,
    crossings: Vec<(String, Crossing)>,
    /// Pairs of a name and its `type`.
    event_types: Vec<(String, String)>,
    settings: Settings,
}

impl NatsBridge {
    /// A bridge over your client. The subject of each event is `prefix.name`.
    pub fn builder(client: Client, prefix: impl Into<String>) -> NatsBridgeBuilder {
        let (prefix, settings) = (prefix.into(), Settings::default());
        NatsBridgeBuilder {
            client,
            prefix,
            crossings: Vec::new(),
            event_types: Vec::new(),
            settings,
        }
    }
}

impl NatsBridgeBuilder {
    /// Sends these events to every other node that is listening, and receives theirs. Each arrives
    /// at most once, and is dispatched when the one before it has been handled.
    pub fn broadcast<E: Dispatchable + Serialize + DeserializeOwned>(
        self,
        name: impl Into<String>,
    ) -> Self {
        self.broadcast_with(name, |_: &E, _| {})
    }

    /// Like [`broadcast`](Self::broadcast), with attributes as for [`publish_with`](Self::publish_with).
    pub fn broadcast_with<E: Dispatchable + Serialize + DeserializeOwned>(
        self,
        name: impl Into<String>,
        set_attributes: impl Fn(&E, &mut Attributes) + Send + Sync + 'static,
    ) -> Self {
        self.with(name.into(), Crossing::Broadcast(opener(set_attributes), deliverer::<E>()))
    }

    /// Has JetStream store these events. `dispatch_async` ends when it has, or fails.
    pub fn publish<E: Dispatchable + Serialize>(self, name: impl Into<String>) -> Self {
        self.publish_with(name, |_: &E, _| {})
    }

    /// Like [`publish`](Self::publish), with a closure that sets each document's id and further
    /// attributes. The closure runs where the event is dispatched, so it can read the current span or
    /// a task-local value. Receivers read the attributes with [`Origin::attribute`].
    ///
    /// ```
    /// # use kevent_nats::NatsBridgeBuilder;
    /// # #[derive(Debug, kevent_api::Event, serde::Serialize)]
    /// # struct OrderPlaced { id: u64, tenant: String }
    /// # fn names(builder: NatsBridgeBuilder) -> NatsBridgeBuilder {
    /// builder.publish_with("order.placed", |order: &OrderPlaced, attributes| {
    ///     attributes.set_id(order.id).set("tenant", &order.tenant);
    /// })
    /// # }
    /// ```
    pub fn publish_with<E: Dispatchable + Serialize>(
        self,
        name: impl Into<String>,
        set_attributes: impl Fn(&E, &mut Attributes) + Send + Sync + 'static,
    ) -> Self {
        self.with(name.into(), Crossing::Publish(opener(set_attributes)))
    }

    /// Receives stored events. One node of the `group` gets each, at least once.
    pub fn consume<E: Dispatchable + DeserializeOwned>(
        self,
        name: impl Into<String>,
        group: impl Into<String>,
    ) -> Self {
        self.with(name.into(), Crossing::Consume(group.into(), deliverer::<E>()))
    }

    fn with(mut self, name: String, crossing: Crossing) -> Self {
        self.crossings.push((name, crossing));
        self
    }

    /// Gives the documents of one name a CloudEvents `type` such as `com.example.order`, in place of
    /// the name. Documents whose `type` is the name are still read, so upgrade the receivers first.
    pub fn event_type(mut self, name: impl Into<String>, event_type: impl Into<String>) -> Self {
        self.event_types.push((name.into(), event_type.into()));
        self
    }

    /// Handles each event that arrives inside the `tracing` span that `make_span` returns.
    ///
    /// ```
    /// # use kevent_nats::NatsBridgeBuilder;
    /// # fn names(builder: NatsBridgeBuilder) -> NatsBridgeBuilder {
    /// builder.span(|origin| {
    ///     tracing::info_span!("event", id = origin.id(), parent = origin.attribute("traceparent"))
    /// })
    /// # }
    /// ```
    pub fn span(
        mut self,
        make_span: impl Fn(&Origin) -> tracing::Span + Send + Sync + 'static,
    ) -> Self {
        self.settings.make_span = Some(MakeSpan(Box::new(make_span)));
        self
    }

    /// A group that is new gets only the events that are stored from now on, and not the older ones.
    /// A group that exists goes on where it was.
    pub fn start_at_newest(mut self) -> Self {
        self.settings.starts_at_newest = true;
        self
    }

    /// The `source` of this node's documents. The default is `/<prefix>/<random>`.
    pub fn source(mut self, uri: impl Into<String>) -> Self {
        self.settings.source = Some(uri.into());
        self
    }

    /// How long the server may take before an event, or a step of `attach`, fails. 10 s by default.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = timeout;
        self
    }

    /// The largest document, in either direction. 1 MiB by default.
    pub fn max_payload(mut self, bytes: usize) -> Self {
        self.settings.max_payload = bytes;
        self
    }

    /// The size of the queue that each name has in each direction. 16 MiB by default.
    pub fn max_queue_bytes(mut self, bytes: usize) -> Self {
        self.settings.max_queue_bytes = bytes.try_into().unwrap_or(u32::MAX);
        self
    }

    /// How many events of each consumed name this node handles at a time. 64 by default. At 1, the
    /// whole group handles one at a time, in order.
    pub fn max_in_flight(mut self, events: usize) -> Self {
        self.settings.max_in_flight = events;
        self
    }

    /// The attempt whose failure makes an event a dead letter. 5 by default.
    pub fn max_attempts(mut self, attempts: u32) -> Self {
        self.settings.max_attempts = attempts;
        self
    }

    /// The delay after the first failed attempt. It then doubles, up to ten minutes. 1 s by default.
    pub fn retry_delay(mut self, delay: Duration) -> Self {
        self.settings.retry_delay = delay;
        self
    }

    /// How long the events of a node that has died wait for another. 30 s by default. Handlers may
    /// take longer.
    pub fn ack_wait(mut self, wait: Duration) -> Self {
        self.settings.ack_wait = wait;
        self
    }

    /// The size of each stream that it makes, which the server reserves. 1 GiB by default.
    pub fn max_stream_bytes(mut self, bytes: u64) -> Self {
        self.settings.max_stream_bytes = Some(bytes.try_into().unwrap_or(i64::MAX));
        self
    }

    /// The age at which the streams that it makes delete an event, handled or not. Seven days by
    /// default; zero is no limit. Dead letters never expire.
    pub fn max_stream_age(mut self, age: Duration) -> Self {
        self.settings.max_stream_age = Some(age);
        self
    }

    /// Changes the streams that a bridge has made earlier, which are otherwise left as they are.
    ///
    /// They get the size and the age that are set on this builder, and bridges may from then on
    /// remove acknowledged events from them to make room. The stream of dead letters, which all
    /// bridges of a prefix share, only grows. A stream under another name is never changed.
    pub fn update_streams(mut self) -> Self {
        self.settings.updates_streams = true;
        self
    }

    /// On how many servers of a cluster the streams that it makes are kept. 1 by default.
    pub fn replicas(mut self, servers: usize) -> Self {
        self.settings.replicas = servers;
        self
    }

    /// Starts the bridge on the current Tokio runtime. It is listening when this returns, so register
    /// the listeners first. It does not keep the manager open.
    ///
    /// If the client has no connection for two seconds, the bridge starts as in an outage, and sets
    /// itself up when the server comes. The errors of that go to the exception handler.
    ///
    /// # Errors
    ///
    /// If a name or a setting is not allowed, or the server refuses a stream or a consumer.
    pub async fn attach(self, manager: &dyn EventManager) -> Result<NatsBridge, BridgeError> {
        let names = self.check(manager)?;
        let crossings =
            names.into_iter().zip(self.crossings.into_iter().map(|(_, crossing)| crossing));
        attach::attach(manager, self.client, &self.prefix, self.settings, crossings.collect()).await
    }

    fn check(&self, manager: &dyn EventManager) -> Result<Vec<Name>, BridgeError> {
        self.settings.check()?;
        name::check("prefix", &self.prefix, true)?;
        for (index, (name, crossing)) in self.crossings.iter().enumerate() {
            if let Crossing::Consume(group, _) = crossing {
                name::check("group", group, false)?;
            }
            if self.crossings[..index].iter().any(|(earlier, _)| earlier == name) {
                return Err(setup(format_args!(
                    "the name {name:?} is given twice, so this node would send or handle its events \
                     twice. Local handlers get what it publishes anyway; for a work queue, see \
                     \"Equal nodes\" in the manual"
                )));
            }
        }
        if tokio::runtime::Handle::try_current().is_err() {
            return Err(setup("a bridge needs Tokio. Await `attach` inside a runtime"));
        }
        if manager.downgrade().upgrade().is_none() {
            return Err(setup("the manager is closed, or gives out no weak handles"));
        }
        let is_named = |name: &String| self.crossings.iter().any(|(known, _)| known == name);
        if let Some((name, _)) = self.event_types.iter().find(|(name, _)| !is_named(name)) {
            return Err(setup(format_args!(
                "`.event_type({name:?}, ..)` is for a name that this bridge lacks"
            )));
        }
        let name = |(name, _): &(String, _)| {
            let event_type = self.event_types.iter().rfind(|(own, _)| own == name);
            Name::new(&self.prefix, name, event_type.map(|(_, event_type)| &**event_type))
        };
        self.crossings.iter().map(name).collect()
    }
}

impl fmt::Debug for NatsBridgeBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NatsBridgeBuilder")
            .field("prefix", &self.prefix)
            .field("names", &self.crossings.iter().map(|(name, _)| name).collect::<Vec<_>>())
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}
