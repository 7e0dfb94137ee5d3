//! What can go wrong on a bridge.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

use kevent_api::HandlerError;

/// Why a bridge could not be attached, or an event did not cross.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BridgeErrorKind {
    /// A name or a setting is not allowed, or the manager or the runtime cannot serve a bridge.
    Setup,
    /// The server has no JetStream.
    NoJetStream,
    /// The server refused.
    Refused,
    /// The server did not answer in time. It is silent too where a permission is missing.
    TimedOut,
    /// The connection is lost.
    Disconnected,
    /// An event cannot be serialised, or a payload is not the expected document.
    Malformed,
    /// A document is too large, or nested too deeply.
    TooLarge,
    /// A stored event went to the dead-letter subject.
    DeadLettered,
    /// Events were dropped: a node was too slow for its broadcasts, or it ended too early.
    Dropped,
    /// A stream or a group's consumer has vanished from the server. The bridge has made it anew.
    Deleted,
}

/// An error of a bridge. [`attach`](crate::NatsBridgeBuilder::attach) returns one; later ones are the
/// [`source`](Error::source) of a [`Failure`](kevent_api::Failure).
#[derive(Clone)]
pub struct BridgeError {
    kind: BridgeErrorKind,
    subject: Option<String>,
    message: String,
    unsent: Option<Arc<UnsentEvent>>,
}

struct UnsentEvent {
    id: String,
    document: String,
}

impl BridgeError {
    pub(crate) fn new(kind: BridgeErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, subject: None, message: message.to_string(), unsent: None }
    }

    pub(crate) fn on(self, subject: &str) -> Self {
        Self { subject: Some(subject.into()), ..self }
    }

    /// Says which event has not left.
    pub(crate) fn about(self, id: &str, document: &[u8]) -> Self {
        let (id, document) = (id.into(), String::from_utf8_lossy(document).into_owned());
        Self { unsent: Some(Arc::new(UnsentEvent { id, document })), ..self }
    }

    /// Its text, without the subject and the event.
    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    /// Whether the server has said nothing, as opposed to "no".
    pub(crate) fn is_outage(&self) -> bool {
        matches!(self.kind, BridgeErrorKind::Disconnected | BridgeErrorKind::TimedOut)
    }

    pub(crate) fn into_handler_error(self) -> HandlerError {
        HandlerError::new(self)
    }

    /// What happened.
    pub fn kind(&self) -> BridgeErrorKind {
        self.kind
    }

    /// The subject that it concerns, if it is about one.
    pub fn subject(&self) -> Option<&str> {
        self.subject.as_deref()
    }

    /// The id of the event that has not left, if the error is about one.
    pub fn event_id(&self) -> Option<&str> {
        self.unsent.as_ref().map(|event| &*event.id)
    }

    /// The whole CloudEvents document of that event. An exception handler can keep it, for example
    /// in a file, and any client can publish it to the [`subject`](Self::subject) later.
    pub fn document(&self) -> Option<&str> {
        self.unsent.as_ref().map(|event| &*event.document)
    }
}

impl fmt::Display for BridgeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(subject) = &self.subject {
            write!(f, "`{subject}`: ")?;
        }
        f.write_str(&self.message)?;
        self.event_id().map_or(Ok(()), |id| write!(f, " (event `{id}`)"))
    }
}

/// Shows the message, because that is what `unwrap` and a `?` in `main` print.
impl fmt::Debug for BridgeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}({self})", self.kind)
    }
}

impl Error for BridgeError {}

pub(crate) fn setup(why: impl fmt::Display) -> BridgeError {
    BridgeError::new(BridgeErrorKind::Setup, why)
}

/// The start of a text from outside, on one line, fit for a log or a header.
pub(crate) fn excerpt(text: impl fmt::Display) -> String {
    const LENGTH: usize = 500;
    let text = text.to_string();
    let mut letters = text.chars().map(|it| if it.is_control() { ' ' } else { it });
    let start: String = letters.by_ref().take(LENGTH).collect();
    if letters.next().is_some() { start + "..." } else { start }
}
