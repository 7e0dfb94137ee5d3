//! The parts of one manager, side by side.
//!
//! Handlers, tasks and scopes hold them too, which makes reference cycles. Closing breaks those,
//! and the user's last handle closes the manager when it is dropped.

use std::sync::{Arc, Weak};

use kevent_api::backend::{EventType, Provider, Report};
use kevent_api::{Failure, HandlerError};

use crate::background::executor::{Executor, Spawner};
use crate::background::tracker::Tracker;
use crate::ground::lifecycle::Lifecycle;
use crate::ground::lineage::ManagerKey;
use crate::ground::output::Contained;
use crate::ground::panics::attempt;
use crate::ground::reporter::{Caller, ExceptionHandler, Reporter};
use crate::ground::settings::Settings;
use crate::ground::sync::AtomicUsize;
use crate::registry::shared::Registry;
use crate::route::slot::Lease;

pub(crate) struct Core {
    pub this: Weak<Core>,
    pub key: ManagerKey,
    pub settings: Settings,
    pub providers: Contained<Vec<Provider>>,
    pub lifecycle: Arc<Lifecycle>,
    pub reporter: Arc<Reporter>,
    pub tracker: Arc<Tracker>,
    pub executor: Arc<Executor>,
    pub registry: Registry,
    /// Counts the sends that no queue has paced, so that some of them can yield.
    pub unqueued_sends: AtomicUsize,
}

impl Core {
    pub fn new(
        this: Weak<Self>,
        settings: Settings,
        handler: Option<ExceptionHandler>,
        spawner: Option<Spawner>,
    ) -> Self {
        let (key, lifecycle) = (ManagerKey::new(settings.max_depth), Arc::<Lifecycle>::default());
        let reporter = Arc::new(Reporter::new(key, handler));
        Self {
            tracker: Tracker::new(key, lifecycle.clone(), reporter.clone(), &settings),
            executor: Arc::new(Executor::new(lifecycle.clone(), spawner)),
            registry: Registry::new(lifecycle.clone(), reporter.clone()),
            providers: Contained::default(),
            unqueued_sends: AtomicUsize::new(0),
            this,
            key,
            settings,
            lifecycle,
            reporter,
        }
    }

    /// Runs a handler, and turns its panic into an error unless an invoker wants it to unwind.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn isolate<R>(
        &self,
        code: impl FnOnce() -> Result<R, HandlerError>,
    ) -> Result<R, HandlerError> {
        attempt(code).unwrap_or_else(|panic| Err(panic.settle(self.settings.isolates_panics)))
    }

    /// The current route of an event type; it holds `None` if the manager is closed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn route(&self, event_type: &'static EventType) -> Lease<'_> {
        self.registry.lease_route(event_type, &self.settings)
    }

    /// The report on a dispatch that does not take place.
    #[cold]
    pub fn refuse(&self, event_type: &EventType, error: HandlerError, caller: Caller) -> Report {
        let failure = Failure::of_dispatch(event_type.name(), error);
        self.reporter.announce(&failure, caller);
        let mut report = Report::default();
        report.add_failure(failure);
        report
    }
}
