//! What an operator can see of a bridge.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join_all, try_join};
use tokio::time::timeout;

use crate::incoming::attempt::Recipient;
use crate::link::Link;
use crate::name::Name;
use crate::queue::Gauge;
use crate::server::group::Group;
use crate::{BridgeError, BridgeErrorKind};

/// A health check cannot wait for as long as an event can.
const PATIENCE: Duration = Duration::from_secs(2);

/// The state of a bridge at one moment. From [`NatsBridge::status`](crate::NatsBridge::status).
#[derive(Clone, Debug)]
pub struct Status {
    is_connected: bool,
    names: Vec<NameStatus>,
}

impl Status {
    /// Whether the bridge runs, and its client has a connection to a server.
    pub fn is_connected(&self) -> bool {
        self.is_connected
    }

    /// All names of the bridge, in the order in which the builder got them.
    pub fn names(&self) -> &[NameStatus] {
        &self.names
    }

    /// One of those names.
    pub fn name(&self, name: &str) -> Option<&NameStatus> {
        self.names.iter().find(|status| status.name == name)
    }
}

/// How many events of one name are on their way.
///
/// For a consumed name the server counts, for the whole group. Those numbers are `None` if the
/// server could not be asked, and [`error`](Self::error) says why. For other names this node counts
/// the events in its own queues.
#[derive(Clone, Debug)]
pub struct NameStatus {
    name: String,
    group: Option<String>,
    counts: Result<Counts, BridgeError>,
}

#[derive(Clone, Copy, Debug)]
struct Counts {
    waiting: u64,
    in_flight: u64,
    dead_letters: u64,
}

impl NameStatus {
    /// The name, without the prefix.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The group, if the bridge consumes the name.
    pub fn group(&self) -> Option<&str> {
        self.group.as_deref()
    }

    /// The stored events that the group has yet to get, or the events in this node's queues.
    pub fn waiting(&self) -> Option<u64> {
        self.counts.as_ref().ok().map(|counts| counts.waiting)
    }

    /// The events that are being handled or wait for another attempt, or that are being sent.
    pub fn in_flight(&self) -> Option<u64> {
        self.counts.as_ref().ok().map(|counts| counts.in_flight)
    }

    /// The group's dead letters. A name that is not consumed has none.
    pub fn dead_letters(&self) -> Option<u64> {
        self.counts.as_ref().ok().map(|counts| counts.dead_letters)
    }

    /// Why there are no numbers.
    pub fn error(&self) -> Option<&BridgeError> {
        self.counts.as_ref().err()
    }
}

/// Where the numbers of one name come from.
#[derive(Debug)]
pub(crate) enum Source {
    /// A broadcast has queues in both directions, whose gauges add up.
    Queues {
        name: Name,
        waiting: Vec<Gauge>,
        in_flight: Gauge,
    },
    Server {
        group: Arc<Group>,
        recipient: Arc<Recipient>,
    },
}

/// `link` is `None` once the bridge has stopped.
pub(crate) async fn gather(link: Option<&Link>, sources: &[Source]) -> Status {
    let names = join_all(sources.iter().map(|source| read(link, source))).await;
    Status { is_connected: link.and_then(Link::connection).is_some(), names }
}

async fn read(link: Option<&Link>, source: &Source) -> NameStatus {
    match source {
        Source::Queues { name, waiting, in_flight } => {
            let [waiting, in_flight] = [waiting.iter().map(Gauge::get).sum(), in_flight.get()];
            let counts = Ok(Counts { waiting, in_flight, dead_letters: 0 });
            NameStatus { name: name.as_str().into(), group: None, counts }
        }
        Source::Server { group, recipient } => {
            let counts = match link.filter(|link| link.connection().is_some()) {
                Some(link) => timeout(PATIENCE, ask_server(link, group, recipient))
                    .await
                    .unwrap_or_else(|_| {
                        Err(BridgeError::new(
                            BridgeErrorKind::TimedOut,
                            format_args!("the server did not answer within {PATIENCE:?}"),
                        ))
                    }),
                None => Err(BridgeError::new(
                    BridgeErrorKind::Disconnected,
                    "there is no connection to the server",
                )),
            };
            let counts = counts.map_err(|error| error.on(&recipient.name.subject));
            NameStatus {
                name: recipient.name.as_str().into(),
                group: Some(recipient.group.clone()),
                counts,
            }
        }
    }
}

async fn ask_server(
    link: &Link,
    group: &Group,
    recipient: &Recipient,
) -> Result<Counts, BridgeError> {
    let missing =
        || BridgeError::new(BridgeErrorKind::Deleted, "the group has no consumer at the moment");
    let (stream, letters) = (group.storage.known().ok_or_else(missing)?, &recipient.notes.storage);
    let (consumer, dead) = try_join(group.find(link, stream.name()), letters.find(link)).await?;
    let consumer = consumer.ok_or_else(missing)?;
    let dead_letters = dead.and_then(|dead| dead.state.subjects.get(&*letters.subject).copied());
    Ok(Counts {
        waiting: consumer.num_pending,
        in_flight: consumer.num_ack_pending,
        dead_letters: dead_letters.unwrap_or(0),
    })
}
