//! Finding or making the stream that stores a subject.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use async_nats::Subject;
use serde::Deserialize;
use serde_json::{Value, json};

use super::api::{Refusal, ask, code, demand};
use crate::error::setup;
use crate::link::Link;
use crate::name::{Name, without_dots};
use crate::{BridgeError, BridgeErrorKind};

/// In a stream's description, this lets every bridge [trim](super::trim) it. It is part of the
/// stored format. Servers before 2.10 have no other place for such a mark.
const MAY_TRIM: &str = "kevent-nats removes acknowledged events when this stream fills up";

/// How long the server remembers ids, unless it has a lower limit.
const USUAL_WINDOW: Duration = Duration::from_secs(120);

/// What the server says of a stream.
#[derive(Debug, Deserialize)]
pub(crate) struct Stream {
    /// Left as JSON, so that an update keeps the settings of newer servers.
    config: Value,
    /// Tells it from an earlier stream of that name.
    pub created: String,
    pub state: State,
}

#[derive(Debug, Deserialize)]
pub(crate) struct State {
    pub bytes: u64,
    pub consumer_count: usize,
    pub first_seq: u64,
    pub last_seq: u64,
    /// The number of messages of the subject that was asked for.
    #[serde(default)]
    pub subjects: HashMap<String, u64>,
}

impl Stream {
    pub fn name(&self) -> &str {
        self.config["name"].as_str().unwrap_or_default()
    }

    pub fn max_bytes(&self) -> u64 {
        self.config["max_bytes"].as_u64().unwrap_or(u64::MAX)
    }

    pub fn refuses_when_full(&self) -> bool {
        self.config["discard"] == "new"
    }

    pub fn may_trim(&self) -> bool {
        self.config["description"].as_str().is_some_and(|it| it.contains(MAY_TRIM))
    }

    pub fn has_only(&self, subject: &str) -> bool {
        self.config["subjects"] == json!([subject])
    }

    /// Whether a setting such as `sealed` is on.
    pub fn is(&self, setting: &str) -> bool {
        self.config[setting] == true
    }
}

/// A subject that must be stored.
#[derive(Debug)]
pub(crate) struct Storage {
    pub subject: Subject,
    /// The stream to make if none has the subject.
    config: Value,
    has_dead_letters: bool,
    /// The stream, as it was last seen.
    known: Mutex<Option<Arc<Stream>>>,
}

impl Storage {
    /// A stream for each name, since nodes know different names, and broadcasts are not to be stored.
    pub fn of_events(link: &Link, name: &Name) -> Arc<Self> {
        let mut config = limits(link, &name.subject, "");
        config["description"] = MAY_TRIM.into();
        config["max_age"] = nanoseconds(link.settings.max_stream_age());
        Arc::new(Self {
            subject: name.subject.clone(),
            config,
            has_dead_letters: false,
            known: Mutex::default(),
        })
    }

    pub fn of_dead_letters(link: &Link, name: &Name, group: &str) -> Arc<Self> {
        let config = limits(link, &name.dead_letters(), ".>");
        Arc::new(Self {
            subject: name.dead_letter(group),
            config,
            has_dead_letters: true,
            known: Mutex::default(),
        })
    }

    /// `None` until [`ensure`](Self::ensure) has succeeded.
    pub fn known(&self) -> Option<Arc<Stream>> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Whether a bridge has made this stream, as opposed to an operator.
    pub fn is_own(&self, stream: &Stream) -> bool {
        self.config["name"] == stream.name()
    }

    /// Finds the stream, or makes it.
    pub async fn ensure(&self, link: &Link) -> Result<Arc<Stream>, BridgeError> {
        let is_first_look = self.known().is_none();
        let ensure = async {
            match self.find(link).await? {
                Some(stream)
                    if is_first_look && link.settings.updates_streams && self.is_own(&stream) =>
                {
                    self.update(link, stream).await
                }
                Some(stream) => Ok(stream),
                None => match self.known() {
                    Some(earlier) => self.make_again(link, &earlier).await,
                    None => self.make(link).await,
                },
            }
        };
        ensure.await.map(|stream| self.remember(stream)).map_err(|error| error.on(&self.subject))
    }

    /// Looks at a stream again that is known already.
    pub async fn refresh(&self, link: &Link) -> Result<Option<Arc<Stream>>, BridgeError> {
        if self.known().is_none() {
            return Ok(None);
        }
        Ok(self.find(link).await?.map(|stream| self.remember(stream)))
    }

    fn remember(&self, stream: Stream) -> Arc<Stream> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner).insert(Arc::new(stream)).clone()
    }

    /// The stream as it is now. It changes nothing on the server.
    pub async fn find(&self, link: &Link) -> Result<Option<Stream>, BridgeError> {
        #[derive(Deserialize)]
        struct Names {
            streams: Option<Vec<String>>,
        }

        let request = json!({"subject": *self.subject});
        let Names { streams } =
            demand(link, "list its streams", "STREAM.NAMES".into(), request).await?;
        let Some(name) = streams.unwrap_or_default().pop() else { return Ok(None) };
        let request = json!({"subjects_filter": *self.subject});
        demand(link, "describe its stream", format!("STREAM.INFO.{name}"), request).await.map(Some)
    }

    /// With the name and the settings that it had, which may be an operator's.
    async fn make_again(&self, link: &Link, earlier: &Stream) -> Result<Stream, BridgeError> {
        let stream =
            match ask(link, format!("STREAM.CREATE.{}", earlier.name()), earlier.config.clone())
                .await?
            {
                Ok(stream) => stream,
                Err(_) => self.make(link).await?,
            };
        let message = format!(
            "the stream `{}` was deleted with all that it held, or the server has lost it. It has been made anew",
            earlier.name()
        );
        link.reporter.report(BridgeError::new(BridgeErrorKind::Deleted, message).on(&self.subject));
        Ok(stream)
    }

    async fn make(&self, link: &Link) -> Result<Stream, BridgeError> {
        let api = || format!("STREAM.CREATE.{}", self.config["name"].as_str().unwrap_or_default());
        // The window must outlast the repeats of one event. If the server does not allow that, or
        // the age is shorter, the server chooses the longest that it can.
        let mut config = self.config.clone();
        config["duplicate_window"] = nanoseconds(USUAL_WINDOW.max(2 * link.settings.timeout));
        let made = match ask(link, api(), config).await? {
            Err(Refusal { code: code::INVALID_STREAM_CONFIG, .. }) => {
                ask(link, api(), self.config.clone()).await?
            }
            made => made,
        };
        match made {
            Ok(stream) => Ok(stream),
            // Another node may have been quicker.
            Err(refusal) => self.find(link).await?.ok_or_else(|| {
                refusal.to(format_args!(
                    "make its stream with `.max_stream_bytes({})`",
                    self.config["max_bytes"]
                ))
            }),
        }
    }

    /// Lets bridges trim the stream, and gives it the size and the age that the user has set.
    async fn update(&self, link: &Link, stream: Stream) -> Result<Stream, BridgeError> {
        let mut config = stream.config.clone();
        // All bridges of a prefix share the stream of dead letters, so none makes that smaller.
        let is_wanted =
            |bytes: &i64| !self.has_dead_letters || bytes.unsigned_abs() > stream.max_bytes();
        if let Some(bytes) = link.settings.max_stream_bytes.filter(is_wanted) {
            // The server would drop the oldest events to fit, whether they are handled or not.
            if stream.state.bytes > bytes.unsigned_abs() {
                let message = format!(
                    "its stream holds {} bytes, and would lose events with `.max_stream_bytes({bytes})`",
                    stream.state.bytes
                );
                return Err(setup(message));
            }
            config["max_bytes"] = bytes.into();
        }
        if let Some(age) = link.settings.max_stream_age.filter(|_| !self.has_dead_letters) {
            config["max_age"] = nanoseconds(age);
            if !age.is_zero() && config["duplicate_window"].as_u64() > config["max_age"].as_u64() {
                config["duplicate_window"] = nanoseconds(age);
            }
        }
        if !self.has_dead_letters && !stream.may_trim() {
            let own = config["description"].as_str().map(|text| format!("{text}; "));
            config["description"] = (own.unwrap_or_default() + MAY_TRIM).into();
        }
        if config == stream.config {
            return Ok(stream);
        }
        demand(link, "update its stream", format!("STREAM.UPDATE.{}", stream.name()), config).await
    }

    /// What the user can do about a stream that is full.
    pub fn advice_when_full(&self) -> &'static str {
        match self.known() {
            _ if self.has_dead_letters => {
                "Redrive or delete the dead letters, or enlarge their stream"
            }
            Some(stream) if stream.may_trim() => {
                "It is full of events that a group has yet to acknowledge, or it has no group. Let \
                 that catch up, delete the consumer of a group that is gone, or raise \
                 `.max_stream_bytes(..)` together with `.update_streams()`"
            }
            Some(stream) if self.is_own(&stream) => {
                "This stream keeps events that all groups have acknowledged. Attach once with \
                 `.update_streams()`, and bridges will remove those to make room"
            }
            _ => {
                "The bridge has not made this stream, and removes nothing from it. Raise its limits"
            }
        }
    }
}

pub(super) fn nanoseconds(span: Duration) -> Value {
    i64::try_from(span.as_nanos()).unwrap_or(i64::MAX).into()
}

fn limits(link: &Link, subject: &str, wildcard: &str) -> Value {
    json!({
        "name": without_dots(subject),
        "subjects": [format!("{subject}{wildcard}")],
        "retention": "limits",
        "storage": "file",
        "max_bytes": link.settings.max_stream_bytes(),
        // A full stream fails its publishers, who can act. Dropping the oldest would be silent.
        "discard": "new",
        "num_replicas": link.settings.replicas,
    })
}
