//! Running an async handler again.

use std::fmt;
use std::sync::Arc;

use kevent_api::backend::{Call, EventRef, Handler, ListenerLock, Projection};
use kevent_api::{Dispatchable, FailureKind, HandlerError, HandlerFuture, HandlerResult};

use super::invoker::{AsyncInvocation, Invocation, ListenerInvoker};
use super::lending::Lent;
use super::lock::{self, LockGuard};

/// An async handler's call that an invoker can make more than once. From
/// [`AsyncInvocation::repeatable`].
pub struct Repeatable<'f> {
    /// A call that could not wait for the first [`proceed`](Self::proceed).
    first: Option<HandlerFuture<'f>>,
    lock: Option<Arc<ListenerLock>>,
    source: Source<'f>,
    /// What came of the last call, as the end of a message. `None` before the first.
    outcome: Option<String>,
}

enum Source<'f> {
    Borrowed(Invocation<'f>),
    Owned(Owned),
    /// Why there can be no second call.
    Missing(&'static str),
}

/// What a call needs after its dispatch has returned.
struct Owned {
    handler: Handler,
    copy: (Box<dyn Dispatchable>, Projection),
    call: Call,
    invokers: Vec<Arc<dyn ListenerInvoker>>,
}

impl<'f> AsyncInvocation<'_, 'f> {
    /// The call in a form that can be repeated, also after an await.
    ///
    /// Where the handler's future cannot borrow the event, as under `dispatch`, the first call is
    /// made here and now. Further ones get a copy of the event as that left it, and are lent nothing.
    pub fn repeatable(self) -> Repeatable<'f> {
        let Self { mut invocation, lasting } = self;
        let guard = invocation.lock.take();
        let lock = guard.as_ref().map(LockGuard::source);
        if let Some(lasting) = lasting {
            return Repeatable {
                first: None,
                lock,
                source: Source::Borrowed(lasting(invocation)),
                outcome: None,
            };
        }
        let first = AsyncInvocation::detached(Invocation { lock: guard, ..invocation.reborrow() });
        Repeatable {
            first: Some(first.proceed()),
            lock,
            source: Source::copied(&invocation),
            outcome: None,
        }
    }
}

impl Invocation<'_> {
    fn reborrow(&mut self) -> Invocation<'_> {
        Invocation { event: self.event.reborrow(), lock: None, ..*self }
    }
}

impl Source<'_> {
    fn copied(
        &Invocation { handler, view, ref event, call, invokers, .. }: &Invocation<'_>,
    ) -> Self {
        if handler.check_loans(&[]).is_err() {
            return Self::Missing("its lent values are gone");
        }
        let Some(copy) = handler.copy_event(view, event.get(), None) else {
            return Self::Missing("its event is not `Clone`");
        };
        Self::Owned(Owned {
            handler: handler.clone(),
            copy,
            call: call.fresh(),
            invokers: invokers.to_vec(),
        })
    }
}

impl Repeatable<'_> {
    /// Runs the handler, through the remaining invokers. Call it again to retry. That fails with
    /// `Closed` once the handler has been unregistered.
    pub async fn proceed(&mut self) -> HandlerResult {
        // A call that is dropped, as by a timeout, has no outcome but must count as a try.
        let earlier = self.outcome.clone();
        self.outcome.get_or_insert_default();
        let result = match self.first.take() {
            Some(first) => first.await,
            None => self.start(earlier)?.await,
        };
        let outcome = result.as_ref().err().map(|error| format!(". Its last call failed: {error}"));
        self.outcome = Some(outcome.unwrap_or_default());
        result
    }

    fn start(&mut self, earlier: Option<String>) -> Result<HandlerFuture<'_>, HandlerError> {
        let outcome = earlier.as_deref().unwrap_or_default();
        let invocation = match &mut self.source {
            Source::Borrowed(invocation) => invocation.reborrow(),
            Source::Owned(Owned { handler, copy: (event, view), call, invokers }) => {
                let event = EventRef::Unique(&mut **event);
                Invocation {
                    handler,
                    view,
                    event,
                    call,
                    invokers,
                    lock: None,
                    lent: Lent(None),
                    has_run: false,
                }
            }
            Source::Missing(reason) => {
                let message = format!(
                    "it cannot run again after its dispatch has gone on, as {reason}. Await it \
                     with `dispatch_async`, without `concurrent()`{outcome}"
                );
                return Err(HandlerError::of_kind(FailureKind::Unsupported, message));
            }
        };
        if earlier.is_some() {
            invocation.check_retry(outcome)?;
        }
        let lock =
            self.lock.as_ref().map(|lock| lock::enter(lock).ok_or_else(HandlerError::reentrant));
        Ok(AsyncInvocation::borrowing(Invocation { lock: lock.transpose()?, ..invocation })
            .proceed())
    }
}

impl fmt::Debug for Repeatable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Repeatable").finish_non_exhaustive()
    }
}
