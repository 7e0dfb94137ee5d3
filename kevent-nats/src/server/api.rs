//! Calls of JetStream's API. The client's typed calls lose the difference between no JetStream, no
//! answer and a refusal, and drop the settings that they do not know.

use std::fmt;

use async_nats::jetstream::context::RequestErrorKind;
use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::stream::RawMessage;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Value, json};

use crate::link::Link;
use crate::{BridgeError, BridgeErrorKind};

/// The server's error codes, from its `errors.json`.
pub(crate) mod code {
    pub const CLUSTER_NOT_AVAILABLE: u32 = 10008;
    pub const NOT_LEADER: u32 = 10009;
    pub const CONSUMER_NOT_FOUND: u32 = 10014;
    pub const NO_MESSAGE_FOUND: u32 = 10037;
    pub const NOT_ENABLED_FOR_ACCOUNT: u32 = 10039;
    pub const INVALID_STREAM_CONFIG: u32 = 10052;
    pub const NOT_ENABLED: u32 = 10076;
    pub const STORE_FAILED: u32 = 10077;
    pub const STREAM_OFFLINE: u32 = 10118;
    pub const TOO_MANY_PENDING_ACKS: u32 = 10121;
    pub const DUPLICATE_IN_PROCESS: u32 = 10158;
    pub const TOO_MANY_REQUESTS: u32 = 10167;
}

/// An error in an answer of the server.
#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub(crate) struct Refusal {
    /// As in HTTP.
    #[serde(rename = "code")]
    pub status: u16,
    /// One of [`code`], or 0.
    #[serde(rename = "err_code")]
    pub code: u32,
    pub description: String,
}

impl Refusal {
    /// Whether the stream lacks a leader or is overloaded, so that a repeat may succeed.
    pub fn is_temporary(&self) -> bool {
        match self.code {
            code::CLUSTER_NOT_AVAILABLE
            | code::NOT_LEADER
            | code::STREAM_OFFLINE
            | code::TOO_MANY_REQUESTS => true,
            // Older servers give this status, without a code, for a leader that is overloaded.
            0 => self.status == 503,
            _ => false,
        }
    }

    /// Whether a stream has reached its "maximum bytes" or "maximum messages".
    pub fn is_for_room(&self) -> bool {
        self.code == code::STORE_FAILED && self.description.starts_with("maximum")
    }

    pub fn to(&self, action: impl fmt::Display) -> BridgeError {
        let Self { description, code, .. } = self;
        let message = format!("the server refused to {action}: {description} (error {code})");
        BridgeError::new(BridgeErrorKind::Refused, message)
    }
}

pub(crate) async fn ask<T: DeserializeOwned>(
    link: &Link,
    api: String,
    request: Value,
) -> Result<Result<T, Refusal>, BridgeError> {
    let no_jetstream = || {
        let message = "the server has no JetStream, which `publish` and `consume` need. Start it \
                       with `-js`, and enable JetStream for this account";
        BridgeError::new(BridgeErrorKind::NoJetStream, message)
    };
    let unreadable = |error| {
        BridgeError::new(
            BridgeErrorKind::Malformed,
            format_args!("the answer to `{api}` cannot be read: {error}"),
        )
    };
    let (heard, answer) = (link.heard(), link.jetstream.request(api.clone(), &request));
    let answer = tokio::select! {
        answer = tokio::time::timeout(link.settings.timeout, answer) => answer,
        // No answer comes on another connection, and the caller can ask again there.
        () = link.loses(heard.connection) => {
            let message = "the connection to the server was lost before its answer came";
            return Err(BridgeError::new(BridgeErrorKind::Disconnected, message));
        }
    };
    let answer: Value = match answer {
        Ok(Ok(answer)) => answer,
        Ok(Err(error)) if error.kind() == RequestErrorKind::NoResponders => {
            return Err(no_jetstream());
        }
        Ok(Err(error)) if error.kind() != RequestErrorKind::TimedOut => {
            return Err(BridgeError::new(BridgeErrorKind::Disconnected, error));
        }
        _ => return Err(link.unanswered(heard, Some(&format!("$JS.API.{api}")))),
    };
    match answer.get("error").map(Refusal::deserialize).transpose().map_err(unreadable)? {
        Some(Refusal { code: code::NOT_ENABLED | code::NOT_ENABLED_FOR_ACCOUNT, .. }) => {
            Err(no_jetstream())
        }
        Some(refusal) => Ok(Err(refusal)),
        None => serde_json::from_value(answer).map(Ok).map_err(unreadable),
    }
}

/// Like [`ask`], where any refusal is an error. `action` completes "the server refused to".
pub(crate) async fn demand<T: DeserializeOwned>(
    link: &Link,
    action: &str,
    api: String,
    request: Value,
) -> Result<T, BridgeError> {
    ask(link, api, request).await?.map_err(|refusal| refusal.to(action))
}

/// Which message of a subject.
pub(crate) enum Pick {
    Last,
    FirstFrom(u64),
}

pub(crate) async fn get_message(
    link: &Link,
    stream: &str,
    subject: &str,
    pick: Pick,
) -> Result<Option<StreamMessage>, BridgeError> {
    #[derive(Deserialize)]
    struct Found {
        message: RawMessage,
    }

    let request = match pick {
        Pick::Last => json!({"last_by_subj": subject}),
        Pick::FirstFrom(sequence) => json!({"next_by_subj": subject, "seq": sequence}),
    };
    match ask(link, format!("STREAM.MSG.GET.{stream}"), request).await? {
        Ok(Found { message }) => message
            .try_into()
            .map(Some)
            .map_err(|error| BridgeError::new(BridgeErrorKind::Malformed, error)),
        Err(Refusal { code: code::NO_MESSAGE_FOUND, .. }) => Ok(None),
        Err(refusal) => Err(refusal.to("read a stored message")),
    }
}

/// It succeeds too if another node was quicker.
pub(crate) async fn delete_message(
    link: &Link,
    stream: &str,
    sequence: u64,
) -> Result<(), BridgeError> {
    let request = json!({"seq": sequence, "no_erase": true});
    let Err(refusal) =
        ask::<IgnoredAny>(link, format!("STREAM.MSG.DELETE.{stream}"), request).await?
    else {
        return Ok(());
    };
    // The server has one code for all reasons, so look whether the message is there.
    match ask::<IgnoredAny>(link, format!("STREAM.MSG.GET.{stream}"), json!({"seq": sequence}))
        .await?
    {
        Err(Refusal { code: code::NO_MESSAGE_FOUND, .. }) => Ok(()),
        _ => Err(refusal.to("delete a stored message")),
    }
}

/// What the server answers to a message that it is to store.
#[derive(Debug, Deserialize)]
pub(crate) struct Receipt {
    pub error: Option<Refusal>,
    /// Only a number above 0 says that the message is stored. Servers from 2.10.14 to 2.10.29
    /// answer the repeat of a message that is not yet replicated with 0, and no error.
    #[serde(default)]
    pub seq: u64,
    #[serde(default)]
    pub duplicate: bool,
}
