use alloc::sync::Weak;
use core::any::Any;
use core::fmt;

use super::{Registrar, Submission};
use crate::RegisterError;
use crate::listener::{Peek, Prepared};

/// A manager's side of a [`Registration`].
pub trait Ticket: Send + Sync {
    /// Removes the registration. Returns whether it was still there.
    fn revoke(&self) -> bool;

    /// Whether the registration is still there.
    fn is_registered(&self) -> bool;

    /// Runs `read` under the manager's lock for the listener, if it has one. Where that lock
    /// could never be had, does not run it.
    fn with_lock(&self, read: &mut dyn FnMut()) {
        read();
    }
}

/// A handle to a registered listener or closure. It owns nothing: dropping it changes nothing.
///
/// ```
/// # use kevent_api::prelude::*;
/// # #[derive(Debug, Event)] struct Tick;
/// # let manager = kevent_manager::DefaultEventManager::new();
/// struct Counter(u32);
///
/// #[listener]
/// impl Counter {
///     #[register]
///     fn count(&mut self, _: &Tick) { self.0 += 1; }
/// }
///
/// let counter = manager.register(Counter(0))?;
/// manager.dispatch(Tick);
/// assert_eq!(counter.with(|counter| counter.0), Some(1));
/// assert!(counter.unregister());
/// # Ok::<(), RegisterError>(())
/// ```
pub struct Registration<L = ()> {
    ticket: Weak<dyn Ticket>,
    listener: Option<(Weak<dyn Any + Send + Sync>, Peek<L>)>,
}

impl Registration {
    /// The handle for what [`Registrar::attach`] returned.
    pub fn from_ticket(ticket: Weak<dyn Ticket>) -> Self {
        Self { ticket, listener: None }
    }

    pub(super) fn of_closure(
        registrar: &(impl Registrar + ?Sized),
        submission: Submission,
    ) -> Result<Self, RegisterError> {
        registrar.attach(submission).map(Self::from_ticket)
    }
}

impl<L> Registration<L> {
    pub(super) fn of_listener(
        registrar: &(impl Registrar + ?Sized),
        Prepared { submission, peek }: Prepared<L>,
    ) -> Result<Self, RegisterError> {
        let listener = submission.instance().map(|instance| (instance.downgrade(), peek));
        Ok(Self { ticket: registrar.attach(submission)?, listener })
    }

    /// Removes the handlers. Returns whether they were still registered.
    ///
    /// The listener is dropped at once, or as soon as the dispatches under way end.
    pub fn unregister(&self) -> bool {
        self.ticket.upgrade().is_some_and(|ticket| ticket.revoke())
    }

    /// Whether the handlers are still registered.
    pub fn is_registered(&self) -> bool {
        self.ticket.upgrade().is_some_and(|ticket| ticket.is_registered())
    }

    /// A value that unregisters when it is dropped.
    pub fn guard(&self) -> RegistrationGuard {
        RegistrationGuard(Registration::from_ticket(self.ticket.clone()))
    }

    /// Reads the listener, under its lock if it has `&mut self` handlers.
    ///
    /// `None` if it is no longer registered, is a closure, is local to another thread, or is
    /// locked by a call that waits for this one.
    pub fn with<R>(&self, read: impl FnOnce(&L) -> R) -> Option<R> {
        let ticket = self.ticket.upgrade().filter(|ticket| ticket.is_registered())?;
        let (listener, peek) = self.listener.as_ref()?;
        let listener = listener.upgrade()?;
        let (mut read, mut result) = (Some(read), None);
        ticket.with_lock(&mut || {
            peek(&*listener, &mut |listener| result = read.take().map(|read| read(listener)));
        });
        result
    }
}

impl<L> Clone for Registration<L> {
    fn clone(&self) -> Self {
        Self { ticket: self.ticket.clone(), listener: self.listener.clone() }
    }
}

impl<L> fmt::Debug for Registration<L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registration").field("is_registered", &self.is_registered()).finish()
    }
}

/// Unregisters when it is dropped. From [`Registration::guard`].
#[derive(Debug)]
#[must_use = "dropping the guard unregisters at once"]
pub struct RegistrationGuard(Registration);

impl Drop for RegistrationGuard {
    fn drop(&mut self) {
        self.0.unregister();
    }
}
