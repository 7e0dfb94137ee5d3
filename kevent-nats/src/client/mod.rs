//! Options for the NATS client that suit a bridge.

mod crypto;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use async_nats::{ClientError, ConnectErrorKind, ConnectOptions, Event as ClientEvent};
use kevent_api::EventManager;

use crate::reporter::Reporter;
use crate::{BridgeError, BridgeErrorKind};

/// The client leaves a server after three of these without a word. Its own default is a minute.
const PING_INTERVAL: Duration = Duration::from_secs(3);

/// Options for the client of a bridge. Any client will do, but one with these options:
///
/// - leaves a server that has been silent for nine seconds, and connects to another;
/// - tells the manager's exception handler what only a client gets to know: the server's errors, such
///   as a refused permission, a reconnect that fails on TLS or a password, and dropped messages;
/// - fails with a clear error if the server wants TLS and the feature `tls` is off.
///
/// They have an [`event_callback`](ConnectOptions::event_callback), which one of yours would replace.
/// If you install a rustls `CryptoProvider` of your own, do so before this call.
///
/// ```no_run
/// # async fn run(manager: &dyn kevent_api::EventManager) -> Result<(), Box<dyn std::error::Error>> {
/// let client = kevent_nats::connect_options(manager)
///     .retry_on_initial_connect() // the service can start while the server is down
///     .connect("127.0.0.1:4222")
///     .await?;
/// # Ok(())
/// # }
/// ```
pub fn connect_options(manager: &dyn EventManager) -> ConnectOptions {
    crypto::ensure_provider();
    let observer =
        Arc::new(Observer { reporter: Reporter::new(manager), last_obstacle: Mutex::default() });
    ConnectOptions::new().ping_interval(PING_INTERVAL).event_callback(move |event| {
        observer.note(event);
        std::future::ready(())
    })
}

struct Observer {
    reporter: Reporter,
    /// Why the last try to connect has failed. The client tries again and again; one report is enough.
    last_obstacle: Mutex<Option<String>>,
}

impl Observer {
    fn note(&self, event: ClientEvent) {
        let replace_obstacle = |obstacle| {
            std::mem::replace(
                &mut *self.last_obstacle.lock().unwrap_or_else(PoisonError::into_inner),
                obstacle,
            )
        };
        let error = match event {
            ClientEvent::ServerError(_) => BridgeError::new(BridgeErrorKind::Refused, event),
            ClientEvent::SlowConsumer(_) => {
                let message = "the client has dropped a message. Raise its `subscription_capacity`";
                BridgeError::new(BridgeErrorKind::Dropped, message)
            }
            ClientEvent::ClientError(ClientError::Other(text)) => {
                let refusal = crypto::take_refusal().map(String::from);
                let Some(obstacle) = refusal.or(will_last(&text).then_some(text)) else { return };
                if replace_obstacle(Some(obstacle.clone())).is_some_and(|last| last == obstacle) {
                    return;
                }
                BridgeError::new(
                    BridgeErrorKind::Refused,
                    format_args!("the client cannot connect: {obstacle}"),
                )
            }
            ClientEvent::Connected => return drop(replace_obstacle(None)),
            _ => return,
        };
        self.reporter.report(error);
    }
}

/// Whether waiting will not mend this error. The client gives only its text.
fn will_last(obstacle: &str) -> bool {
    use ConnectErrorKind::{Authentication, AuthorizationViolation, Tls};
    [Authentication, AuthorizationViolation, Tls]
        .iter()
        .any(|kind| obstacle.starts_with(&kind.to_string()))
}
