//! Making room in a stream, by removing old events that every group has acknowledged.
//!
//! The server's own `interest` retention would not do. It drops an event at once if no group exists
//! yet, and leaves a new group no history. So publishers and consumers alike look at the stream now
//! and then, and have the server remove the acknowledged part when the stream fills up.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use futures_util::future::try_join_all;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::api::{ask, demand};
use super::group::ConsumerInfo;
use super::old::is_old;
use super::stream::{State, Storage, Stream};
use crate::link::Link;
use crate::{BridgeError, BridgeErrorKind};

/// How often a stream is looked at while only few events pass.
const PERIOD: Duration = Duration::from_secs(5);

/// How many events are deleted at a time, where they are not purged.
const PORTION: u64 = 256;

#[derive(Debug)]
pub(crate) struct Trimmer {
    storage: Arc<Storage>,
    /// The bytes that this node has published or consumed since the last look.
    passed: AtomicU64,
    /// After this many bytes it looks early: an eighth of the stream.
    step: AtomicU64,
    is_full: AtomicBool,
    look_now: Notify,
}

impl Trimmer {
    pub fn new(storage: Arc<Storage>) -> Arc<Self> {
        let (passed, step, is_full, look_now) = Default::default();
        Arc::new(Self { storage, passed, step, is_full, look_now })
    }

    pub fn note_event(&self, bytes: usize) {
        if self.passed.fetch_add(bytes as u64, Ordering::Relaxed)
            >= self.step.load(Ordering::Relaxed)
        {
            self.look_now.notify_one();
        }
    }

    /// The server has refused an event for lack of room.
    pub fn note_full(&self) {
        self.is_full.store(true, Ordering::Relaxed);
        self.look_now.notify_one();
    }

    /// It never ends.
    pub async fn run(self: Arc<Self>, link: Arc<Link>) {
        let (mut has_reported, mut census) = (false, Census::default());
        loop {
            _ = tokio::time::timeout(PERIOD, self.look_now.notified()).await;
            let is_full = self.is_full.swap(false, Ordering::Relaxed);
            if self.passed.swap(0, Ordering::Relaxed) == 0 && !is_full {
                continue;
            }
            match self.trim(&link, is_full, &mut census).await {
                Ok(()) => has_reported = false,
                // An outage is reported by others.
                Err(error) if error.kind() == BridgeErrorKind::Refused && !has_reported => {
                    has_reported = true;
                    link.reporter.report(error.on(&self.storage.subject));
                }
                Err(_) => {}
            }
        }
    }

    async fn trim(
        &self,
        link: &Link,
        is_full: bool,
        census: &mut Census,
    ) -> Result<(), BridgeError> {
        let Some(stream) = self.storage.refresh(link).await? else { return Ok(()) };
        let (State { bytes, first_seq, last_seq, .. }, size) = (&stream.state, stream.max_bytes());
        census.note(stream.state.consumer_count);
        self.step.store(if stream.may_trim() { size / 8 } else { u64::MAX }, Ordering::Relaxed);
        if !stream.may_trim() || !(is_full || *bytes > size / 4 * 3) {
            return Ok(());
        }
        let floors = floors(link, stream.name()).await?;
        if !floors.is_empty() {
            census.note(floors.len());
        }
        // Unless an event is waiting for room, the newer half stays as history for new groups.
        let wanted = if is_full { *last_seq } else { first_seq.midpoint(*last_seq) };
        let last_to_go = wanted.min(floors.into_iter().min().unwrap_or(0));
        if last_to_go < (*first_seq).max(1) || census.awaits_a_group() {
            return Ok(());
        }
        // A purge makes the retries that are due at that moment wait for `ack_wait`. No later event
        // can be removed until those retries are done, so a small stream would fill up meanwhile.
        // And an old cluster can replay a purge wrongly when it restarts.
        if last_to_go - first_seq < 8 * PORTION || is_old(link) {
            return self.delete_one_by_one(link, &stream, last_to_go).await;
        }
        let (api, request) =
            (format!("STREAM.PURGE.{}", stream.name()), json!({"seq": last_to_go + 1}));
        demand(link, "remove acknowledged events", api, request).await.map(|IgnoredAny| ())
    }

    /// In portions, because other nodes may be deleting the same events.
    async fn delete_one_by_one(
        &self,
        link: &Link,
        stream: &Stream,
        last: u64,
    ) -> Result<(), BridgeError> {
        let (api, mut first) =
            (format!("STREAM.MSG.DELETE.{}", stream.name()), stream.state.first_seq);
        while first <= last {
            let end = last.min(first + PORTION - 1);
            let delete =
                |seq| ask::<IgnoredAny>(link, api.clone(), json!({"seq": seq, "no_erase": true}));
            // A refusal says that the event is gone already.
            try_join_all((first..=end).map(delete)).await?;
            match self.storage.refresh(link).await? {
                Some(now) if now.created == stream.created => {
                    first = now.state.first_seq.max(end + 1)
                }
                _ => break,
            }
        }
        Ok(())
    }
}

/// Notices that a stream has lost a consumer. If that was deleted under a running group, the group
/// makes it anew in a moment, and still needs its events.
#[derive(Default)]
struct Census {
    consumers: usize,
    last_loss: Option<Instant>,
}

impl Census {
    fn note(&mut self, consumers: usize) {
        if consumers < std::mem::replace(&mut self.consumers, consumers) {
            self.last_loss = Some(Instant::now());
        }
    }

    fn awaits_a_group(&self) -> bool {
        self.last_loss.is_some_and(|loss| loss.elapsed() < Duration::from_secs(4))
    }
}

/// For each consumer, the sequence number up to which it is done. Empty if one of them is silent.
async fn floors(link: &Link, stream: &str) -> Result<Vec<u64>, BridgeError> {
    #[derive(Deserialize)]
    struct Page {
        total: usize,
        consumers: Option<Vec<ConsumerInfo>>,
        /// In a cluster, those that have not answered.
        missing: Option<Vec<String>>,
    }

    let mut floors = Vec::new();
    loop {
        let (api, request) = (format!("CONSUMER.LIST.{stream}"), json!({"offset": floors.len()}));
        let Page { total, consumers, missing } =
            demand(link, "list its consumers", api, request).await?;
        let consumers = consumers.unwrap_or_default();
        if consumers.is_empty() || missing.is_some_and(|it| !it.is_empty()) {
            return Ok(Vec::new());
        }
        floors.extend(consumers.iter().map(ConsumerInfo::floor));
        if floors.len() >= total {
            return Ok(floors);
        }
    }
}
