//! A process of the application, and plain clients that look on.

use std::error::Error;
use std::time::Duration;

pub use futures::StreamExt;
pub use kevent_api::prelude::*;
use kevent_manager::DefaultEventManager;
pub use kevent_nats::async_nats::jetstream::{self, message::StreamMessage, stream};
use kevent_nats::async_nats::{self, Client, ConnectOptions, Subscriber};
pub use kevent_nats::{
    BridgeError, BridgeErrorKind as Kind, NatsBridge, NatsBridgeBuilder, Origin,
};
pub use kevent_nats_tests::{JETSTREAM, Server};
pub use serde::{Deserialize, Serialize};
pub use serde_json::{Value, json};
pub use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

/// For the limits that a test must run into.
pub const SHORT: Duration = Duration::from_millis(500);

pub const BILLING_INFO: &str = "CONSUMER.INFO.shop~order.billing~shop~order";

#[derive(Clone, Debug, Deserialize, Event, PartialEq, Serialize)]
pub struct Order(pub u32);

#[derive(Clone, Debug, Deserialize, Event, PartialEq, Serialize)]
pub struct Note(pub String);

pub struct Node {
    pub manager: DefaultEventManager,
    pub client: Client,
    pub failures: UnboundedReceiver<Failure>,
}

impl Node {
    pub async fn of(server: &Server) -> Self {
        Self::with(server, |options| options).await
    }

    pub async fn with(
        server: &Server,
        options: impl FnOnce(ConnectOptions) -> ConnectOptions,
    ) -> Self {
        let (tell, failures) = unbounded_channel();
        let builder =
            DefaultEventManager::builder().exception_handler(move |it| _ = tell.send(it.clone()));
        let manager = builder.build().unwrap();
        let options = options(kevent_nats::connect_options(&manager))
            .reconnect_delay_callback(|_| Duration::from_millis(20));
        Self { client: options.connect(server.url()).await.unwrap(), manager, failures }
    }

    pub async fn try_bridge(
        &self,
        names: impl FnOnce(NatsBridgeBuilder) -> NatsBridgeBuilder,
    ) -> Result<NatsBridge, BridgeError> {
        let builder =
            NatsBridge::builder(self.client.clone(), "shop").retry_delay(Duration::from_millis(5));
        names(builder).attach(&self.manager).await
    }

    pub async fn bridge(
        &self,
        names: impl FnOnce(NatsBridgeBuilder) -> NatsBridgeBuilder,
    ) -> NatsBridge {
        self.try_bridge(names).await.unwrap()
    }

    /// The events that arrive from elsewhere.
    pub fn arrivals<E: Event + Clone>(&self) -> UnboundedReceiver<(E, Origin)> {
        let (tell, arrivals) = unbounded_channel();
        let note = move |event: &E, origin: Option<&Origin>| {
            origin.into_iter().for_each(|origin| _ = tell.send((event.clone(), origin.clone())));
        };
        self.manager.on(note).unwrap();
        arrivals
    }

    pub async fn store(&self, event: impl Event) {
        self.manager.dispatch_async(event).await.into_result().unwrap();
    }

    /// The next error of this kind that the exception handler hears of.
    pub async fn error(&mut self, kind: Kind) -> BridgeError {
        loop {
            if let Some(error) =
                cause(&next(&mut self.failures).await).filter(|it| it.kind() == kind)
            {
                return error;
            }
        }
    }

    pub async fn tap(&self, subject: &'static str) -> Subscriber {
        let messages = self.client.subscribe(subject).await.unwrap();
        self.client.request("nobody", "".into()).await.unwrap_err();
        messages
    }

    pub fn jetstream(&self) -> jetstream::Context {
        jetstream::new(self.client.clone())
    }

    pub async fn inject(&self, subject: &'static str, payload: impl Into<Vec<u8>>) {
        self.jetstream().publish(subject, payload.into().into()).await.unwrap().await.unwrap();
    }

    pub async fn inject_with(
        &self,
        subject: &'static str,
        headers: &[(&str, &str)],
        payload: &str,
    ) {
        let (jetstream, payload) = (self.jetstream(), payload.to_owned().into());
        let publish = jetstream.publish_with_headers(subject, header_map(headers), payload);
        publish.await.unwrap().await.unwrap();
    }

    /// A call of JetStream's API, as an operator's tool makes it.
    pub async fn api(&self, call: &str, request: Value) -> Value {
        let answer: Value = self.jetstream().request(call.to_owned(), &request).await.unwrap();
        assert_eq!(answer["error"], Value::Null);
        answer
    }

    pub async fn stream_info(&self, stream: &str) -> Value {
        self.api(&format!("STREAM.INFO.{stream}"), json!({})).await
    }

    /// Ends when the group `billing` has acknowledged all orders.
    pub async fn caught_up(&self) {
        let is_done = |info: Value| info["num_pending"] == 0 && info["num_ack_pending"] == 0;
        soon(async { while !is_done(self.api(BILLING_INFO, json!({})).await) {} }).await;
    }

    /// The errors that the exception handler has heard of so far.
    pub fn errors(&mut self) -> Vec<String> {
        Vec::from_iter(
            std::iter::from_fn(|| self.failures.try_recv().ok()).map(|it| it.to_string()),
        )
    }

    /// The messages that are left in a stream, oldest first.
    pub async fn stored(&self, stream: &str) -> Vec<StreamMessage> {
        let (stream, mut messages) =
            (self.jetstream().get_stream(stream).await.unwrap(), Vec::new());
        for sequence in 1..=stream.cached_info().state.last_sequence {
            messages.extend(stream.get_raw_message(sequence).await);
        }
        messages
    }

    pub async fn stored_orders(&self, stream: &str) -> Vec<u32> {
        let messages = self.stored(stream).await;
        messages.iter().map(|it| serde_json::from_value(data(&it.payload)).unwrap()).collect()
    }
}

/// A shop that publishes orders.
pub async fn shop(server: &Server) -> (Node, NatsBridge) {
    let node = Node::of(server).await;
    let bridge = node.bridge(|it| it.publish::<Order>("order")).await;
    (node, bridge)
}

pub fn billing(builder: NatsBridgeBuilder) -> NatsBridgeBuilder {
    builder.consume::<Order>("order", "billing")
}

pub fn cause(failure: &Failure) -> Option<BridgeError> {
    failure.source()?.downcast_ref().cloned()
}

pub fn data(payload: &[u8]) -> Value {
    serde_json::from_slice::<Value>(payload).unwrap()["data"].take()
}

pub fn header(headers: &async_nats::HeaderMap, name: &str) -> String {
    headers.get(name).map(ToString::to_string).unwrap_or_default()
}

pub fn header_map(headers: &[(&str, &str)]) -> async_nats::HeaderMap {
    headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
}

pub fn document(name: &str, data: Value) -> String {
    json!({"specversion": "1.0", "id": "1", "source": "/test", "type": name, "data": data})
        .to_string()
}

/// Fails a test that would otherwise hang.
pub async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), future).await.expect("it never came")
}

pub async fn next<T>(channel: &mut UnboundedReceiver<T>) -> T {
    soon(channel.recv()).await.unwrap()
}

pub async fn orders(arrivals: &mut UnboundedReceiver<(Order, Origin)>, count: usize) -> Vec<u32> {
    let mut orders = Vec::new();
    while orders.len() < count {
        orders.push(next(arrivals).await.0.0);
    }
    orders
}

#[track_caller]
pub fn assert_mentions(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}
