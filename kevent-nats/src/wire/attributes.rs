//! The attributes that a user gives to a document, checked as CloudEvents demands.

use std::fmt::Display;

use super::limits::malformed;
use crate::BridgeError;

/// The attributes that the bridge writes itself.
const RESERVED: [&str; 6] = ["specversion", "source", "type", "time", "datacontenttype", "data"];

/// An id travels in a header too, and the server remembers it for minutes.
const LONGEST_ID: usize = 256;

/// The id and the further attributes of one event that leaves. The closure of
/// [`publish_with`](crate::NatsBridgeBuilder::publish_with) or
/// [`broadcast_with`](crate::NatsBridgeBuilder::broadcast_with) sets them.
///
/// If a name or a value is not allowed, the event does not leave, and its dispatch fails with
/// [`Malformed`](crate::BridgeErrorKind::Malformed). No value may have control characters.
#[derive(Debug)]
pub struct Attributes {
    pub(super) id: Option<String>,
    pub(super) others: Vec<(String, String)>,
    /// The first mistake.
    pub(super) error: Option<BridgeError>,
}

impl Attributes {
    pub(crate) fn new() -> Self {
        Self { id: None, others: Vec::new(), error: None }
    }

    /// Replaces the id that the bridge would make up. It has 1 to 256 bytes.
    ///
    /// The server stores only one of the events that a name gets with the same id within two minutes.
    /// So with an id such as the order's number, dispatching again after a failure is safe.
    pub fn set_id(&mut self, id: impl Display) -> &mut Self {
        let id = id.to_string();
        let fault = match id.len() {
            0 => Some("it is empty"),
            1..=LONGEST_ID => fault_of_value(&id),
            _ => Some("it is longer than 256 bytes"),
        };
        self.note("id", fault);
        self.id = Some(id);
        self
    }

    /// Sets an attribute, such as `traceparent` or `tenant`. A name has only `a` to `z` and digits.
    pub fn set(&mut self, name: &str, value: impl Display) -> &mut Self {
        let value = value.to_string();
        let is_allowed = |letter: u8| letter.is_ascii_lowercase() || letter.is_ascii_digit();
        let fault = match name {
            _ if name.is_empty() || !name.bytes().all(is_allowed) => {
                Some("a name has only lower-case ASCII letters and digits")
            }
            "id" => Some("that is set with `set_id`"),
            _ if RESERVED.contains(&name) => Some("that is the bridge's own. Choose another name"),
            "subject" | "dataschema" if value.is_empty() => Some("it is empty"),
            _ => fault_of_value(&value),
        };
        self.note(name, fault);
        self.others.retain(|(earlier, _)| earlier != name);
        self.others.push((name.into(), value));
        self
    }

    fn note(&mut self, name: &str, fault: Option<&str>) {
        let error =
            |fault| malformed(format_args!("its attribute {name:?} is not allowed: {fault}"));
        self.error = self.error.take().or(fault.map(error));
    }
}

/// Why CloudEvents forbids this string, if it does.
pub(crate) fn fault_of_value(value: &str) -> Option<&'static str> {
    let is_noncharacter = |it: u32| (0xFDD0..=0xFDEF).contains(&it) || it & 0xFFFE == 0xFFFE;
    let is_forbidden = |letter: char| letter.is_control() || is_noncharacter(letter.into());
    value.contains(is_forbidden).then_some("it has a control character or a noncharacter")
}
