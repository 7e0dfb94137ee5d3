//! One handler type for methods and closures, sync and async.

mod batch;
mod body;
mod call;
mod closure;
mod output;

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;
use core::future::ready;
use core::panic::Location;
#[cfg(not(kevent_shuttle))]
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering;

#[cfg(kevent_shuttle)]
use shuttle::sync::atomic::AtomicBool;

pub use batch::{Batch, Progress, TypedBatch};
pub(crate) use body::Body;
use body::{Started, SyncBody};
pub use call::Call;
pub(crate) use closure::Closure;
pub use closure::IntoHandler;
pub use output::{HandlerFuture, HandlerOutput, HandlerResult, finish};

use crate::event::{EventType, Projection};
use crate::inject::{PerCall, ProviderContext};
use crate::{Dispatchable, EventConfiguration, HandlerError, HandlerInfo, Priority, RegisterError};

/// A method or a closure, with its options and its injected parameters resolved.
///
/// Clones are cheap and stand for the same handler. It keeps its listener alive, unless that was
/// registered as a `Weak`. It applies none of its options by itself and catches no panic: both are
/// the manager's job.
#[derive(Clone)]
pub struct Handler(Arc<Inner>);

struct Inner {
    retired: AtomicBool,
    info: &'static HandlerInfo,
    location: &'static Location<'static>,
    config: EventConfiguration,
    per_call: Box<[PerCall]>,
    body: Body,
}

impl Handler {
    /// Refuses the options that only run time can combine wrongly.
    pub(crate) fn new(
        info: &'static HandlerInfo,
        location: &'static Location<'static>,
        config: EventConfiguration,
        per_call: Box<[PerCall]>,
        body: Body,
    ) -> Result<Self, RegisterError> {
        let handler = || config.get_name().unwrap_or_default().into();
        let view = info.view().name();
        if info.is_mutating() && config.get_priority() == Priority::MONITOR {
            return Err(RegisterError::MutatingMonitor { handler: handler() });
        }
        if config.disallows_subtypes() && !info.takes_sized_view() {
            return Err(RegisterError::NeverMatches { handler: handler(), view });
        }
        if let Some(filter) = config.get_filter()
            && filter.view.id() != info.view().id()
        {
            let filter = filter.view.name();
            return Err(RegisterError::FilterMismatch { handler: handler(), view, filter });
        }
        let retired = AtomicBool::new(false);
        Ok(Self(Arc::new(Inner { retired, info, location, config, per_call, body })))
    }

    fn batchable(&self) -> Option<&Arc<dyn SyncBody>> {
        match &self.0.body {
            Body::Sync(body) if self.0.per_call.is_empty() => Some(body),
            _ => None,
        }
    }

    /// Its label in errors and traces.
    pub fn name(&self) -> &str {
        self.0.config.get_name().unwrap_or_default()
    }

    /// Its options, with run-time overrides applied.
    #[inline]
    pub fn config(&self) -> &EventConfiguration {
        &self.0.config
    }

    /// Its signature.
    #[inline]
    pub fn info(&self) -> &'static HandlerInfo {
        self.0.info
    }

    /// Where the method is declared, or the closure was registered.
    pub fn location(&self) -> &'static Location<'static> {
        self.0.location
    }

    /// Whether it receives events of this type through this view of theirs.
    ///
    /// This covers `disallow_subtypes`, and the rule that a dead event reaches a handler of
    /// `dyn Dispatchable` only if that is `silent`.
    pub fn matches(&self, event_type: &EventType, view: &Projection) -> bool {
        let is_catch_all = view.id() == core::any::TypeId::of::<dyn Dispatchable>();
        view.id() == self.info().view().id()
            && (!self.config().disallows_subtypes() || view.id() == event_type.id())
            && (!is_catch_all || self.config().is_silent() || event_type.dead_type().is_some())
    }

    /// Runs its `filter`. True if it has none.
    #[inline]
    pub fn accepts(&self, view: &Projection, event: &dyn Dispatchable) -> bool {
        self.config().get_filter().is_none_or(|filter| (filter.test)(view, event))
    }

    /// Whether it is async and can only be run with [`call_async`](Self::call_async).
    pub fn needs_waiting(&self) -> bool {
        matches!(&self.0.body, Body::Async(body) if body.detach.is_none() || self.config().is_awaited())
    }

    /// Whether it can be part of a [`Batch`]: it is sync, and has no provider that runs per call.
    pub fn can_batch(&self) -> bool {
        self.batchable().is_some()
    }

    /// Marks it as removed, so that dispatches under way can pass over it. Of several calls,
    /// exactly one returns true.
    pub fn retire(&self) -> bool {
        if let Body::Sync(body) = &self.0.body {
            body.retire();
        }
        !self.0.retired.swap(true, Ordering::AcqRel)
    }

    /// Whether [`retire`](Self::retire) was called.
    #[inline]
    pub fn is_retired(&self) -> bool {
        self.0.retired.load(Ordering::Acquire)
    }

    /// Runs a sync handler. An async one fails with `NeedsWaiting`.
    #[inline]
    pub fn call(
        &self,
        view: &Projection,
        event: &mut dyn Dispatchable,
        call: &Call,
    ) -> HandlerResult {
        match &self.0.body {
            Body::Sync(body) if self.0.per_call.is_empty() => body.call(view, event, call),
            Body::Sync(body) => {
                let call = self.compute(event, call.fresh());
                body.call(view, event, &call)
            }
            Body::Async(_) => Err(HandlerError::needs_waiting()),
        }
    }

    /// Starts a handler that nobody waits for. The future does not borrow the event.
    pub fn start(
        &self,
        view: &Projection,
        event: &mut dyn Dispatchable,
        call: &Call,
    ) -> HandlerFuture<'static> {
        self.detach(view, event, call.detached())
    }

    /// Starts a handler that the dispatch waits for.
    pub fn call_async<'a>(
        &self,
        view: &Projection,
        event: &'a mut dyn Dispatchable,
        call: &Call,
    ) -> HandlerFuture<'a> {
        if let Body::Async(body) = &self.0.body
            && let Some(borrow) = &body.borrow
        {
            let call = self.compute(event, call.fresh());
            return or_failed(borrow(view, event, call));
        }
        self.detach(view, event, call.fresh())
    }

    fn detach(
        &self,
        view: &Projection,
        event: &mut dyn Dispatchable,
        call: Call,
    ) -> HandlerFuture<'static> {
        let Body::Async(body) = &self.0.body else {
            return Box::pin(ready(self.call(view, event, &call)));
        };
        or_failed(body.detach.as_ref().ok_or_else(HandlerError::needs_waiting).and_then(|detach| {
            let call = self.compute(event, call);
            detach(view, event, call)
        }))
    }

    /// Runs the per-call providers. This comes first, as they see the event that the handler may
    /// then borrow mutably.
    fn compute(&self, event: &dyn Dispatchable, mut call: Call) -> Call {
        if !self.0.per_call.is_empty() {
            let context = ProviderContext::new(event, self, &call);
            let values = self.0.per_call.iter().map(|provider| provider.compute(&context));
            call.computed = Some(values.collect());
        }
        call
    }
}

fn or_failed(started: Started<'_>) -> HandlerFuture<'_> {
    started.unwrap_or_else(|error| Box::pin(ready(Err(error))))
}

impl fmt::Debug for Handler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handler")
            .field("view", self.info().view())
            .field("config", self.config())
            .finish_non_exhaustive()
    }
}
