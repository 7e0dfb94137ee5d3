//! What a handler can know of an event that has arrived.

use std::borrow::Cow;

/// Where an event that has arrived comes from. It is lent to the handlers.
///
/// ```
/// # use kevent_api::prelude::*;
/// # use kevent_nats::Origin;
/// # #[derive(Debug, Event)] struct Refund;
/// # struct Billing;
/// #[listener]
/// impl Billing {
///     #[register]
///     fn refund(_: &Refund, #[inject(lent)] origin: Option<&Origin>) {
///         // `None` for an event of this process.
///         println!("attempt {:?}", origin.map(Origin::attempt));
///     }
/// }
/// ```
#[derive(Clone, Debug, Eq)]
pub struct Origin {
    id: String,
    source: String,
    attempt: u32,
    /// All but `id` and `source`.
    attributes: Vec<(Cow<'static, str>, String)>,
}

impl Origin {
    /// For tests, which can lend it with `dispatch_in`.
    pub fn new(id: impl Into<String>, source: impl Into<String>, attempt: u32) -> Self {
        Self { id: id.into(), source: source.into(), attempt, attributes: Vec::new() }
    }

    /// For tests: the same with one more [`attribute`](Self::attribute).
    #[must_use]
    pub fn with_attribute(
        mut self,
        name: impl Into<Cow<'static, str>>,
        value: impl Into<String>,
    ) -> Self {
        self.attributes.push((name.into(), value.into()));
        self
    }

    /// The same in each attempt. With the source, it tells one event from every other.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Who sent it, by its own account.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// Any CloudEvents attribute of the event, such as `time`, `type` or `traceparent`. A number or a
    /// boolean is given as text.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        match name {
            "id" => Some(&self.id),
            "source" => Some(&self.source),
            _ => self.attributes.iter().rfind(|(own, _)| own == name).map(|(_, value)| &**value),
        }
    }

    /// Which attempt of this group it is, from 1 on. Each delivery by the server is one, unless a
    /// node that was shutting down has handed the event back.
    pub fn attempt(&self) -> u32 {
        self.attempt
    }
}

/// Two are equal if they stand for the same attempt at the same event.
impl PartialEq for Origin {
    fn eq(&self, other: &Self) -> bool {
        (&self.id, &self.source, self.attempt) == (&other.id, &other.source, other.attempt)
    }
}
