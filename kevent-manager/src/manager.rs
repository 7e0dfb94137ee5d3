use std::any::TypeId;
use std::fmt;
use std::sync::{Arc, Weak};

use kevent_api::backend::{
    EventType, Identity, Parcel, Provider, Report, ReportFuture, Request, Submission, Ticket,
};
use kevent_api::{Dispatchable, EventManager, RegisterError, Registrar};

use crate::EventManagerBuilder;
use crate::hub::Hub;

/// The event manager: a cheap handle that threads can share.
///
/// It registers and dispatches through [`RegistrarExt`](kevent_api::RegistrarExt) and
/// [`EventManagerExt`](kevent_api::EventManagerExt), which `kevent_api::prelude` brings.
///
/// Dropping the last handle closes the manager, and so cancels background tasks; await
/// [`shutdown`](Self::shutdown) first to let them finish. A listener that stores a handle keeps
/// its own manager open until `close()`: let it take the parameter `manager` instead.
#[derive(Clone)]
pub struct DefaultEventManager {
    pub(crate) hub: Arc<Hub>,
    _owner: Arc<CloseOnDrop>,
}

struct CloseOnDrop(Arc<Hub>);

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        let cancelled = self.0.tasks.cancel_all();
        if cancelled > 0 {
            log::warn!(
                "an event manager was dropped with {cancelled} background tasks unfinished, which \
                 are cancelled. Await `shutdown()` to let them finish"
            );
        }
        self.0.close();
    }
}

impl DefaultEventManager {
    /// A manager with the default settings.
    pub fn new() -> Self {
        Self::builder().assemble()
    }

    /// Starts a manager with providers or other settings.
    pub fn builder() -> EventManagerBuilder {
        EventManagerBuilder::default()
    }

    pub(crate) fn from_hub(hub: Arc<Hub>) -> Self {
        Self { _owner: Arc::new(CloseOnDrop(hub.clone())), hub }
    }
}

impl Default for DefaultEventManager {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for DefaultEventManager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultEventManager")
            .field("providers", &self.providers())
            .field("is_closed", &self.is_closed())
            .finish_non_exhaustive()
    }
}

impl Registrar for DefaultEventManager {
    fn providers(&self) -> &[Provider] {
        self.hub.providers()
    }

    fn attach(&self, submission: Submission) -> Result<Weak<dyn Ticket>, RegisterError> {
        self.hub.attach(submission)
    }

    fn find(&self, identity: Identity) -> Option<Arc<dyn Ticket>> {
        self.hub.find(identity)
    }

    fn is_closed(&self) -> bool {
        self.hub.is_closed()
    }
}

impl EventManager for DefaultEventManager {
    #[inline]
    fn dispatch_request(&self, request: Request<'_>) -> Report {
        self.hub.dispatch_request(request)
    }

    fn dispatch_request_async<'a>(&'a self, request: Request<'a>) -> ReportFuture<'a> {
        self.hub.dispatch_request_async(request)
    }

    fn post_parcel(&self, parcel: Parcel) {
        self.hub.post_parcel(parcel);
    }

    fn has_handlers_for(&self, event_type: &'static EventType) -> bool {
        self.hub.has_handlers_for(event_type)
    }

    fn sticky_of(&self, event_type: TypeId) -> Option<Arc<dyn Dispatchable>> {
        self.hub.sticky_of(event_type)
    }

    fn remove_sticky_of(&self, event_type: TypeId) -> Option<Arc<dyn Dispatchable>> {
        self.hub.remove_sticky_of(event_type)
    }

    fn clear_sticky(&self) {
        self.hub.clear_sticky();
    }

    fn close(&self) {
        self.hub.close();
    }
}
