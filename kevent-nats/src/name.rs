//! The names that users give, and those that follow from them on the server.

use std::sync::Arc;

use async_nats::Subject;

use crate::BridgeError;
use crate::error::setup;
use crate::wire::attributes::fault_of_value;

const DEAD_LETTER: &str = "dead-letter";

/// The name of an event, under the prefix of its bridge.
#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub subject: Subject,
    prefix_length: usize,
    /// `None` if the name is the type.
    event_type: Option<Arc<str>>,
}

impl Name {
    pub fn new(prefix: &str, name: &str, event_type: Option<&str>) -> Result<Self, BridgeError> {
        check("name", name, true)?;
        if name.split('.').next() == Some(DEAD_LETTER) {
            let message =
                format!("the name {name:?} is among those of dead letters. Choose another");
            return Err(setup(message));
        }
        if let Some(text) = event_type.filter(|it| it.is_empty() || fault_of_value(it).is_some()) {
            let message = format!("the type {text:?} is empty, or has a control character");
            return Err(setup(message));
        }
        let subject = format!("{prefix}.{name}").into();
        Ok(Self { subject, prefix_length: prefix.len(), event_type: event_type.map(Arc::from) })
    }

    /// The name as the user gave it, without the prefix.
    pub fn as_str(&self) -> &str {
        &self.subject[self.prefix_length + 1..]
    }

    /// The `type` of its documents.
    pub fn event_type(&self) -> &str {
        self.event_type.as_deref().unwrap_or(self.as_str())
    }

    fn prefix(&self) -> &str {
        &self.subject[..self.prefix_length]
    }

    pub fn consumer(&self, group: &str) -> String {
        format!("{group}~{}", without_dots(&self.subject))
    }

    pub fn dead_letter(&self, group: &str) -> Subject {
        format!("{}.{DEAD_LETTER}.{group}.{}", self.prefix(), self.as_str()).into()
    }

    /// What the subjects of a group's notes begin with. No group has a tilde, so a note is never
    /// taken for a dead letter.
    pub fn notes(&self, group: &str) -> String {
        format!("{}.{DEAD_LETTER}.~note.{group}.{}", self.prefix(), self.as_str())
    }

    /// What all dead letters of its prefix begin with.
    pub fn dead_letters(&self) -> String {
        format!("{}.{DEAD_LETTER}", self.prefix())
    }
}

/// Streams and consumers can have no dots. No name has a tilde, so different ones stay different.
pub(crate) fn without_dots(subject: &str) -> String {
    subject.replace('.', "~")
}

pub(crate) fn check(role: &str, name: &str, may_have_dots: bool) -> Result<(), BridgeError> {
    let is_word = |word: &str| {
        !word.is_empty() && word.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it))
    };
    if name.len() <= 80 && if may_have_dots { name.split('.').all(is_word) } else { is_word(name) }
    {
        return Ok(());
    }
    let dots = if may_have_dots { ", with single dots between words" } else { "" };
    let message = format!(
        "the {role} {name:?} is not allowed. Use 1 to 80 ASCII letters, digits, `-` and `_`{dots}: \
         no wildcards and no spaces"
    );
    Err(setup(message))
}
