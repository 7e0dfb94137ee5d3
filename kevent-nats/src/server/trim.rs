//! Making room in a stream, by removing old events that every group has acknowledged.
//!
//! The server's own `interest` retention would not do. It drops an event at once if no group exists
//! yet, and leaves a new group no history. So publishers and consumers alike look at the stream now
//! and then, and have the server purge the acknowledged part when the stream fills up.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;
use tokio::sync::Notify;

use super::api::demand;
use super::group::ConsumerInfo;
use super::stream::{State, Storage};
use crate::link::Link;
use crate::{BridgeError, BridgeErrorKind};

/// How often a stream is looked at while only few events pass.
const PERIOD: Duration = Duration::from_secs(5);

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
        let mut has_reported = false;
        loop {
            _ = tokio::time::timeout(PERIOD, self.look_now.notified()).await;
            let is_full = self.is_full.swap(false, Ordering::Relaxed);
            if self.passed.swap(0, Ordering::Relaxed) == 0 && !is_full {
                continue;
            }
            match self.trim(&link, is_full).await {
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

    async fn trim(&self, link: &Link, is_full: bool) -> Result<(), BridgeError> {
        let Some(stream) = self.storage.refresh(link).await? else { return Ok(()) };
        let (State { bytes, first_seq, last_seq, .. }, size) = (&stream.state, stream.max_bytes());
        self.step.store(if stream.may_trim() { size / 8 } else { u64::MAX }, Ordering::Relaxed);
        if !stream.may_trim() || !(is_full || *bytes > size / 4 * 3) {
            return Ok(());
        }
        // Unless an event is waiting for room, the newer half stays as history for new groups.
        let wanted = if is_full { *last_seq } else { first_seq.midpoint(*last_seq) };
        let last_to_go = wanted.min(acknowledged_by_all(link, stream.name()).await?);
        if last_to_go >= (*first_seq).max(1) {
            let (api, request) =
                (format!("STREAM.PURGE.{}", stream.name()), json!({"seq": last_to_go + 1}));
            demand::<IgnoredAny>(link, "remove acknowledged events", api, request).await?;
        }
        Ok(())
    }
}

/// The sequence number up to which every consumer is done. 0 if there is none, or one is silent.
async fn acknowledged_by_all(link: &Link, stream: &str) -> Result<u64, BridgeError> {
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
            return Ok(0);
        }
        floors.extend(consumers.iter().map(ConsumerInfo::floor));
        if floors.len() >= total {
            return Ok(floors.into_iter().min().unwrap_or(0));
        }
    }
}
