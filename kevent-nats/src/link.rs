//! What all parts of one bridge share: the client, the manager and the settings.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::{Client, Statistics, Subscriber, jetstream};
use kevent_api::{EventManager, WeakManager};
use tokio::sync::watch;
use tokio::time::{Interval, MissedTickBehavior, interval, timeout};

use crate::document::Author;
use crate::reporter::Reporter;
use crate::settings::Settings;
use crate::{BridgeError, BridgeErrorKind};

/// How often the connection and the manager are looked at. Neither has a signal to wait for.
pub(crate) const TICK: Duration = Duration::from_millis(50);

/// An interval that does not make up for the ticks that it has missed.
pub(crate) fn every(period: Duration) -> Interval {
    let mut ticks = interval(period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticks
}

#[derive(Debug)]
pub(crate) struct Link {
    pub client: Client,
    pub jetstream: jetstream::Context,
    pub manager: WeakManager,
    pub settings: Settings,
    pub author: Author,
    pub reporter: Reporter,
    /// The events that were accepted and have failed, where no dispatcher has heard of it.
    pub unsent: Arc<AtomicUsize>,
    statistics: Arc<Statistics>,
    is_stopping: watch::Sender<bool>,
}

impl Link {
    pub fn new(
        client: Client,
        manager: &dyn EventManager,
        prefix: &str,
        settings: Settings,
    ) -> Self {
        let inbox = client.new_inbox();
        let node = inbox.rsplit('.').next().unwrap_or_default();
        let source = settings.source.clone().unwrap_or_else(|| format!("/{prefix}/{node}"));
        let mut jetstream = jetstream::new(client.clone());
        jetstream.set_timeout(settings.timeout);
        Self {
            author: Author::new(node, &source, settings.max_payload),
            manager: manager.downgrade(),
            reporter: Reporter::new(manager),
            unsent: Arc::default(),
            statistics: client.statistics(),
            is_stopping: watch::Sender::new(false),
            client,
            jetstream,
            settings,
        }
    }

    /// A number that changes with each new connection; `None` without one.
    pub fn connection(&self) -> Option<u64> {
        (self.client.connection_state() == State::Connected)
            .then(|| self.statistics.connects.load(Ordering::Relaxed))
    }

    /// From now on no new events are taken from the server.
    pub fn stop(&self) {
        self.is_stopping.send_replace(true);
    }

    pub async fn stopping(&self) {
        _ = self.is_stopping.subscribe().wait_for(|it| *it).await;
    }

    /// Bounds a call of the client, whose own queue fills up while the server is away.
    pub async fn in_time<T>(
        &self,
        call: impl Future<Output = Result<T, BridgeError>>,
    ) -> Result<T, BridgeError> {
        timeout(self.settings.timeout, call).await.unwrap_or_else(|_| Err(self.silence("")))
    }

    /// The error for a server that has not answered, which may be for the lack of a `permission`.
    pub fn silence(&self, permission: &str) -> BridgeError {
        let waited = self.settings.timeout;
        if self.connection().is_none() {
            let message = format!("there was no connection to the server within {waited:?}");
            return BridgeError::new(BridgeErrorKind::Disconnected, message);
        }
        let mut message = format!("the server did not answer within {waited:?}");
        if !permission.is_empty() {
            message += &format!(
                ". Check the permissions to publish to `{permission}` and to subscribe to the client's inbox"
            );
        }
        BridgeError::new(BridgeErrorKind::TimedOut, message)
    }

    pub async fn subscribe(&self, subject: &str) -> Result<Subscriber, BridgeError> {
        let subscribe =
            async { self.client.subscribe(subject.to_owned()).await.map_err(client_is_closed) };
        self.in_time(subscribe).await
    }

    /// Ends when the server has read all that the client was given so far.
    pub async fn round_trip(&self) -> Result<(), BridgeError> {
        self.in_time(async { self.client.flush().await.map_err(client_is_closed) }).await?;
        // A flush only reaches the socket. The server answers this with "no responders", unless a
        // permission is missing or somebody subscribes to everything.
        let ping = self.client.request(self.client.new_inbox(), "".into());
        _ = timeout(self.settings.timeout.min(Duration::from_secs(1)), ping).await;
        Ok(())
    }
}

pub(crate) fn client_is_closed(_: impl Sized) -> BridgeError {
    BridgeError::new(BridgeErrorKind::Disconnected, "the client is closed, and will not reconnect")
}
