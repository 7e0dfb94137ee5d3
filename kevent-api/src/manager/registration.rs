use alloc::boxed::Box;
use alloc::sync::Weak;
use core::any::Any;
use core::fmt;
use core::marker::PhantomData;
use core::pin::Pin;

use super::{Registrar, Submission};
use crate::RegisterError;
use crate::listener::{Elsewhere, Peek, Prepared, Visit};

/// A drain under way. It ends when the listeners that it is for have been unregistered.
pub type Draining = Pin<Box<dyn Future<Output = ()> + Send>>;

/// A manager's side of a [`Registration`].
pub trait Ticket: Send + Sync {
    /// Removes the registration. Returns whether it was still there.
    fn revoke(&self) -> bool;

    /// Whether the registration is still there.
    fn is_registered(&self) -> bool;

    /// Pauses or resumes the registration. Returns whether it is still there, and now in that
    /// state. The default suits a manager that cannot pause.
    fn set_enabled(&self, is_enabled: bool) -> bool {
        is_enabled && self.is_registered()
    }

    /// Whether the registration is still there, and not paused.
    fn is_enabled(&self) -> bool {
        self.is_registered()
    }

    /// Begins [`Registration::drain`]. The default suits a manager that queues no events.
    fn drain(&self) -> Draining {
        self.revoke();
        Box::pin(async {})
    }

    /// See [`Registration::queued`].
    fn queued(&self) -> usize {
        0
    }

    /// Runs `read` under the manager's lock for the listener, if it has one. Where that lock
    /// could never be had, does not run it.
    fn with_lock(&self, read: &mut dyn FnMut()) {
        read();
    }

    /// Like [`with_lock`](Self::with_lock), for a manager that takes the
    /// [submission's own lock](Submission::lock), and so can pass on what is in it.
    fn with_listener(&self, read: &mut dyn FnMut(Option<&mut (dyn Any + Send)>)) {
        self.with_lock(&mut || read(None));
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
    handle: Handle,
    listener: PhantomData<fn() -> L>,
}

/// A registration without its type, so that most of its code is compiled once.
#[derive(Clone)]
struct Handle {
    ticket: Weak<dyn Ticket>,
    listener: Option<(Weak<dyn Any + Send + Sync>, Peek)>,
}

impl Handle {
    fn attach(
        registrar: &(impl Registrar + ?Sized),
        prepared: Result<Prepared, RegisterError>,
    ) -> Result<Self, RegisterError> {
        let Prepared { submission, peek } = prepared?;
        let listener = submission.instance().map(|instance| (instance.downgrade(), peek));
        Ok(Self { ticket: registrar.attach(submission.supported_by(registrar)?)?, listener })
    }

    fn visit(&self, mut visit: Visit<'_>) {
        if let Some(ticket) = self.ticket.upgrade().filter(|ticket| ticket.is_registered())
            && let Some((listener, peek)) = &self.listener
            && let Some(listener) = listener.upgrade()
        {
            ticket.with_listener(&mut |locked| match locked.filter(|it| !it.is::<Elsewhere>()) {
                Some(locked) => visit.reborrow().exclusive(locked),
                None => peek(&*listener, visit.reborrow()),
            });
        }
    }
}

impl Registration {
    /// The handle for what [`Registrar::attach`] returned.
    pub fn from_ticket(ticket: Weak<dyn Ticket>) -> Self {
        Self::new(Handle { ticket, listener: None })
    }

    pub(super) fn of_closure(
        registrar: &(impl Registrar + ?Sized),
        submission: Submission,
    ) -> Result<Self, RegisterError> {
        registrar.attach(submission.supported_by(registrar)?).map(Self::from_ticket)
    }
}

impl<L> Registration<L> {
    fn new(handle: Handle) -> Self {
        Self { handle, listener: PhantomData }
    }

    pub(super) fn of_listener(
        registrar: &(impl Registrar + ?Sized),
        prepared: Result<Prepared, RegisterError>,
    ) -> Result<Self, RegisterError> {
        Handle::attach(registrar, prepared).map(Self::new)
    }

    /// Removes the handlers. Returns whether they were still registered.
    ///
    /// The listener is dropped at once, or as soon as the dispatches under way end. So are the
    /// events that wait for it; [`drain`](Self::drain) has them handled first.
    pub fn unregister(&self) -> bool {
        self.handle.ticket.upgrade().is_some_and(|ticket| ticket.revoke())
    }

    /// Stops the listener taking new events, lets it handle those that wait in its mailbox or its
    /// local scope, and unregisters it.
    ///
    /// The drain begins with this call, and goes on even if the future is dropped. From then on the
    /// listener counts as absent, also for the events that its own handlers raise. The future ends
    /// when it is unregistered, or at once if the drain depends on the caller, as when one of those
    /// handlers awaits it. On a local listener's own thread, the future runs that listener's scope.
    /// It does not wait for the async handlers of a listener without a mailbox, which go on as tasks.
    ///
    /// ```
    /// # use kevent_api::prelude::*;
    /// # #[derive(Clone, Debug, Event)] struct Line(&'static str);
    /// # let manager = kevent_manager::DefaultEventManager::new();
    /// # futures::executor::block_on(async {
    /// let (written, file) = std::sync::mpsc::channel();
    /// let config = EventConfiguration::new().mailbox(16);
    /// let writer = manager.on_with(config, move |line: &Line| written.send(line.0))?;
    ///
    /// manager.send(Line("goodbye")).await;
    /// writer.drain().await;
    /// assert_eq!(file.try_recv(), Ok("goodbye"));
    /// assert!(!writer.is_registered());
    /// # Ok::<(), RegisterError>(()) }).unwrap();
    /// ```
    pub fn drain(&self) -> impl Future<Output = ()> + Send + use<L> {
        self.handle
            .ticket
            .upgrade()
            .map_or_else(|| Box::pin(async {}) as _, |ticket| ticket.drain())
    }

    /// How many events wait for the listener in its mailbox or its local scope. The one that is
    /// being handled does not count, and nor do those whose senders still wait for room.
    pub fn queued(&self) -> usize {
        self.handle.ticket.upgrade().map_or(0, |ticket| ticket.queued())
    }

    /// Whether the handlers are still registered.
    pub fn is_registered(&self) -> bool {
        self.handle.ticket.upgrade().is_some_and(|ticket| ticket.is_registered())
    }

    /// Pauses the handlers with `false`, and resumes them with `true`. Returns whether they are now
    /// in that state: not so if they are no longer registered, or the manager cannot pause.
    ///
    /// A paused listener counts as absent, but keeps its state, its place in the order and its
    /// background tasks. It does not get the events that it has missed, sticky or not.
    pub fn set_enabled(&self, is_enabled: bool) -> bool {
        self.handle.ticket.upgrade().is_some_and(|ticket| ticket.set_enabled(is_enabled))
    }

    /// Whether the handlers are registered, and not paused.
    pub fn is_enabled(&self) -> bool {
        self.handle.ticket.upgrade().is_some_and(|ticket| ticket.is_enabled())
    }

    /// A value that unregisters when it is dropped.
    pub fn guard(&self) -> RegistrationGuard {
        RegistrationGuard(Registration::new(self.handle.clone()))
    }

    /// Reads the listener, under its lock if it has `&mut self` handlers.
    ///
    /// `None` if it is no longer registered, is a closure, is local to another thread, is locked
    /// by a call that waits for this one, or has a mailbox and is in the middle of an `async fn`.
    pub fn with<R>(&self, read: impl FnOnce(&L) -> R) -> Option<R>
    where
        L: 'static,
    {
        let (mut read, mut result) = (Some(read), None);
        self.handle.visit(Visit::Read(&mut |listener| {
            result = listener.downcast_ref().and_then(|listener| Some(read.take()?(listener)));
        }));
        result
    }

    /// Changes a listener that has `&mut self` handlers, under its lock.
    ///
    /// `None` where [`with`](Self::with) gives that, and for a listener without such handlers,
    /// which calls share without a lock. An event that `change` dispatches or posts cannot reach
    /// this listener: send it afterwards.
    pub fn with_mut<R>(&self, change: impl FnOnce(&mut L) -> R) -> Option<R>
    where
        L: 'static,
    {
        let (mut change, mut result) = (Some(change), None);
        self.handle.visit(Visit::Write(&mut |listener| {
            result = listener.downcast_mut().and_then(|listener| Some(change.take()?(listener)));
        }));
        result
    }
}

impl<L> Clone for Registration<L> {
    fn clone(&self) -> Self {
        Self::new(self.handle.clone())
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
