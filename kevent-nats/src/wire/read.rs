//! From a message to its event. In CloudEvents' *structured mode* the payload is a whole document.
//! In *binary mode* the attributes are headers that begin with `ce-`, and the payload is the data.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::Display;

use async_nats::HeaderMap;
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;

use super::limits::{check_limits, malformed};
use super::origin::Origin;
use crate::BridgeError;
use crate::name::Name;

/// A message, as the server has delivered it.
#[derive(Clone, Debug)]
pub(crate) struct Received {
    pub payload: Bytes,
    pub headers: Option<HeaderMap>,
}

impl From<async_nats::Message> for Received {
    fn from(async_nats::Message { payload, headers, .. }: async_nats::Message) -> Self {
        Self { payload, headers }
    }
}

impl Received {
    /// Each header's name and value.
    pub fn header_lines(&self) -> impl Iterator<Item = (&str, &str)> {
        self.headers.iter().flat_map(header_lines)
    }

    pub fn size(&self) -> usize {
        self.payload.len() + self.headers.as_ref().map_or(0, header_bytes)
    }

    pub fn is_binary(&self) -> bool {
        let says_structured = |content_type: &str| {
            content_type.to_ascii_lowercase().starts_with("application/cloudevents")
        };
        self.header("ce-specversion").is_some()
            && !self.header("content-type").is_some_and(says_structured)
    }

    pub fn header(&self, wanted: &str) -> Option<&str> {
        self.header_lines()
            .find(|(name, _)| name.eq_ignore_ascii_case(wanted))
            .map(|(_, value)| value)
    }
}

/// As they are sent.
pub(crate) fn header_bytes(headers: &HeaderMap) -> usize {
    let lines =
        header_lines(headers).map(|(name, value)| name.len() + value.len() + ": \r\n".len());
    "NATS/1.0\r\n\r\n".len() + lines.sum::<usize>()
}

fn header_lines(headers: &HeaderMap) -> impl Iterator<Item = (&str, &str)> {
    headers
        .iter()
        .flat_map(|(name, values)| values.iter().map(move |it| (name.as_ref(), it.as_str())))
}

#[derive(Deserialize)]
struct Document<E> {
    specversion: String,
    id: String,
    source: String,
    #[serde(rename = "type")]
    event_type: String,
    data: Option<E>,
    data_base64: Option<String>,
    /// Nearly every document has these two, and `others` is a slow way to read them.
    time: Option<Value>,
    datacontenttype: Option<Value>,
    #[serde(flatten)]
    others: BTreeMap<String, Value>,
}

impl<E> Document<E> {
    fn check(&self, name: &Name) -> Result<(), BridgeError> {
        if self.specversion != "1.0" {
            Err(malformed(format_args!("its `specversion` is {:?}, not \"1.0\"", self.specversion)))
        } else if self.id.is_empty() || self.source.is_empty() {
            Err(malformed("its `id` or its `source` is empty"))
        } else if self.event_type != name.event_type() && self.event_type != name.as_str() {
            let (expected, found) = (name.event_type(), &self.event_type);
            Err(malformed(format_args!(
                "its `type` must be {expected:?}, and is {found:?}. If that is meant, say so with `.event_type(..)`"
            )))
        } else {
            Ok(())
        }
    }

    fn into_origin(self, attempt: u32) -> Origin {
        let origin = Origin::new(self.id, self.source, attempt)
            .with_attribute("specversion", self.specversion)
            .with_attribute("type", self.event_type);
        let usual = [("time", self.time), ("datacontenttype", self.datacontenttype)];
        let usual =
            usual.into_iter().filter_map(|(name, value)| Some((Cow::Borrowed(name), value?)));
        let others = self.others.into_iter().map(|(name, value)| (Cow::Owned(name), value));
        usual.chain(others).fold(origin, |origin, (name, value)| match value {
            Value::Null => origin,
            Value::String(text) => origin.with_attribute(name, text),
            other => origin.with_attribute(name, other.to_string()),
        })
    }
}

pub(crate) fn read<E: DeserializeOwned>(
    message: &Received,
    name: &Name,
    max_payload: usize,
    attempt: u32,
) -> Result<(E, Origin), BridgeError> {
    check_limits(&message.payload, max_payload)?;
    let is_binary = message.is_binary();
    let mut document =
        if is_binary { from_headers(message)? } else { from_payload(&message.payload, name)? };
    document.check(name)?;
    let event = match (document.data.take(), &document.data_base64) {
        (Some(event), _) => event,
        (None, Some(text)) => {
            let data = BASE64_STANDARD.decode(text).map_err(unfit::<E>)?;
            check_limits(&data, max_payload)?;
            from_data(&data)?
        }
        (None, None) => from_data(if is_binary { &message.payload } else { &[] })?,
    };
    Ok((event, document.into_origin(attempt)))
}

/// Programs on Windows often put a byte-order mark before their JSON.
fn without_mark(json: &[u8]) -> &[u8] {
    json.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(json)
}

/// An event without fields needs no data.
fn from_data<E: DeserializeOwned>(json: &[u8]) -> Result<E, BridgeError> {
    match without_mark(json) {
        [] => serde_json::from_str("null").or_else(|_| serde_json::from_str("{}")),
        json => serde_json::from_slice(json),
    }
    .map_err(unfit::<E>)
}

fn from_payload<E: DeserializeOwned>(
    payload: &[u8],
    name: &Name,
) -> Result<Document<E>, BridgeError> {
    let no_document =
        |why: &dyn Display| malformed(format_args!("it is no CloudEvents document: {why}"));
    let json = without_mark(payload);
    // serde would fill a struct from an array too.
    if !json.trim_ascii_start().starts_with(b"{") {
        return Err(no_document(&"expected a JSON object"));
    }
    serde_json::from_slice(json).or_else(|error| {
        // A fault outside the data explains more.
        let outside = serde_json::from_slice::<Document<IgnoredAny>>(json);
        outside.map_err(|error| no_document(&error))?.check(name)?;
        Err(unfit::<E>(error))
    })
}

/// The result has no data.
fn from_headers<E>(message: &Received) -> Result<Document<E>, BridgeError> {
    let attribute = |(name, value): (&str, &str)| {
        let name = name.to_ascii_lowercase();
        match name.strip_prefix("ce-") {
            Some(name) => Some((name.to_owned(), decode(value))),
            None => (name == "content-type").then(|| ("datacontenttype".into(), value.into())),
        }
    };
    let mut attributes: BTreeMap<String, String> =
        message.header_lines().filter_map(attribute).collect();
    let mut take = |name| {
        let missing =
            || malformed(format_args!("it is in binary mode, and lacks the header `ce-{name}`"));
        attributes.remove(name).ok_or_else(missing)
    };
    Ok(Document {
        specversion: take("specversion")?,
        id: take("id")?,
        source: take("source")?,
        event_type: take("type")?,
        data: None,
        data_base64: None,
        time: None,
        datacontenttype: None,
        others: attributes.into_iter().map(|(name, value)| (name, value.into())).collect(),
    })
}

/// A header's value may be quoted and percent-encoded. Not every sender encodes, so a value that
/// cannot be decoded is taken as it is.
fn decode(value: &str) -> String {
    let unquoted =
        value.starts_with('"').then(|| serde_json::from_str::<String>(value).ok()).flatten();
    let value = unquoted.as_deref().unwrap_or(value);
    percent_decode_str(value).decode_utf8().map_or_else(|_| value.into(), Cow::into_owned)
}

fn unfit<E>(why: impl Display) -> BridgeError {
    malformed(format_args!("its data does not fit `{}`: {why}", std::any::type_name::<E>()))
}
