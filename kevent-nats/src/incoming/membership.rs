//! This node's hold on its group's consumer: finding the consumer again after a pull has failed,
//! and resuming at the right event if the consumer was deleted.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::delivery::StoredId;
use super::position::Position;
use super::pull::SILENCE;
use crate::link::{Link, TICK};
use crate::server::group::{Earlier, Group, Joined};
use crate::{BridgeError, BridgeErrorKind};

/// How often the node asks how far the other nodes of its group have come.
const FLOOR_PERIOD: Duration = Duration::from_secs(1);

/// What a request in the background has found.
#[derive(Debug)]
pub(super) enum News {
    Joined(Joined),
    NotJoined(BridgeError),
    Silence,
    Floor(u64),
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
    floor_asked: Instant,
    pub(super) requests: JoinSet<News>,
}

impl Membership {
    /// Without `joined`, it joins as soon as the server is there.
    pub fn new(link: Arc<Link>, group: Arc<Group>, joined: Option<Joined>) -> Self {
        let mut position = Position::default();
        position.raise_floor(joined.as_ref().map_or(0, |it| it.info.floor()));
        Self {
            link,
            group,
            joined: joined.map(Arc::new),
            position,
            repeats_until: 0,
            is_deleted: false,
            is_joining: false,
            failures: 0,
            has_reported_refusal: false,
            floor_asked: Instant::now(),
            requests: JoinSet::new(),
        }
    }

    /// The consumer, unless it is being looked for.
    pub(super) fn consumer(&self) -> Option<&Joined> {
        self.joined.as_deref().filter(|_| !self.is_joining)
    }

    /// How long a claim holds. An operator's consumer may have a shorter time than the bridge.
    pub(super) fn ack_wait(&self) -> Duration {
        let own = self.link.settings.ack_wait;
        self.joined.as_ref().map_or(own, |joined| joined.info.ack_wait().min(own))
    }

    pub(super) fn note_pull_worked(&mut self) {
        (self.failures, self.has_reported_refusal) = (0, false);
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

    /// Starts the requests that are due.
    pub(super) fn look_after(&mut self) {
        if !self.requests.is_empty() || self.link.connection().is_none() {
            return;
        }
        let Some(joined) = self.joined.clone() else { return self.join() };
        if self.position.has_gaps() && self.floor_asked.elapsed() >= FLOOR_PERIOD {
            self.floor_asked = Instant::now();
            let (link, group) = (self.link.clone(), self.group.clone());
            self.requests.spawn(async move {
                let info = group.find(&link, joined.stream.name()).await;
                News::Floor(info.ok().flatten().map_or(0, |info| info.floor()))
            });
        }
    }

    fn join(&mut self) {
        let (link, group, floor) = (self.link.clone(), self.group.clone(), self.position.floor());
        let earlier = self.joined.clone().map(|joined| Earlier { joined, floor });
        // A new set, so that the answer to an earlier request does not arrive after this one's.
        (self.is_joining, self.requests) = (true, JoinSet::new());
        self.requests.spawn(async move {
            sleep(4 * TICK).await;
            // A server that has frozen is left sooner than a long timeout ends.
            let patience = if earlier.is_some() { SILENCE } else { Duration::MAX };
            match timeout(patience, group.join(&link, earlier.as_ref())).await {
                Ok(Ok(joined)) => News::Joined(joined),
                Ok(Err(error)) => News::NotJoined(error),
                Err(_) => News::Silence,
            }
        });
    }

    /// Returns whether the consumer is another than before, which knows none of the node's claims.
    pub(super) fn hear(&mut self, news: News, highest_claim: u64) -> bool {
        let is_first = self.joined.is_none();
        match news {
            News::Floor(floor) => self.position.raise_floor(floor),
            News::Joined(joined) => return self.resume(joined, highest_claim),
            News::NotJoined(error) => {
                // A cluster refuses for a moment when its leader changes.
                let will_last =
                    is_first || self.failures >= 2 || error.kind() == BridgeErrorKind::Setup;
                let is_news = error.kind() != BridgeErrorKind::Disconnected
                    && (is_first || !error.is_outage());
                if will_last && is_news && !std::mem::replace(&mut self.has_reported_refusal, true)
                {
                    self.report(error.clone());
                }
                // An operator's consumer that does not fit must not be pulled from.
                self.is_joining = error.kind() == BridgeErrorKind::Setup;
                if self.is_joining {
                    self.join();
                }
            }
            News::Silence => self.is_joining = false,
        }
        false
    }

    fn resume(&mut self, joined: Joined, highest_claim: u64) -> bool {
        let (joined, was_deleted) = (Arc::new(joined), std::mem::take(&mut self.is_deleted));
        self.is_joining = false;
        let earlier = self.joined.replace(joined.clone());
        let earlier = earlier.map(|joined| Earlier { joined, floor: self.position.floor() });
        let is_same_stream = earlier.as_ref().is_some_and(|earlier| earlier.is_of(&joined.stream));
        let is_replaced = earlier.is_some() && (joined.is_new || was_deleted);
        // An operator who makes the consumer anew may want the events to come again.
        if !is_same_stream || is_replaced && !joined.is_new && !joined.info.is_own() {
            self.position = Position::default();
        }
        self.position.raise_floor(joined.info.floor());
        if is_replaced {
            self.repeats_until = self.position.highest().max(highest_claim);
            let (consumer, floor) = (&self.group.consumer, self.position.floor());
            let message = if is_same_stream {
                format!(
                    "the consumer `{consumer}` was deleted. It has been made anew, and goes on after event {floor}"
                )
            } else {
                let stream = joined.stream.name();
                format!(
                    "the consumer `{consumer}` was deleted together with its stream `{stream}`, and has been made anew"
                )
            };
            self.report(BridgeError::new(BridgeErrorKind::Deleted, message));
        }
        is_replaced
    }

    pub(super) fn report(&self, error: BridgeError) {
        self.link.reporter.report(error.on(&self.group.storage.subject));
    }
}
