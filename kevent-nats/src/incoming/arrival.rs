//! From a payload that has arrived to the handlers of its event.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use kevent_api::backend::receive;
use kevent_api::prelude::*;
use serde::de::DeserializeOwned;
use tracing::Instrument;

use crate::error::excerpt;
use crate::link::Link;
use crate::name::Name;
use crate::wire::read::{Received, read};
use crate::{BridgeError, BridgeErrorKind};

/// What came of one payload.
pub(crate) enum Arrival {
    Handled,
    /// No further attempt could do better.
    Unreadable(BridgeError),
    /// With the reason. The exception handler has heard of any failure.
    Unhandled(String),
    /// The same, and a handler has said that its failure is permanent.
    Hopeless(String),
    /// The manager is stopping or closed.
    TooLate,
}

/// [`deliver`] for one type of event. Its last argument is the attempt.
pub(crate) type Deliver =
    for<'a> fn(&'a Link, &'a Name, &'a Received, u32) -> BoxFuture<'a, Arrival>;

pub(crate) fn deliverer<E: Dispatchable + DeserializeOwned>() -> Deliver {
    |link, name, message, attempt| Box::pin(deliver::<E>(link, name, message, attempt))
}

async fn deliver<E: Dispatchable + DeserializeOwned>(
    link: &Link,
    name: &Name,
    message: &Received,
    attempt: u32,
) -> Arrival {
    let arrive = async {
        let Some(manager) = link.manager.upgrade() else { return Arrival::TooLate };
        let (event, origin) = match read::<E>(message, name, link.settings.max_payload, attempt) {
            Ok(read) => read,
            Err(error) => return Arrival::Unreadable(error),
        };
        let span = link
            .settings
            .make_span
            .as_ref()
            .map_or_else(tracing::Span::none, |make| make.0(&origin));
        let dispatch = async { receive(&*manager, &origin, event).await };
        judge(dispatch.instrument(span).await, &*manager)
    };
    AssertUnwindSafe(arrive).catch_unwind().await.unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| panic.downcast_ref().copied()).unwrap_or_default();
        let message = format!(
            "reading the event, making its span or dropping it panicked: {}",
            excerpt(text)
        );
        Arrival::Unreadable(BridgeError::new(BridgeErrorKind::Malformed, message))
    })
}

fn judge<E>(dispatched: Dispatched<E>, manager: &dyn EventManager) -> Arrival {
    let is_closed = |failure: &Failure| failure.kind() == FailureKind::Closed;
    if dispatched.failures().iter().any(is_closed) && manager.is_stopping() {
        Arrival::TooLate
    } else if let Some(failure) = dispatched.failures().iter().find(|it| it.is_permanent()) {
        Arrival::Hopeless(excerpt(failure))
    } else if dispatched.is_dead() {
        Arrival::Unhandled(format!("no handler takes `{}`", std::any::type_name::<E>()))
    } else if dispatched.skipped() > 0 {
        Arrival::Unhandled(
            "an `exclusive` handler was busy. Use `.max_in_flight(1)`, or a mailbox".into(),
        )
    } else {
        dispatched
            .into_result()
            .map_or_else(|error| Arrival::Unhandled(excerpt(error)), |_| Arrival::Handled)
    }
}

tokio::task_local! {
    static DELIVERING: Arc<Link>;
}

/// Marks work that calls handlers, and that the shutdown of this bridge waits for.
pub(crate) async fn delivering(link: Arc<Link>, work: impl Future<Output = ()>) {
    DELIVERING.scope(link, work).await;
}

/// Whether the caller is such work. `link` is only compared.
pub(crate) fn is_delivering(link: *const Link) -> bool {
    DELIVERING.try_with(|it| Arc::as_ptr(it) == link).unwrap_or(false)
}
