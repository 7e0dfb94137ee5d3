//! What went wrong in a dispatch.

use alloc::borrow::Cow;
use alloc::boxed::Box;
use alloc::string::String;
use alloc::sync::Arc;
use core::error::Error;
use core::fmt;

/// Why a handler or a dispatch failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FailureKind {
    /// The handler returned `Err`.
    Error,
    /// The handler panicked, or other code of yours that the manager ran for it: a filter, a
    /// provider, a `Clone` or a `Drop`.
    Panic,
    /// The wait for a listener's lock, or for the end of a call in a mailbox, could never end.
    Reentrant,
    /// Dispatches are nested too deeply.
    TooDeep,
    /// The manager is closed or takes no new work, or the listener is gone.
    Closed,
    /// The handler runs under `dispatch_async` only.
    NeedsWaiting,
    /// A limit on background tasks, queued events or posts is reached.
    Overloaded,
    /// The handler is bound to another thread, and no copy of the event can serve it.
    WrongThread,
    /// No executor ran the handler's background work to its end.
    NoExecutor,
    /// The handler takes a value that was not lent to it, or one type was lent twice.
    NotLent,
    /// The call needs a copy of an event that is not `Clone`, or an option that the manager lacks.
    Unsupported,
}

enum Detail {
    Source(Box<dyn Error + Send + Sync>),
    Text(Cow<'static, str>),
}

/// Wraps an error that no retry can mend.
///
/// The mark is a link in the chain of sources, because that chain is all that can be seen of an
/// error once it is inside another, such as an `anyhow::Error`.
#[derive(Debug)]
struct Permanent(Box<dyn Error + Send + Sync>);

impl fmt::Display for Permanent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Error for Permanent {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&*self.0)
    }
}

/// The error of one handler call, before the manager adds who failed on what.
///
/// Handlers return their own error types; invokers and managers deal in this one.
// Boxed, so that a `HandlerResult` fits in one register.
pub struct HandlerError(Box<(FailureKind, Detail)>);

impl HandlerError {
    /// An error of the kind [`FailureKind::Error`].
    #[cold]
    pub fn new(error: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self(Box::new((FailureKind::Error, Detail::Source(error.into()))))
    }

    /// An error that no retry can mend, such as a card that has expired.
    ///
    /// [`Failure::is_permanent`] tells it from others. Whatever retries events, as the NATS bridge
    /// does, gives this one up at once.
    ///
    /// ```
    /// # use kevent_api::prelude::*;
    /// # #[derive(Debug, Event)] struct Charge;
    /// # let manager = kevent_manager::DefaultEventManager::new();
    /// manager.on(|_: &Charge| Err(HandlerError::permanent("the card has expired")))?;
    /// assert!(manager.dispatch(Charge).failures()[0].is_permanent());
    /// # Ok::<(), RegisterError>(())
    /// ```
    #[cold]
    pub fn permanent(error: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self::new(Permanent(error.into()))
    }

    /// An error of any kind. The message should name the cause and the way out.
    #[cold]
    pub fn of_kind(kind: FailureKind, message: impl Into<Cow<'static, str>>) -> Self {
        Self(Box::new((kind, Detail::Text(message.into()))))
    }

    /// The error for an async handler that must be awaited, where nobody waits.
    pub fn needs_waiting() -> Self {
        Self::of_kind(
            FailureKind::NeedsWaiting,
            "it must be awaited, and this dispatch does not wait. Call `dispatch_async`, or write \
             it as `fn h(&self, e: &mut E) -> impl Future<Output = ()> + use<>` without `awaited`",
        )
    }

    /// The error for a dispatch on a closed manager.
    pub fn closed() -> Self {
        Self::of_kind(
            FailureKind::Closed,
            "the manager is closed. Dispatch before `close()` or `shutdown()`, or build a new manager",
        )
    }

    /// The error for a call that could never get the lock of its listener.
    pub fn reentrant() -> Self {
        Self::of_kind(
            FailureKind::Reentrant,
            "its listener has `&mut self` handlers and is locked by a call that waits for this \
             one. Use `post` instead of `dispatch`, to deliver the event once that call has ended. \
             From `with` or `with_mut`, send it after that has returned",
        )
    }

    /// Why the call failed.
    pub fn kind(&self) -> FailureKind {
        self.0.0
    }
}

impl fmt::Display for HandlerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0.1 {
            Detail::Source(error) => error.fmt(f),
            Detail::Text(text) => f.write_str(text),
        }
    }
}

impl fmt::Debug for HandlerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}({self})", self.kind())
    }
}

impl Error for HandlerError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match &self.0.1 {
            Detail::Source(error) => Some(&**error),
            Detail::Text(_) => None,
        }
    }
}

/// A handler call, or a whole dispatch, that failed.
///
/// It goes to the caller's [`Dispatched`](crate::Dispatched) and to the manager's exception
/// handler. [`source`](Error::source) gives the error that the handler returned.
///
/// ```
/// # use kevent_api::prelude::*;
/// # #[derive(Debug, Event)] struct Save;
/// # let manager = kevent_manager::DefaultEventManager::new();
/// manager.on_with(EventConfiguration::new().name("disk"), |_: &Save| Err("full"))?;
///
/// let dispatched = manager.dispatch(Save);
/// let failure = &dispatched.failures()[0];
/// assert_eq!((failure.handler(), failure.kind()), ("disk", FailureKind::Error));
/// # Ok::<(), RegisterError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Failure {
    handler: Option<String>,
    event_type: &'static str,
    error: Arc<HandlerError>,
}

impl Failure {
    /// The failure of one handler.
    pub fn new(handler: &str, event_type: &'static str, error: HandlerError) -> Self {
        Self { handler: Some(handler.into()), ..Self::of_dispatch(event_type, error) }
    }

    /// The failure of a dispatch as a whole.
    pub fn of_dispatch(event_type: &'static str, error: HandlerError) -> Self {
        Self { handler: None, event_type, error: Arc::new(error) }
    }

    /// The handler's name. Empty if the dispatch as a whole failed.
    pub fn handler(&self) -> &str {
        self.handler.as_deref().unwrap_or_default()
    }

    /// The full name of the event's type.
    pub fn event_type(&self) -> &'static str {
        self.event_type
    }

    /// Why it failed.
    pub fn kind(&self) -> FailureKind {
        self.error.kind()
    }

    /// Whether the handler's error, or one of its sources, was made with
    /// [`HandlerError::permanent`].
    pub fn is_permanent(&self) -> bool {
        self.sources().any(<dyn Error>::is::<Permanent>)
    }

    /// The handler's error, its source, and so on.
    fn sources(&self) -> impl Iterator<Item = &(dyn Error + 'static)> {
        core::iter::successors(self.error.source(), |error| (*error).source())
    }

    /// The text of the panic, if it was one.
    pub fn panic_message(&self) -> Option<&str> {
        match &*self.error.0 {
            (FailureKind::Panic, Detail::Text(text)) => Some(text),
            _ => None,
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { handler, event_type, error } = self;
        let verb = if self.kind() == FailureKind::Panic { "panicked" } else { "failed" };
        match handler {
            Some(handler) => write!(f, "handler `{handler}` {verb} on `{event_type}`: {error}"),
            None => write!(f, "the dispatch of `{event_type}` {verb}: {error}"),
        }
    }
}

impl Error for Failure {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        // The user's own error is what callers downcast, so the wrappers of the mark are left out.
        let is_mark = |error: &(dyn Error + 'static)| error.is::<Permanent>();
        self.sources().find(|error| {
            !(is_mark(*error) || error.is::<HandlerError>() && error.source().is_some_and(is_mark))
        })
    }
}
