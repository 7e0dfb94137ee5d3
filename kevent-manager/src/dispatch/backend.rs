//! The api's traits, in terms of the parts. Handlers get this as their `manager`.

use std::any::TypeId;
use std::sync::{Arc, Weak};

use kevent_api::backend::{
    Capability, EventType, Identity, Lender, Loan, OnClose, OpenScope, Parcel, Provider, Report,
    ReportFuture, Request, Sending, Submission, Ticket,
};
use kevent_api::{Dispatchable, EventManager, RegisterError, Registrar};
use log::Level;

use super::core::Core;
use super::scope::{HandlerScope, Parent};
use super::{attach, pacing, plain, send, shutdown, waiting};
use crate::ground::lending::Lent;
use crate::ground::output;
use crate::room::receipt::Patience;
use crate::route::record::Placement;

impl Registrar for Core {
    fn providers(&self) -> &[Provider] {
        &self.providers
    }

    fn attach(&self, submission: Submission) -> Result<Weak<dyn Ticket>, RegisterError> {
        attach::attach(self, submission, Placement::default())
    }

    fn attach_all(
        &self,
        submissions: Vec<Submission>,
    ) -> Result<Vec<Weak<dyn Ticket>>, RegisterError> {
        attach::attach_all(self, submissions, &Placement::default())
    }

    fn attach_waiter(
        &self,
        waiter: Submission,
        end: OnClose,
    ) -> Result<Weak<dyn Ticket>, RegisterError> {
        attach::attach(self, waiter, Placement { on_close: Some(end), ..Placement::default() })
    }

    fn has_capability(&self, capability: Capability) -> bool {
        matches!(
            capability,
            Capability::Targets
                | Capability::Mailboxes
                | Capability::Concurrency
                | Capability::Outlets
        )
    }

    fn open_scope(&self) -> Option<Box<dyn OpenScope>> {
        Some(Box::new(HandlerScope::open(&self.this.upgrade()?, Parent::Manager, None)))
    }

    fn find(&self, identity: Identity) -> Option<Arc<dyn Ticket>> {
        self.registry.read(|index| index.find(identity)).map(|record| record as _)
    }

    fn is_closed(&self) -> bool {
        self.lifecycle.is_closed()
    }
}

impl EventManager for Core {
    #[inline]
    fn dispatch_request(&self, mut request: Request<'_>) -> Report {
        plain::dispatch(self, &mut request)
    }

    fn dispatch_request_async<'a>(&'a self, request: Request<'a>) -> ReportFuture<'a> {
        let dispatch = waiting::dispatch(self, request, Lent(None), Patience::ForEnd);
        pacing::finish_before_cancelling(self, Box::pin(dispatch))
    }

    #[inline]
    fn dispatch_request_in(&self, mut request: Request<'_>, loans: &mut [Loan<'_>]) -> Report {
        plain::dispatch_in(self, &mut request, loans)
    }

    fn dispatch_request_async_in<'a>(
        &'a self,
        request: Request<'a>,
        lender: &'a dyn Lender,
    ) -> ReportFuture<'a> {
        let dispatch = waiting::dispatch(self, request, Lent(Some(lender)), Patience::ForEnd);
        pacing::finish_before_cancelling(self, Box::pin(dispatch))
    }

    fn send_request<'a>(&'a self, request: Request<'a>) -> Sending<'a> {
        send::send(self, request)
    }

    fn post_parcel(&self, parcel: Parcel) {
        plain::post(self, parcel);
    }

    fn has_handlers_for(&self, event_type: &'static EventType) -> bool {
        let has_aimed = |base| self.registry.read(|it| it.aimed_handlers(base).next().is_some());
        let route = self.route(event_type);
        route
            .as_deref()
            .is_some_and(|it| !it.steps.is_empty() || (it.has_targets() && has_aimed(it)))
    }

    fn sticky_of(&self, event_type: TypeId) -> Option<Arc<dyn Dispatchable>> {
        self.registry.read(|index| index.sticky.get(event_type))
    }

    fn remove_sticky_of(&self, event_type: TypeId) -> Option<Arc<dyn Dispatchable>> {
        self.registry.remove_sticky(event_type)
    }

    fn clear_sticky(&self) {
        self.registry.clear_sticky();
    }

    fn close(&self) {
        let cancelled = shutdown::close(self);
        if cancelled > 0 {
            output::log(Level::Warn, || {
                format!("`close()` cancelled {cancelled} background tasks")
            });
        }
    }

    fn weak_self(&self) -> Option<Weak<dyn EventManager>> {
        Some(self.this.clone())
    }

    fn is_stopping(&self) -> bool {
        !self.lifecycle.is_open()
    }
}
