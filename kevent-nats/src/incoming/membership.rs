//! This node's hold on its group's consumer: finding the consumer again after a pull has failed,
//! noticing that it was deleted, and resuming at the right event then.
//!
//! The server tells an open pull that its consumer is deleted. A node that is busy or was away has
//! no pull open, and must *check* instead. That matters, because an answer names its event only by
//! a sequence number: in a stream that was made anew, it would acknowledge another event.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::delivery::StoredId;
use super::position::Position;
use super::pull::SILENCE;
use crate::link::{Link, TICK};
use crate::server::group::{Earlier, Group, Joined, Occasion};
use crate::{BridgeError, BridgeErrorKind};

/// How often a node without an open pull checks. So does one that shares its events with others, to
/// learn how far those have come.
const CHECK_PERIOD: Duration = Duration::from_secs(1);

/// What a request in the background has found.
#[derive(Debug)]
pub(super) enum News {
    Joined(Box<Joined>),
    NotJoined(BridgeError),
    /// The consumer is still the same, and has this floor.
    Unchanged(u64),
    /// The consumer is missing, or may be another.
    Changed,
    Silence,
}

/// What the node has found made anew. The new one knows none of the node's claims.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Replaced {
    Consumer,
    Stream,
}

#[derive(Debug)]
pub(crate) struct Membership {
    link: Arc<Link>,
    group: Arc<Group>,
    /// `None` until the node has first reached the server.
    joined: Option<Arc<Joined>>,
    position: Position,
    /// Deliveries up to this sequence number may be repeats from a consumer that was made anew.
    repeats_until: u64,
    /// The server has said that the consumer is deleted, and the node has not joined since.
    is_deleted: bool,
    is_joining: bool,
    /// The pulls that have failed since the last one that worked.
    failures: u32,
    has_reported_refusal: bool,
    /// On which connection, and until when, the node would have noticed a deletion.
    watched: (Option<u64>, Instant),
    last_check: Instant,
    pub(super) requests: JoinSet<News>,
}

impl Membership {
    /// Without `joined`, it joins as soon as the server is there.
    pub fn new(link: Arc<Link>, group: Arc<Group>, joined: Option<Joined>) -> Self {
        let mut position = Position::default();
        position.raise_floor(joined.as_ref().map_or(0, |it| it.info.floor()));
        Self {
            watched: (link.connection(), Instant::now()),
            link,
            group,
            joined: joined.map(Arc::new),
            position,
            repeats_until: 0,
            is_deleted: false,
            is_joining: false,
            failures: 0,
            has_reported_refusal: false,
            last_check: Instant::now(),
            requests: JoinSet::new(),
        }
    }

    /// The consumer, unless it is being looked for.
    pub(super) fn consumer(&self) -> Option<&Joined> {
        self.joined.as_deref().filter(|_| !self.is_joining)
    }

    /// Whether the consumer is known to be the one that has delivered the node's events.
    pub(super) fn is_current(&self) -> bool {
        let (connection, until) = self.watched;
        connection.is_some()
            && connection == self.link.connection()
            && until.elapsed() < 2 * CHECK_PERIOD
    }

    /// How long a claim holds. An operator's consumer may have a shorter time than the bridge.
    pub(super) fn ack_wait(&self) -> Duration {
        let own = self.link.settings.ack_wait;
        self.joined.as_ref().map_or(own, |joined| joined.info.ack_wait().min(own))
    }

    pub(super) fn note_pull_worked(&mut self) {
        (self.failures, self.has_reported_refusal) = (0, false);
        if self.is_current() {
            self.watched.1 = Instant::now();
        }
    }

    /// One failure is usual when a server restarts or a leader changes. The second is reported.
    pub(super) fn note_pull_failed(&mut self, cause: BridgeError) {
        self.failures = self.failures.saturating_add(1);
        if self.failures == 2 {
            self.report(cause);
        }
        self.join();
    }

    pub(super) fn note_deleted(&mut self) {
        self.is_deleted = true;
        self.join();
    }

    pub(super) fn note_acknowledged(&mut self, id: StoredId) {
        self.position.insert(id);
    }

    /// Whether the event comes only because the consumer that knew of its end was deleted.
    pub(super) fn is_repeat(&mut self, id: StoredId) -> bool {
        if id.sequence > self.repeats_until {
            self.repeats_until = 0;
        }
        self.repeats_until > 0 && self.position.contains(id)
    }

    /// Starts the request that is due.
    pub(super) fn look_after(&mut self) {
        if !self.requests.is_empty() || self.link.connection().is_none() {
            return;
        }
        let Some(joined) = self.joined.clone() else { return self.join() };
        let since = if self.position.has_gaps() { self.last_check } else { self.watched.1 };
        if self.is_current() && since.elapsed() < CHECK_PERIOD {
            return;
        }
        self.last_check = Instant::now();
        let (link, group) = (self.link.clone(), self.group.clone());
        self.requests.spawn(async move {
            match timeout(SILENCE, group.find(&link, joined.stream.name())).await {
                Ok(Ok(Some(info))) if info.created == joined.info.created => {
                    News::Unchanged(info.floor())
                }
                Ok(Err(error)) if error.is_outage() => News::Silence,
                Ok(_) => News::Changed,
                Err(_) => News::Silence,
            }
        });
    }

    fn join(&mut self) {
        let (link, group, floor) = (self.link.clone(), self.group.clone(), self.position.floor());
        let earlier = self.joined.clone().map(|joined| Earlier { joined, floor });
        // A new set, so that the answer to an earlier request does not arrive after this one's.
        (self.is_joining, self.requests) = (true, JoinSet::new());
        self.watched.0 = None;
        self.requests.spawn(async move {
            sleep(4 * TICK).await;
            let joined = match &earlier {
                // A server that has frozen is left sooner than a long timeout ends.
                Some(earlier) => {
                    timeout(SILENCE, group.join(&link, Occasion::Again(earlier))).await
                }
                None => Ok(group.join(&link, Occasion::Late).await),
            };
            match joined {
                Ok(Ok(joined)) => News::Joined(Box::new(joined)),
                Ok(Err(error)) => News::NotJoined(error),
                Err(_) => News::Silence,
            }
        });
    }

    pub(super) fn hear(&mut self, news: News, highest_claim: u64) -> Option<Replaced> {
        // Also after a request that has failed. A cluster without a leader for its API still takes
        // answers, and holding those back would have every event handled twice.
        (self.watched, self.is_joining) = ((self.link.connection(), Instant::now()), false);
        match news {
            News::Joined(joined) => return self.resume(*joined, highest_claim),
            News::NotJoined(error) => return self.note_not_joined(error),
            News::Unchanged(floor) => self.position.raise_floor(floor),
            News::Changed => self.join(),
            News::Silence => {}
        }
        None
    }

    fn note_not_joined(&mut self, error: BridgeError) -> Option<Replaced> {
        let (is_first, does_not_fit) =
            (self.joined.is_none(), error.kind() == BridgeErrorKind::Setup);
        // A cluster refuses for a moment when its leader changes, and others report an outage.
        let will_last = is_first || does_not_fit || self.failures >= 2;
        let is_news = !error.is_outage() || is_first && error.kind() == BridgeErrorKind::TimedOut;
        if will_last && is_news && !std::mem::replace(&mut self.has_reported_refusal, true) {
            self.report(error);
        }
        // Nothing is pulled from an operator's consumer until it fits.
        if does_not_fit {
            self.join();
        }
        does_not_fit.then_some(Replaced::Consumer)
    }

    fn resume(&mut self, joined: Joined, highest_claim: u64) -> Option<Replaced> {
        let (joined, was_deleted) = (Arc::new(joined), std::mem::take(&mut self.is_deleted));
        let floor = self.position.floor();
        let earlier = self.joined.replace(joined.clone()).map(|joined| Earlier { joined, floor });
        let replaced = match earlier {
            Some(earlier) if !earlier.is_of(&joined.stream) => Some(Replaced::Stream),
            Some(_) if joined.is_new || was_deleted => Some(Replaced::Consumer),
            _ => None,
        };
        // An operator who makes the consumer anew may want the events to come again.
        let resumes =
            replaced == Some(Replaced::Consumer) && (joined.is_new || joined.info.is_own());
        if resumes {
            self.repeats_until = self.position.highest().max(highest_claim);
        } else if replaced.is_some() {
            (self.position, self.repeats_until) = (Position::default(), 0);
        }
        self.position.raise_floor(joined.info.floor());
        // The time of a stream's making can also change when its server restarts.
        if let Some(replaced) = replaced.filter(|_| joined.is_new || was_deleted) {
            self.report(self.deletion(replaced, &joined, floor));
        }
        replaced
    }

    /// `floor` is how far the node knew the group to have come.
    fn deletion(&self, replaced: Replaced, joined: &Joined, floor: u64) -> BridgeError {
        let (stream, oldest) = (joined.stream.name(), joined.stream.state.first_seq);
        let sequel = match replaced {
            Replaced::Stream => {
                format!(" together with its stream `{stream}`, and has been made anew")
            }
            Replaced::Consumer if oldest > floor + 1 && joined.is_new => format!(
                ", and has been made anew. The stream no longer has the events {} to {}, which the \
                 group may not have handled",
                floor + 1,
                oldest - 1
            ),
            Replaced::Consumer => {
                format!(
                    ". It has been made anew, and goes on after event {}",
                    self.position.floor()
                )
            }
        };
        let consumer = &self.group.consumer;
        BridgeError::new(
            BridgeErrorKind::Deleted,
            format_args!("the consumer `{consumer}` was deleted{sequel}"),
        )
    }

    pub(super) fn report(&self, error: BridgeError) {
        self.link.reporter.report(error.on(&self.group.storage.subject));
    }
}
