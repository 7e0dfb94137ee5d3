//! Code that wraps every handler call.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use kevent_api::backend::{Call, CallContext, EventRef, Handler, Loan, Projection};
use kevent_api::{
    Dispatchable, EventConfiguration, FailureKind, HandlerError, HandlerFuture, HandlerResult,
};

use super::lending::{Lent, OnThisThread};
use super::lock::LockGuard;

/// Wraps each handler call: to time it, or to act on custom keys.
///
/// Several invokers nest, the first one outermost. A handler's panic unwinds through them, and
/// becomes a failure outside.
///
/// ```
/// use std::time::Instant;
/// use kevent_api::prelude::*;
/// use kevent_manager::{DefaultEventManager, Invocation, ListenerInvoker};
///
/// struct Timing;
///
/// impl ListenerInvoker for Timing {
///     fn invoke(&self, call: &mut Invocation<'_>) -> HandlerResult {
///         let start = Instant::now();
///         let result = call.proceed();
///         println!("{} took {:?}", call.name(), start.elapsed());
///         result
///     }
/// }
///
/// let manager = DefaultEventManager::builder().invoker(Timing).build()?;
/// # Ok::<(), kevent_manager::BuildError>(())
/// ```
pub trait ListenerInvoker: Send + Sync + 'static {
    /// Wraps the call of a sync handler.
    fn invoke(&self, call: &mut Invocation<'_>) -> HandlerResult {
        call.proceed()
    }

    /// Wraps the call of an async handler. Read what you need from `call`, take the handler's
    /// future with [`proceed`](AsyncInvocation::proceed), and return one that awaits it. To run
    /// the handler more than once, take [`repeatable`](AsyncInvocation::repeatable) instead.
    fn invoke_async<'f>(&self, call: AsyncInvocation<'_, 'f>) -> HandlerFuture<'f> {
        call.proceed()
    }

    /// Whether a panic becomes a failure. If any invoker says no, it unwinds into the dispatcher.
    /// In the background, where there is none, it always becomes a failure.
    fn isolates_panics(&self) -> bool {
        true
    }
}

/// The default: calls the handler, and turns its panic into a failure.
#[derive(Clone, Copy, Debug, Default)]
pub struct IsolatingInvoker;

impl ListenerInvoker for IsolatingInvoker {}

/// Calls the handler, and lets its panic unwind into the dispatcher. Useful in tests.
#[derive(Clone, Copy, Debug, Default)]
pub struct DirectInvoker;

impl ListenerInvoker for DirectInvoker {
    fn isolates_panics(&self) -> bool {
        false
    }
}

/// A handler call that is about to happen.
pub struct Invocation<'a> {
    pub(crate) handler: &'a Handler,
    pub(crate) view: &'a Projection,
    pub(crate) event: EventRef<'a>,
    pub(crate) call: &'a Call,
    pub(crate) invokers: &'a [Arc<dyn ListenerInvoker>],
    pub(crate) lock: Option<LockGuard<'a>>,
    pub(crate) lent: Lent<'a>,
    /// Whether a further call of a sync handler is a retry.
    pub(crate) has_run: bool,
}

/// Steps past an invoker for as long as that runs, even if it panics and an outer one retries.
struct Inner<'i, 'a>(&'i mut Invocation<'a>, &'a [Arc<dyn ListenerInvoker>]);

impl Drop for Inner<'_, '_> {
    #[inline]
    fn drop(&mut self) {
        self.0.invokers = self.1;
    }
}

#[inline]
fn context<'c, 'l>(
    call: &'c Call,
    lock: &'c mut Option<LockGuard<'_>>,
    loans: &'c mut [Loan<'l>],
) -> CallContext<'c, 'l> {
    CallContext::new(call).with_listener(lock.as_mut().map(LockGuard::listener)).with_loans(loans)
}

impl Invocation<'_> {
    /// The handler's name.
    pub fn name(&self) -> &str {
        self.handler.name()
    }

    /// The handler's options.
    pub fn config(&self) -> &EventConfiguration {
        self.handler.config()
    }

    /// The event.
    pub fn event(&self) -> &dyn Dispatchable {
        self.event.get()
    }

    /// Calls the handler, through the remaining invokers. Call it again to retry. That fails with
    /// `Closed` once the handler has been unregistered.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn proceed(&mut self) -> HandlerResult {
        match self.invokers.split_first() {
            Some((next, invokers)) => {
                let outer = std::mem::replace(&mut self.invokers, invokers);
                next.invoke(Inner(self, outer).0)
            }
            None => {
                if std::mem::replace(&mut self.has_run, true) {
                    self.check_retry("")?;
                }
                self.lent.with(|loans| self.call_handler(loans))
            }
        }
    }

    /// Fails if the handler has been unregistered since its last call, whose `outcome` ends the message.
    #[cold]
    pub(super) fn check_retry(&self, outcome: &str) -> HandlerResult {
        // A `once` handler is unregistered by its first call, and may still be retried.
        if self.handler.is_retired() && !self.handler.config().is_once() {
            let message = format!("it cannot run again, as it has been unregistered{outcome}");
            return Err(HandlerError::of_kind(FailureKind::Closed, message));
        }
        Ok(())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn call_handler(&mut self, loans: &mut [Loan<'_>]) -> HandlerResult {
        let EventRef::Unique(event) = &mut self.event else {
            return Err(HandlerError::needs_waiting());
        };
        self.handler.call_in(self.view, *event, &mut context(self.call, &mut self.lock, loans))
    }

    /// The manager's way in.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn run(mut self, loans: &mut [Loan<'_>]) -> HandlerResult {
        if self.invokers.is_empty() {
            self.call_handler(loans)
        } else if loans.is_empty() {
            self.proceed()
        } else {
            Invocation { lent: Lent(Some(&OnThisThread::new(loans))), ..self }.proceed()
        }
    }
}

impl fmt::Debug for Invocation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Invocation")
            .field("name", &self.name())
            .field("event", &self.event())
            .finish_non_exhaustive()
    }
}

/// The call of an async handler, whose future lives for `'f`. It has the getters of [`Invocation`].
#[derive(Debug)]
pub struct AsyncInvocation<'a, 'f> {
    pub(super) invocation: Invocation<'a>,
    /// Set if the future may borrow from the invocation. It proves that `'a` is long enough.
    pub(super) lasting: Option<fn(Invocation<'a>) -> Invocation<'f>>,
}

impl<'a> AsyncInvocation<'a, 'a> {
    #[inline]
    pub(crate) fn borrowing(invocation: Invocation<'a>) -> Self {
        Self { invocation, lasting: Some(std::convert::identity) }
    }
}

impl<'a> AsyncInvocation<'a, 'static> {
    #[inline]
    pub(crate) fn detached(invocation: Invocation<'a>) -> Self {
        Self { invocation, lasting: None }
    }
}

impl<'f> AsyncInvocation<'_, 'f> {
    /// Calls the handler, through the remaining invokers, and returns its future.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn proceed(mut self) -> HandlerFuture<'f> {
        if let Some((next, invokers)) = self.invocation.invokers.split_first() {
            self.invocation.invokers = invokers;
            return next.invoke_async(self);
        }
        match self.lasting {
            Some(lasting) => lasting(self.invocation).start_borrowing(),
            None => self.invocation.start_detached(),
        }
    }
}

impl<'a> Invocation<'a> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn start_borrowing(self) -> HandlerFuture<'a> {
        let Self { handler, view, event, call, mut lock, lent, .. } = self;
        lent.with(|loans| {
            handler.call_async_in(view, event, call, &mut context(call, &mut lock, loans))
        })
    }

    #[inline]
    fn start_detached(self) -> HandlerFuture<'static> {
        let Self { handler, view, event: EventRef::Unique(event), call, mut lock, lent, .. } = self
        else {
            return Box::pin(std::future::ready(Err(HandlerError::needs_waiting())));
        };
        lent.with(|loans| handler.start_in(view, event, &mut context(call, &mut lock, loans)))
    }
}

impl<'a> Deref for AsyncInvocation<'a, '_> {
    type Target = Invocation<'a>;

    fn deref(&self) -> &Invocation<'a> {
        &self.invocation
    }
}
