//! The handle of a bridge that runs.

use std::future::pending;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::error::setup;
use crate::incoming::{arrival, redrive};
use crate::link::Link;
use crate::status::{self, Source};
use crate::supervisor::{Parts, supervise};
use crate::{BridgeError, BridgeErrorKind, Redriven, Status};

/// Carries events between a manager and a NATS server, until it is shut down or the manager closes.
///
/// Dropping it begins a [`shutdown`](Self::shutdown) that nobody waits for.
#[derive(Debug)]
#[must_use = "dropping a bridge shuts it down"]
pub struct NatsBridge {
    keep_open: oneshot::Sender<()>,
    give_up: oneshot::Sender<()>,
    supervisor: JoinHandle<()>,
    link: Weak<Link>,
    unsent: Arc<AtomicUsize>,
    names: Vec<Source>,
}

impl NatsBridge {
    pub(crate) fn start(link: Arc<Link>, parts: Parts, names: Vec<Source>) -> Self {
        let ((keep_open, released), (give_up, given_up)) = (oneshot::channel(), oneshot::channel());
        let (weak, unsent) = (Arc::downgrade(&link), link.unsent.clone());
        let supervisor = tokio::spawn(supervise(parts, link, released, given_up));
        Self { keep_open, give_up, supervisor, link: weak, unsent, names }
    }

    /// Tells whether the bridge is connected, and how many events of each name are on their way. It
    /// asks the server about each consumed name, and waits two seconds at most.
    ///
    /// ```no_run
    /// # async fn watch(bridge: &kevent_nats::NatsBridge) {
    /// for name in bridge.status().await.names() {
    ///     println!("{}: {:?} wait, {:?} are dead", name.name(), name.waiting(), name.dead_letters());
    /// }
    /// # }
    /// ```
    pub async fn status(&self) -> Status {
        status::gather(self.link.upgrade().as_deref(), &self.names).await
    }

    /// Handles the dead letters of one group again, and removes those that succeed. Other groups get
    /// nothing. Call it once the cause of the failures is mended.
    ///
    /// The dead letters are dispatched on this node and in the caller's task, oldest first, beside
    /// the events that arrive meanwhile; with `.max_in_flight(1)` they take turns with those. Dropping
    /// the future loses nothing, though the dead letter that was being handled stays.
    ///
    /// ```no_run
    /// # async fn mend(bridge: &kevent_nats::NatsBridge) -> Result<(), kevent_nats::BridgeError> {
    /// let redriven = bridge.redrive("refund", "billing").await?;
    /// println!("{} are done, and {} have failed again", redriven.handled(), redriven.failed());
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If this bridge does not consume the name for that group, is redriving it already, has stopped,
    /// or loses the server.
    pub async fn redrive(&self, name: &str, group: &str) -> Result<Redriven, BridgeError> {
        let recipient = self.names.iter().find_map(|source| match source {
            Source::Server { recipient: it, .. }
                if it.name.as_str() == name && it.group == group =>
            {
                Some(it)
            }
            _ => None,
        });
        let message = match (recipient, self.link.upgrade()) {
            (Some(recipient), Some(link)) => {
                let outcome = redrive::redrive(&link, recipient).await;
                return outcome.map_err(|error| error.on(&recipient.name.subject));
            }
            (Some(_), None) => "the bridge has stopped, as its manager has".into(),
            (None, _) => format!(
                "only a bridge with `.consume({name:?}, {group:?})` can redrive these dead letters"
            ),
        };
        Err(setup(message))
    }

    /// Takes no more events from the server, lets the handlers of those that have arrived finish,
    /// and then sends all that was accepted. Afterwards events stay in the process.
    ///
    /// Shut the manager down first, if its background work may still dispatch events that must
    /// cross. Awaited by the handler of an event that has arrived, this only begins the shutdown.
    /// With a mailbox it would wait for itself: drop the bridge there.
    pub async fn shutdown(self) {
        _ = self.shutdown_until(pending::<()>()).await;
    }

    /// Like [`shutdown`](Self::shutdown), but gives up when `deadline` ends. That cancels the
    /// handlers under way. Their stored events are handed back without losing an attempt.
    /// Handing back outlasts the deadline, and stops if the server is silent for a quarter of a second.
    ///
    /// It fails if it gave up, or if events that were still to leave have not.
    pub async fn shutdown_until(mut self, deadline: impl Future) -> Result<(), BridgeError> {
        let before = self.unsent.load(Ordering::Relaxed);
        drop(self.keep_open);
        if arrival::is_delivering(self.link.as_ptr()) {
            return Ok(());
        }
        let is_late = tokio::select! {
            biased;
            _ = &mut self.supervisor => false,
            _ = deadline => true,
        };
        if is_late {
            _ = self.give_up.send(());
            _ = self.supervisor.await;
        }
        let (kind, cause) = match self.unsent.load(Ordering::Relaxed) - before {
            0 if !is_late => return Ok(()),
            0 => (BridgeErrorKind::TimedOut, "its deadline came first".into()),
            unsent => (BridgeErrorKind::Dropped, format!("{unsent} events may not have left")),
        };
        Err(BridgeError::new(kind, format!("the bridge's shutdown is incomplete: {cause}")))
    }
}
