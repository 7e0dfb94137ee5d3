//! What all parts of one bridge share: the client, the manager and the settings.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::{Client, Statistics, Subscriber, jetstream};
use kevent_api::{EventManager, WeakManager};
use tokio::sync::watch;
use tokio::time::{Interval, MissedTickBehavior, interval, sleep, timeout};

use crate::reporter::Reporter;
use crate::settings::Settings;
use crate::wire::write::Author;
use crate::{BridgeError, BridgeErrorKind};

/// How often the connection and the manager are looked at. Neither has a signal to wait for.
pub(crate) const TICK: Duration = Duration::from_millis(50);

/// An interval that does not make up for the ticks that it has missed.
pub(crate) fn every(period: Duration) -> Interval {
    let mut ticks = interval(period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticks
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Phase {
    Running,
    /// No new events are taken from the server.
    Stopping,
    /// The deadline of the shutdown has come.
    GivingUp,
}

/// How much had come from the server at some time. If that stays the same, the server is silent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Heard {
    pub connection: Option<u64>,
    bytes: u64,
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
    /// Counts the stored events that were handed back after the deadline of the shutdown.
    pub handed_back: AtomicUsize,
    statistics: Arc<Statistics>,
    phase: watch::Sender<Phase>,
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
            handed_back: AtomicUsize::new(0),
            statistics: client.statistics(),
            phase: watch::Sender::new(Phase::Running),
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

    /// Ends when `connection` is no longer the current one. For `None` it never ends.
    pub async fn loses(&self, connection: Option<u64>) {
        while connection.is_none() || self.connection() == connection {
            sleep(TICK).await;
        }
    }

    pub fn heard(&self) -> Heard {
        let bytes = self.statistics.in_bytes.load(Ordering::Relaxed);
        Heard { connection: self.connection(), bytes }
    }

    /// Goes on to `phase`, but never back.
    pub fn enter(&self, phase: Phase) {
        self.phase.send_if_modified(|current| {
            let is_later = phase > *current;
            if is_later {
                *current = phase;
            }
            is_later
        });
    }

    pub async fn reaches(&self, phase: Phase) {
        _ = self.phase.subscribe().wait_for(|current| *current >= phase).await;
    }

    /// Whether the manager still takes new work.
    pub fn is_manager_open(&self) -> bool {
        self.manager.upgrade().is_some_and(|manager| !manager.is_stopping())
    }

    /// Bounds a call of the client, whose own queue fills up while the server is away.
    pub async fn in_time<T>(
        &self,
        call: impl Future<Output = Result<T, BridgeError>>,
    ) -> Result<T, BridgeError> {
        let before = self.heard();
        let result = timeout(self.settings.timeout, call).await;
        result.unwrap_or_else(|_| Err(self.unanswered(before, None)))
    }

    /// The error for a request that has had no answer within the timeout.
    ///
    /// `before` is from the time of the request. The server does not answer a forbidden request
    /// either, so `unproven` is the request's subject unless that is known to be allowed.
    pub fn unanswered(&self, before: Heard, unproven: Option<&str>) -> BridgeError {
        let (waited, now) = (self.settings.timeout, self.heard());
        if now.connection.is_none() {
            let message = format!("there was no connection to the server within {waited:?}");
            return BridgeError::new(BridgeErrorKind::Disconnected, message);
        }
        let cause = match unproven {
            _ if self.was_silent_since(before) => {
                "The server was silent: it may be frozen, or cut off from here".into()
            }
            None => "The stream was silent: in a cluster it may lack a leader or a majority".into(),
            Some(subject) => format!(
                "Check the permissions to publish to `{subject}` and to subscribe to the client's \
                 inbox, and that a cluster has a leader"
            ),
        };
        let message = format!("the server did not answer within {waited:?}. {cause}");
        BridgeError::new(BridgeErrorKind::TimedOut, message)
    }

    /// Whether nothing at all has come, or the connection has been given up meanwhile.
    pub fn was_silent_since(&self, before: Heard) -> bool {
        let now = self.heard();
        now == before || now.connection != before.connection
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
