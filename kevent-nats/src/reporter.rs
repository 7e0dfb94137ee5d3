//! Errors that no caller waits for reach the manager's exception handler.

use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering};

use kevent_api::WeakManager;
use kevent_api::prelude::*;

use crate::BridgeError;

/// Its handler fails with the error, which so takes the way of every other failure.
#[derive(Debug, Dispatchable)]
struct Trouble {
    error: BridgeError,
    /// A manager may have several, and each has a handler.
    reporter: usize,
    is_heard: bool,
}

/// A closed manager has called no handler.
impl Drop for Trouble {
    fn drop(&mut self) {
        match &self.error {
            _ if self.is_heard => {}
            error if log::max_level() >= log::Level::Error => {
                log::error!(target: "kevent_nats", "{error}");
                // A document may hold private data, so it is not in a log that is usually on.
                if let Some(document) = error.document() {
                    log::debug!(target: "kevent_nats", "the event that has not left: {document}");
                }
            }
            error => _ = writeln!(std::io::stderr(), "kevent-nats: {error}"),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Reporter {
    id: usize,
    manager: WeakManager,
    _handler: Option<RegistrationGuard>,
}

impl Reporter {
    pub fn new(manager: &dyn EventManager) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let id = COUNT.fetch_add(1, Ordering::Relaxed);
        let fail = move |trouble: &mut Trouble| {
            if trouble.reporter != id {
                return Ok(());
            }
            trouble.is_heard = true;
            Err(trouble.error.clone())
        };
        let handler = manager.on_with(EventConfiguration::new().name("nats"), fail);
        Self { id, manager: manager.downgrade(), _handler: handler.ok().map(|it| it.guard()) }
    }

    pub fn report(&self, error: BridgeError) {
        let trouble = Trouble { error, reporter: self.id, is_heard: false };
        if let Some(manager) = self.manager.upgrade() {
            manager.post(trouble);
        }
    }
}

#[cfg(test)]
mod tests {
    use kevent_manager::{DefaultEventManager, Invocation, ListenerInvoker};

    use super::*;
    use crate::BridgeErrorKind;

    #[test]
    fn an_invoker_that_retries_swallows_no_report() {
        struct Twice;
        impl ListenerInvoker for Twice {
            fn invoke(&self, call: &mut Invocation<'_>) -> HandlerResult {
                call.proceed().or_else(|_| call.proceed())
            }
        }
        let (tell, told) = std::sync::mpsc::channel();
        let builder = DefaultEventManager::builder().invoker(Twice);
        let manager =
            builder.exception_handler(move |it| _ = tell.send(it.to_string())).build().unwrap();
        Reporter::new(&manager).report(BridgeError::new(BridgeErrorKind::Dropped, "lost"));
        assert!(told.try_recv().unwrap().ends_with("lost"));
    }
}
