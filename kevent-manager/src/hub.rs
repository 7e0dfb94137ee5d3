//! The state behind a manager's handles.
//!
//! Handlers, tasks and scopes hold the hub itself, which makes reference cycles. Closing breaks
//! them, and the user's last handle closes the hub when it is dropped.

use std::any::TypeId;
use std::sync::{Arc, Weak};

use kevent_api::backend::{
    EventType, Identity, Parcel, Provider, Report, ReportFuture, Request, Submission, Ticket,
};
use kevent_api::{Dispatchable, EventManager, RegisterError, Registrar};

use crate::builder::Settings;
use crate::registry::{Placement, Record, Registry, Removed};
use crate::route::{Lease, Route, RouteCache, Seat};
use crate::sync::Mutex;
use crate::tasks::Tasks;

pub(crate) struct Hub {
    pub this: Weak<Hub>,
    pub settings: Settings,
    pub tasks: Tasks,
    registry: Mutex<Registry>,
    routes: RouteCache,
    providers: Vec<Provider>,
}

impl Hub {
    pub fn new(this: Weak<Self>, settings: Settings, providers: Vec<Provider>) -> Self {
        let (routes, tasks, registry) = Default::default();
        Self { this, settings, routes, tasks, registry, providers }
    }

    /// Works on the registry under its lock. What leaves it is dropped after the lock, because a
    /// listener's `Drop` is user code and may call the manager.
    pub fn edit<R>(&self, change: impl FnOnce(&mut Registry, &mut Removed) -> R) -> R {
        let mut removed = Removed::default();
        let result = change(&mut self.registry.lock(), &mut removed);
        removed.release(&self.routes);
        result
    }

    pub fn read<R>(&self, read: impl FnOnce(&Registry) -> R) -> R {
        read(&self.registry.lock())
    }

    /// The current route of an event type, for the length of a dispatch. It holds `None` if the
    /// manager is closed.
    #[inline(always)]
    pub fn lease_route(&self, event_type: &'static EventType) -> Lease<'_> {
        self.routes.lease(event_type.id(), move |seat| self.fetch_route(event_type, seat))
    }

    #[cold]
    fn fetch_route(&self, event_type: &'static EventType, seat: Seat) -> Option<Arc<Route>> {
        self.edit(|registry, removed| {
            registry.lend_route(event_type, seat, &self.settings, removed)
        })
    }

    /// The current route of an event type, to keep; `None` if the manager is closed.
    pub fn route(&self, event_type: &'static EventType) -> Option<Arc<Route>> {
        self.lease_route(event_type).clone()
    }

    pub fn attach_at(
        &self,
        submission: Submission,
        placement: Placement,
    ) -> Result<Weak<dyn Ticket>, RegisterError> {
        // If it is refused, it is dropped here, outside the lock.
        let mut record = Arc::new(Record::new(self, submission, placement));
        let replays = self.edit(|registry, removed| {
            registry.insert(&mut record, removed)?;
            Ok(registry.replays_for(&record))
        })?;
        self.replay(replays);
        Ok(Arc::downgrade(&record) as _)
    }
}

impl Registrar for Hub {
    fn providers(&self) -> &[Provider] {
        &self.providers
    }

    fn attach(&self, submission: Submission) -> Result<Weak<dyn Ticket>, RegisterError> {
        self.attach_at(submission, Placement::default())
    }

    fn find(&self, identity: Identity) -> Option<Arc<dyn Ticket>> {
        self.read(|registry| registry.find(identity)).map(|record| record as _)
    }

    fn is_closed(&self) -> bool {
        self.read(Registry::is_closed)
    }
}

impl EventManager for Hub {
    #[inline]
    fn dispatch_request(&self, mut request: Request<'_>) -> Report {
        self.run(&mut request)
    }

    fn dispatch_request_async<'a>(&'a self, request: Request<'a>) -> ReportFuture<'a> {
        Box::pin(self.run_waiting(request))
    }

    fn post_parcel(&self, parcel: Parcel) {
        self.enqueue(parcel);
    }

    fn has_handlers_for(&self, event_type: &'static EventType) -> bool {
        self.lease_route(event_type).as_ref().is_some_and(|route| !route.steps.is_empty())
    }

    fn sticky_of(&self, event_type: TypeId) -> Option<Arc<dyn Dispatchable>> {
        self.read(|registry| registry.sticky.get(event_type))
    }

    fn remove_sticky_of(&self, event_type: TypeId) -> Option<Arc<dyn Dispatchable>> {
        self.edit(|registry, _| registry.sticky.remove(event_type))
    }

    fn clear_sticky(&self) {
        drop(self.edit(|registry, _| registry.sticky.clear()));
    }

    fn close(&self) {
        self.edit(Registry::close);
        self.tasks.cancel_all();
    }
}
