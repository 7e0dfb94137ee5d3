//! One handler type for methods and closures, sync and async.

mod batch;
mod body;
mod call;
mod closure;
mod output;

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;
use core::panic::Location;
#[cfg(not(kevent_shuttle))]
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering;

#[cfg(kevent_shuttle)]
use shuttle::sync::atomic::AtomicBool;

pub use batch::{Batch, Progress, TypedBatch};
pub(crate) use body::{Body, Code};
pub use call::Call;
pub(crate) use closure::Closure;
pub use closure::IntoHandler;
pub use output::{HandlerFuture, HandlerOutput, HandlerResult, Sealed, finish};

use crate::event::{EventType, Projection};
use crate::inject::{PerCall, ProviderContext};
use crate::{Dispatchable, EventConfiguration, HandlerInfo, Priority, RegisterError};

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
    body: Box<dyn Body>,
}

impl Handler {
    /// Refuses the options that only run time can combine wrongly.
    pub(crate) fn new(
        info: &'static HandlerInfo,
        location: &'static Location<'static>,
        config: EventConfiguration,
        per_call: Box<[PerCall]>,
        body: Box<dyn Body>,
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

    fn body(&self) -> &dyn Body {
        &*self.0.body
    }

    /// Its label in errors and traces.
    pub fn name(&self) -> &str {
        self.0.config.get_name().unwrap_or_default()
    }

    /// Its options, with run-time overrides applied.
    pub fn config(&self) -> &EventConfiguration {
        &self.0.config
    }

    /// Its signature.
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
    pub fn accepts(&self, view: &Projection, event: &dyn Dispatchable) -> bool {
        self.config().get_filter().is_none_or(|filter| (filter.test)(view, event))
    }

    /// Whether it is async and can only be run with [`call_async`](Self::call_async).
    pub fn needs_waiting(&self) -> bool {
        self.info().is_async() && (self.config().is_awaited() || !self.body().can_detach())
    }

    /// Whether it can be part of a [`Batch`]: it is sync, and has no provider that runs per call.
    pub fn can_batch(&self) -> bool {
        !self.info().is_async() && self.0.per_call.is_empty()
    }

    /// Marks it as removed, so that dispatches under way can pass over it. Of several calls,
    /// exactly one returns true.
    pub fn retire(&self) -> bool {
        !self.0.retired.swap(true, Ordering::AcqRel)
    }

    /// Whether [`retire`](Self::retire) was called.
    #[inline]
    pub fn is_retired(&self) -> bool {
        self.0.retired.load(Ordering::Acquire)
    }

    /// Runs a sync handler. An async one fails with `NeedsWaiting`.
    pub fn call(
        &self,
        view: &Projection,
        event: &mut dyn Dispatchable,
        call: &Call,
    ) -> HandlerResult {
        let call = self.compute(event, call.fresh());
        self.body().call(view, event, &call)
    }

    /// Starts a handler that nobody waits for. The future does not borrow the event.
    pub fn start(
        &self,
        view: &Projection,
        event: &mut dyn Dispatchable,
        call: &Call,
    ) -> HandlerFuture<'static> {
        let call = self.compute(event, call.detached());
        self.body().detach(view, event, call).unwrap_or_else(|error| body::ready(Err(error)))
    }

    /// Starts a handler that the dispatch waits for.
    pub fn call_async<'a>(
        &self,
        view: &Projection,
        event: &'a mut dyn Dispatchable,
        call: &Call,
    ) -> HandlerFuture<'a> {
        let call = self.compute(event, call.fresh());
        self.body().borrow(view, event, call).unwrap_or_else(|error| body::ready(Err(error)))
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

impl fmt::Debug for Handler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handler")
            .field("view", self.info().view())
            .field("config", self.config())
            .finish_non_exhaustive()
    }
}
