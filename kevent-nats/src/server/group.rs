//! Finding or making the durable consumer through which the nodes of a group share their events.

use std::sync::Arc;
use std::time::Duration;

use async_nats::Subject;
use serde::Deserialize;
use serde_json::{Value, json};
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use super::api::{Refusal, ask, code};
use super::stream::{Storage, Stream, nanoseconds};
use crate::BridgeError;
use crate::error::setup;
use crate::link::Link;
use crate::name::Name;
use crate::settings::{MAX_PENDING, Settings};

/// The description of a consumer that a bridge has made. It is part of the stored format.
const OWN: &str = "kevent-nats sets this consumer's ack_wait and max_ack_pending";

/// What the server says of a consumer.
#[derive(Debug, Deserialize)]
pub(crate) struct ConsumerInfo {
    /// Left as JSON, so that an update keeps the settings of newer servers.
    config: Value,
    /// Tells it from an earlier consumer of that name, but may also change when a server restarts.
    pub created: String,
    delivered: Sequences,
    ack_floor: Sequences,
    pub num_ack_pending: u64,
    pub num_pending: u64,
}

#[derive(Debug, Deserialize)]
struct Sequences {
    stream_seq: u64,
}

impl ConsumerInfo {
    /// The sequence number in the stream up to which the consumer needs no event any more.
    pub fn floor(&self) -> u64 {
        if self.num_ack_pending == 0 { &self.delivered } else { &self.ack_floor }.stream_seq
    }

    /// The value of a limit such as `max_batch`, or `u64::MAX` if it has none.
    pub fn limit(&self, setting: &str) -> u64 {
        self.config[setting].as_u64().filter(|it| *it > 0).unwrap_or(u64::MAX)
    }

    /// The shortest time for which a claim holds. A list of `backoff` times replaces `ack_wait`.
    pub fn ack_wait(&self) -> Duration {
        let backoff =
            self.config["backoff"].as_array().into_iter().flatten().filter_map(Value::as_u64);
        Duration::from_nanos(backoff.fold(self.limit("ack_wait"), u64::min))
    }

    /// Whether a bridge has made it, as opposed to an operator. The first release gave its consumers
    /// no description, so those are known by their settings.
    pub fn is_own(&self) -> bool {
        let config = &self.config;
        let is_of_first_release = config["description"].is_null()
            && (config["deliver_policy"] == "all" && config["max_deliver"] == -1)
            && (config["backoff"].is_null() && config["ack_policy"] == "explicit")
            && [1, MAX_PENDING as u64].contains(&self.limit("max_ack_pending"));
        is_of_first_release || config["description"] == OWN
    }

    /// The setting that keeps a bridge from using it, and what that should be.
    fn obstacle(
        &self,
        settings: &Settings,
        stream: &Stream,
        subject: &str,
    ) -> Option<(&str, String)> {
        let config = &self.config;
        let has_subject = config["filter_subject"] == subject
            || config["filter_subjects"] == json!([subject])
            || stream.has_only(subject);
        let is_ordered = settings.max_in_flight > 1 || self.limit("max_ack_pending") == 1;
        let rules = [
            (
                "deliver_subject",
                config["deliver_subject"].is_null(),
                "none, as the bridge pulls".into(),
            ),
            ("ack_policy", config["ack_policy"] == "explicit", "\"explicit\"".into()),
            ("filter_subject", has_subject, format!("{subject:?}")),
            ("headers_only", config["headers_only"] != true, "false".into()),
            ("priority_groups", config["priority_groups"].is_null(), "none".into()),
            (
                "max_deliver",
                self.limit("max_deliver") == u64::MAX,
                "-1. Crashes use up deliveries too, and the server would then drop events without \
                 a dead letter. Use `.max_attempts(..)`"
                    .into(),
            ),
            (
                "max_ack_pending",
                is_ordered,
                "1, for the order that `.max_in_flight(1)` promises".into(),
            ),
        ];
        rules.into_iter().find(|(_, holds, _)| !holds).map(|(setting, _, needed)| (setting, needed))
    }
}

/// A group's consumer, ready to pull from.
#[derive(Debug)]
pub(crate) struct Joined {
    pub stream: Arc<Stream>,
    pub info: ConsumerInfo,
    pub pull_subject: Subject,
    /// The consumer was missing, and this node has made it.
    pub is_new: bool,
}

/// What a node remembers of a consumer that may have been deleted since.
pub(crate) struct Earlier {
    pub joined: Arc<Joined>,
    /// The sequence number up to which the node knows all events to be acknowledged.
    pub floor: u64,
}

impl Earlier {
    /// Whether its sequence numbers mean the same in `stream`.
    pub fn is_of(&self, stream: &Stream) -> bool {
        self.joined.stream.created == stream.created && self.floor <= stream.state.last_seq
    }
}

/// When a node looks for its group's consumer.
#[derive(Clone, Copy)]
pub(crate) enum Occasion<'a> {
    Attach,
    /// For the first time, as the server was down during `attach`.
    Late,
    Again(&'a Earlier),
}

/// The nodes that share the events of one name.
#[derive(Debug)]
pub(crate) struct Group {
    pub storage: Arc<Storage>,
    pub consumer: String,
    attached_at: OffsetDateTime,
}

impl Group {
    pub fn new(link: &Link, name: &Name, group: &str) -> Arc<Self> {
        let (storage, consumer) = (Storage::of_events(link, name), name.consumer(group));
        Arc::new(Self { storage, consumer, attached_at: OffsetDateTime::now_utc() })
    }

    /// Finds the group's consumer, or makes it. When a node first joins, it gives a consumer that a
    /// bridge has made its own settings.
    pub async fn join(&self, link: &Link, occasion: Occasion<'_>) -> Result<Joined, BridgeError> {
        let (stream, subject) = (self.storage.ensure(link).await?, &*self.storage.subject);
        let join = async {
            let found = self.find(link, stream.name()).await?;
            let is_new = found.is_none();
            let info = match found {
                Some(info) if !matches!(occasion, Occasion::Again(_)) && info.is_own() => {
                    let config = with_own_settings(info.config.clone(), &link.settings);
                    if config == info.config {
                        info
                    } else {
                        self.put(link, &stream, config).await?
                    }
                }
                Some(info) => info,
                None => {
                    match self.put(link, &stream, self.new_config(link, &stream, occasion)).await {
                        Ok(info) => info,
                        // Another node may have been quicker.
                        Err(error) => self.find(link, stream.name()).await?.ok_or(error)?,
                    }
                }
            };
            if let Some((setting, needed)) = info.obstacle(&link.settings, &stream, subject) {
                let (consumer, value) = (&self.consumer, &info.config[setting]);
                let message = format!(
                    "the consumer `{consumer}` cannot be used: its `{setting}` is {value}, and must be {needed}"
                );
                return Err(setup(message));
            }
            let pull_subject =
                format!("$JS.API.CONSUMER.MSG.NEXT.{}.{}", stream.name(), self.consumer);
            Ok(Joined { stream: stream.clone(), info, pull_subject: pull_subject.into(), is_new })
        };
        join.await.map_err(|error| error.on(subject))
    }

    /// The consumer as it is now.
    pub async fn find(
        &self,
        link: &Link,
        stream: &str,
    ) -> Result<Option<ConsumerInfo>, BridgeError> {
        match ask(link, format!("CONSUMER.INFO.{stream}.{}", self.consumer), json!({})).await? {
            Ok(info) => Ok(Some(info)),
            Err(Refusal { code: code::CONSUMER_NOT_FOUND, .. }) => Ok(None),
            Err(refusal) => Err(refusal.to("describe the group's consumer")),
        }
    }

    fn new_config(&self, link: &Link, stream: &Stream, occasion: Occasion<'_>) -> Value {
        let Occasion::Again(earlier) = occasion else {
            let mut config = json!({
                "durable_name": self.consumer,
                "description": OWN,
                "filter_subject": *self.storage.subject,
                "deliver_policy": if link.settings.starts_at_newest { "new" } else { "all" },
                "ack_policy": "explicit",
                "replay_policy": "instant",
                // The bridge ends the attempts itself, once the dead letter is stored.
                "max_deliver": -1,
            });
            // Publishers may have reached the server first, with events from after the start.
            if link.settings.starts_at_newest && matches!(occasion, Occasion::Late) {
                config["deliver_policy"] = "by_start_time".into();
                config["opt_start_time"] = self.attached_at.format(&Rfc3339).ok().into();
            }
            return with_own_settings(config, &link.settings);
        };
        let mut config = earlier.joined.info.config.clone();
        let start = (earlier.is_of(stream) && earlier.floor > 0).then_some(earlier.floor + 1);
        config["deliver_policy"] = start.map_or("all", |_| "by_start_sequence").into();
        (config["opt_start_seq"], config["opt_start_time"]) = (start.into(), Value::Null);
        if earlier.joined.info.is_own() {
            config["description"] = OWN.into();
        }
        config
    }

    /// Makes or updates the consumer.
    async fn put(
        &self,
        link: &Link,
        stream: &Stream,
        mut config: Value,
    ) -> Result<ConsumerInfo, BridgeError> {
        let (stream, consumer) = (stream.name(), &self.consumer);
        let filter =
            config["filter_subject"].as_str().map(|it| format!(".{it}")).unwrap_or_default();
        let api = || format!("CONSUMER.CREATE.{stream}.{consumer}{filter}");
        let put =
            |config: &Value| ask(link, api(), json!({"stream_name": stream, "config": config}));
        let answer = match put(&config).await? {
            // The server, the account or the stream has a limit, which only this text names. With
            // `null` the server chooses.
            Err(Refusal { code: code::TOO_MANY_PENDING_ACKS, description, .. }) => {
                let limit = description.rsplit(' ').next().and_then(|it| it.parse::<u64>().ok());
                config["max_ack_pending"] = limit.into();
                put(&config).await?
            }
            answer => answer,
        };
        answer.map_err(|refusal| refusal.to("make the group's consumer"))
    }
}

fn with_own_settings(mut config: Value, settings: &Settings) -> Value {
    config["ack_wait"] = nanoseconds(settings.ack_wait);
    config["max_ack_pending"] = if settings.max_in_flight == 1 { 1 } else { MAX_PENDING }.into();
    config
}
