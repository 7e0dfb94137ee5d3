//! A scope of any manager.

use alloc::boxed::Box;
use alloc::sync::{Arc, Weak};
use alloc::vec::Vec;
use core::fmt;

use super::{Capability, Draining, Identity, OnClose, Registrar, Submission, Ticket};
use crate::RegisterError;
use crate::handler::Handler;
use crate::inject::Provider;

/// A manager's side of a [`Scope`]. Dropping it must close it.
pub trait OpenScope: Registrar + Send + Sync {
    /// Removes what it and its children registered, and refuses more.
    fn close(&self);

    /// Begins [`Scope::drain`]. The default suits a manager that queues no events.
    fn drain(&self) -> Draining {
        self.close();
        Box::pin(async {})
    }
}

/// A group of registrations and waiters that end together. From `scope()` on a
/// `dyn EventManager`. It registers as a manager does, and borrows nothing.
///
/// Closing or dropping it removes what it and its child scopes registered, and nothing else.
#[must_use = "dropping a scope removes what it registered"]
pub struct Scope(Box<dyn OpenScope>);

impl Scope {
    pub(super) fn within(parent: &dyn Registrar) -> Self {
        Self(parent.open_scope().unwrap_or_else(|| Box::new(Refusing(parent.providers().to_vec()))))
    }

    /// Removes what this scope and its children registered. Registering is an error afterwards.
    pub fn close(&self) {
        self.0.close();
    }

    /// [Drains](crate::Registration::drain) all listeners of this scope and its children at once,
    /// and then closes the scope.
    ///
    /// The listeners no longer hear each other either, so drain the stages of a pipeline one by
    /// one, from the first to the last. The drain goes on even if the future is dropped. If one of
    /// these listeners awaits it, the future ends early, and the scope closes after that call.
    pub fn drain(&self) -> impl Future<Output = ()> + Send + use<> {
        self.0.drain()
    }

    /// Opens a child scope, which ends with this one at the latest.
    pub fn scope(&self) -> Self {
        Self::within(self)
    }

    crate::backend::waiting_calls!(|this| this);
}

impl Registrar for Scope {
    fn providers(&self) -> &[Provider] {
        self.0.providers()
    }

    fn attach(&self, submission: Submission) -> Result<Weak<dyn Ticket>, RegisterError> {
        self.0.attach(submission)
    }

    fn attach_all(&self, all: Vec<Submission>) -> Result<Vec<Weak<dyn Ticket>>, RegisterError> {
        self.0.attach_all(all)
    }

    fn attach_waiter(
        &self,
        waiter: Submission,
        end: OnClose,
    ) -> Result<Weak<dyn Ticket>, RegisterError> {
        self.0.attach_waiter(waiter, end)
    }

    fn has_capability(&self, capability: Capability) -> bool {
        self.0.has_capability(capability)
    }

    fn open_scope(&self) -> Option<Box<dyn OpenScope>> {
        self.0.open_scope()
    }

    fn find(&self, identity: Identity) -> Option<Arc<dyn Ticket>> {
        self.0.find(identity)
    }

    fn is_closed(&self) -> bool {
        self.0.is_closed()
    }
}

impl fmt::Debug for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").field("is_closed", &self.is_closed()).finish_non_exhaustive()
    }
}

/// The scope of a manager that has none. It has the providers, so that no other error comes first.
struct Refusing(Vec<Provider>);

impl Registrar for Refusing {
    fn providers(&self) -> &[Provider] {
        &self.0
    }

    fn attach(&self, submission: Submission) -> Result<Weak<dyn Ticket>, RegisterError> {
        let handler = submission.handlers().first().map_or("", Handler::name);
        Err(RegisterError::unsupported(handler, "a scope"))
    }

    fn find(&self, _: Identity) -> Option<Arc<dyn Ticket>> {
        None
    }

    fn is_closed(&self) -> bool {
        true
    }
}

impl OpenScope for Refusing {
    fn close(&self) {}
}
