//! Scopes, as registrars.

use std::fmt;
use std::sync::{Arc, Weak};

use kevent_api::backend::{
    Capability, Draining, Identity, OnClose, OpenScope, Provider, Submission, Ticket, waiting_calls,
};
use kevent_api::{RegisterError, Registrar};

use super::attach::{attach, attach_all};
use super::core::Core;
use super::drain;
use crate::registry::removed::close_inbox;
use crate::route::record::{LocalInbox, Placement, ScopeId};

/// A group of registrations and waiters that end together. It registers as a manager does.
///
/// Closing or dropping it removes what it and its child scopes registered, and nothing else.
///
/// ```
/// # use kevent_api::prelude::*;
/// # #[derive(Debug, Event)] struct Tick;
/// # let manager = kevent_manager::DefaultEventManager::new();
/// let level = manager.scope();
/// level.on(|_: &Tick| println!("monsters move"))?;
///
/// drop(level);
/// assert!(!manager.has_handlers::<Tick>());
/// # Ok::<(), RegisterError>(())
/// ```
#[must_use = "dropping a scope removes what it registered"]
pub struct HandlerScope {
    pub(crate) core: Arc<Core>,
    /// `None` if it was closed from the start.
    pub(crate) id: Option<ScopeId>,
    inbox: Option<Arc<LocalInbox>>,
}

#[derive(Clone, Copy)]
pub(crate) enum Parent {
    Manager,
    Scope(Option<ScopeId>),
}

impl HandlerScope {
    pub(crate) fn open(core: &Arc<Core>, parent: Parent, inbox: Option<Arc<LocalInbox>>) -> Self {
        let open = |parent| core.registry.open_scope(parent, inbox.clone());
        let id = match parent {
            Parent::Manager => open(None),
            Parent::Scope(parent) => parent.and_then(|parent| open(Some(parent))),
        };
        if let (None, Some(inbox)) = (id, &inbox) {
            close_inbox(inbox, &core.reporter);
        }
        Self { core: core.clone(), id, inbox }
    }

    /// Opens a child scope, which ends with this one at the latest.
    pub fn scope(&self) -> Self {
        Self::open(&self.core, Parent::Scope(self.id), None)
    }

    /// Removes what this scope and its children registered. Registering is an error afterwards.
    pub fn close(&self) {
        if let Some(id) = self.id {
            self.core.registry.close_scope(id);
        }
        // A closed manager has forgotten the scope, which may still have a task that it spared.
        if let Some(inbox) = &self.inbox {
            close_inbox(inbox, &self.core.reporter);
        }
    }

    /// [Drains](kevent_api::Registration::drain) all listeners of this scope and its children at
    /// once, and then closes the scope.
    ///
    /// The listeners no longer hear each other either, so drain the stages of a pipeline one by
    /// one, from the first to the last. The drain goes on even if the future is dropped. If one of
    /// these listeners awaits it, the future ends early, and the scope closes after that call.
    pub fn drain(&self) -> impl Future<Output = ()> + Send + use<> {
        OpenScope::drain(self)
    }

    waiting_calls!(|this| this);

    fn placement(&self) -> Result<Placement, RegisterError> {
        match self.id {
            None if self.core.is_closed() => Err(RegisterError::Closed),
            None => Err(RegisterError::ScopeClosed),
            scope => Ok(Placement { scope, inbox: self.inbox.clone(), on_close: None }),
        }
    }
}

impl Registrar for HandlerScope {
    fn providers(&self) -> &[Provider] {
        self.core.providers()
    }

    fn attach(&self, submission: Submission) -> Result<Weak<dyn Ticket>, RegisterError> {
        attach(&self.core, submission, self.placement()?)
    }

    fn attach_all(
        &self,
        submissions: Vec<Submission>,
    ) -> Result<Vec<Weak<dyn Ticket>>, RegisterError> {
        attach_all(&self.core, submissions, &self.placement()?)
    }

    fn attach_waiter(
        &self,
        waiter: Submission,
        end: OnClose,
    ) -> Result<Weak<dyn Ticket>, RegisterError> {
        let placement = Placement { inbox: None, on_close: Some(end), ..self.placement()? };
        attach(&self.core, waiter, placement)
    }

    fn has_capability(&self, capability: Capability) -> bool {
        // A mailbox runs its handlers on the executor, away from a local scope's thread.
        let is_bound = capability == Capability::Mailboxes && self.inbox.is_some();
        !is_bound && self.core.has_capability(capability)
    }

    fn open_scope(&self) -> Option<Box<dyn OpenScope>> {
        Some(Box::new(self.scope()))
    }

    fn find(&self, identity: Identity) -> Option<Arc<dyn Ticket>> {
        self.core.find(identity)
    }

    fn is_closed(&self) -> bool {
        !self.id.is_some_and(|id| self.core.registry.read(|index| index.is_scope_open(id)))
    }
}

impl OpenScope for HandlerScope {
    fn close(&self) {
        Self::close(self);
    }

    fn drain(&self) -> Draining {
        drain::scope(self.core.clone(), self.id)
    }
}

impl Drop for HandlerScope {
    fn drop(&mut self) {
        self.close();
    }
}

impl fmt::Debug for HandlerScope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HandlerScope").field("is_closed", &self.is_closed()).finish_non_exhaustive()
    }
}
