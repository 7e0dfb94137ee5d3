//! One handler type for methods and closures, sync and async.

mod async_batch;
mod batch;
mod body;
mod call;
mod calling;
mod checks;
mod closure;
mod context;
mod output;
mod progress;
mod typed;
mod typed_batch;

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;
use core::panic::Location;

pub use async_batch::{AsyncBatch, Bookmark};
pub use batch::Batch;
pub(crate) use body::Body;
use body::{Started, SyncBody};
pub use call::Call;
pub use checks::Matching;
use checks::{ABSENT, Checks, PAUSED, RETIRED};
pub(crate) use closure::Closure;
pub use closure::IntoHandler;
pub(crate) use context::gone;
pub use context::{CallContext, EventRef, Halt};
pub(crate) use output::Sealed;
pub use output::{HandlerFuture, HandlerOutput, HandlerResult, finish, finish_sync};
pub use progress::Progress;
pub use typed_batch::TypedBatch;

use crate::event::{CancelledFlag, EventType, Projection};
use crate::inject::PerCall;
use crate::lend::{self, Loan};
use crate::{Dispatchable, EventConfiguration, HandlerInfo, Priority, RegisterError};

/// A method or a closure, with its options and its injected parameters resolved.
///
/// Clones are cheap and stand for the same handler. It keeps its listener alive, unless that was
/// registered as a `Weak`. It applies none of its options by itself and catches no panic: both are
/// the manager's job.
#[derive(Clone)]
pub struct Handler(Arc<Inner>);

struct Inner {
    checks: Checks,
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
        mut body: Body,
    ) -> Result<Self, RegisterError> {
        let handler = || config.get_name().unwrap_or_default().into();
        let view = info.view().name();
        if info.is_mutating() && config.get_priority() == Priority::MONITOR {
            return Err(RegisterError::MutatingMonitor { handler: handler() });
        }
        if info.is_mutating() && config.get_mailbox().is_some() {
            return Err(RegisterError::MutatingMailbox { handler: handler() });
        }
        if config.disallows_subtypes() && !info.takes_sized_view() {
            return Err(RegisterError::NeverMatches { handler: handler(), view });
        }
        if let Some(filter) = config.get_filter()
            && filter.view().id() != info.view().id()
        {
            let filter = filter.view().name();
            return Err(RegisterError::FilterMismatch { handler: handler(), view, filter });
        }
        if let Some(type_name) = lend::asked_twice(info.lent_parameters()) {
            return Err(RegisterError::LentTwice { handler: handler(), type_name });
        }
        body.configure(&config);
        let checks = Checks::of(&config);
        let handler = Self(Arc::new(Inner { checks, info, location, config, per_call, body }));
        info.known_type().map_or(Ok(()), |view| handler.check_target(view))?;
        Ok(handler)
    }

    /// Fails if it has a target that events of the type `view` cannot have.
    ///
    /// This has been asked already where the view's type was known. That of a sync closure is not,
    /// as it might be a trait object, so a manager asks again when it meets the type.
    pub fn check_target(&self, view: &EventType) -> Result<(), RegisterError> {
        let given = self.config().get_target().map(|target| target.get().value_type());
        match given.zip(view.target_type()) {
            Some((given, expected)) if given.id() != expected.id() => {
                let (handler, view) = (self.name().into(), view.name());
                let (expected, given) = (expected.name(), given.name());
                Err(RegisterError::TargetMismatch { handler, view, expected, given })
            }
            _ => Ok(()),
        }
    }

    fn batchable(&self) -> Option<&Arc<dyn SyncBody>> {
        match &self.0.body {
            Body::Sync(body) if self.0.per_call.is_empty() => Some(body),
            _ => None,
        }
    }

    fn awaitable(&self) -> Option<&Arc<dyn body::Borrow>> {
        match &self.0.body {
            Body::Async(body) if self.0.per_call.is_empty() => body.borrow.as_ref(),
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
        let (disallows_subtypes, is_silent) =
            (self.config().disallows_subtypes(), self.config().is_silent());
        view.id() == self.info().view().id()
            && Matching { disallows_subtypes, is_silent }.allows(
                view.id(),
                event_type.id(),
                event_type.is_dead_event(),
            )
    }

    /// Runs its `filter`. True if it has none.
    #[inline]
    pub fn accepts(&self, view: &Projection, event: &dyn Dispatchable) -> bool {
        self.config().get_filter().is_none_or(|filter| filter.accepts_event(view, event))
    }

    /// Applies `ignore_cancelled` and `filter`.
    #[inline]
    pub fn wants(&self, view: &Projection, event: &dyn Dispatchable) -> bool {
        let checks = self.0.checks.load();
        checks & !ABSENT == 0 || self.passes(checks, view, event)
    }

    #[inline(never)]
    fn passes(&self, checks: u8, view: &Projection, event: &dyn Dispatchable) -> bool {
        let is_cancelled = || view.root().cancelled_flag().is_set(event);
        checks::wants(checks, is_cancelled, || self.accepts(view, event))
    }

    /// Fails with `NotLent` unless these are enough for a call.
    #[inline]
    pub fn check_loans(&self, loans: &[Loan<'_>]) -> HandlerResult {
        lend::check(self.info().lent_parameters(), loans)
    }

    /// Whether it is async and can only be run with [`call_async`](Self::call_async).
    pub fn needs_waiting(&self) -> bool {
        matches!(&self.0.body, Body::Async(body) if body.detach.is_none() || self.config().is_awaited())
    }

    /// Whether it is an `async fn` that only reads the event, and so takes an
    /// [`EventRef::Shared`]. The future of any other that only reads does not borrow the event.
    pub fn can_share(&self) -> bool {
        self.borrowing().is_some() && !self.info().is_mutating()
    }

    /// A copy of the event for this handler, and the way to its view. That is a copy of the view
    /// alone if only that is `Clone`.
    ///
    /// `spare` is an old copy to overwrite, which saves an allocation. One of another type, or of a
    /// type that [needs a drop](EventType::needs_drop), is dropped instead.
    #[inline(always)]
    pub fn copy_event(
        &self,
        view: &Projection,
        event: &dyn Dispatchable,
        spare: Option<Box<dyn Dispatchable>>,
    ) -> Option<(Box<dyn Dispatchable>, Projection)> {
        match view.root().copier() {
            Some(copier) => Some((copier.copy_over(event, spare)?, *view)),
            None => self.copy_view(view, event),
        }
    }

    fn copy_view(
        &self,
        view: &Projection,
        event: &dyn Dispatchable,
    ) -> Option<(Box<dyn Dispatchable>, Projection)> {
        let copy = self.info().copier()?.copy(event)?;
        let view = EventType::of_value(&*copy).view(view.id())?;
        Some((copy, view))
    }

    /// Whether it can be part of a [`Batch`]: it is sync, and has no provider that runs per call.
    pub fn can_batch(&self) -> bool {
        self.batchable().is_some()
    }

    /// Whether it can be part of an [`AsyncBatch`]: it is an `async fn` that is not local, takes
    /// nothing that is lent or made per call, and `view` shows all that its options look at.
    pub fn can_batch_async(&self, view: &Projection) -> bool {
        self.awaitable().is_some_and(|body| body.batch().is_some()) && self.can_follow(view)
    }

    /// Whether its checks can be made on `view` alone. Those of one with `ignore_cancelled` cannot,
    /// if the view does not show the event's flag.
    fn can_follow(&self, view: &Projection) -> bool {
        !self.config().ignores_cancelled()
            || (view.shows_cancelled() && !self.info().hides_flag)
            || matches!(view.root().cancelled_flag(), CancelledFlag::Absent)
    }

    /// Marks it as removed, so that dispatches under way can pass over it. Of several calls,
    /// exactly one returns true.
    pub fn retire(&self) -> bool {
        if let Some(body) = self.0.body.typed() {
            body.checks().retire();
        }
        self.0.checks.retire()
    }

    /// Whether [`retire`](Self::retire) was called.
    #[inline]
    pub fn is_retired(&self) -> bool {
        self.0.checks.load() & RETIRED != 0
    }

    /// Has batches pass over it for a time. For a manager that can [pause](crate::backend::Ticket::set_enabled).
    pub fn set_paused(&self, is_paused: bool) {
        if let Some(body) = self.0.body.typed() {
            body.checks().set_paused(is_paused);
        }
        self.0.checks.set_paused(is_paused);
    }

    /// What [`set_paused`](Self::set_paused) was last given.
    #[inline]
    pub fn is_paused(&self) -> bool {
        self.0.checks.load() & PAUSED != 0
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
