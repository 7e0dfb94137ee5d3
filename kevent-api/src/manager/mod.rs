//! The interface between users and a manager.

mod dispatched;
mod event_manager;
mod local_registrar;
mod outlet;
mod register_error;
mod registrar;
mod registration;
mod request;
mod scope;
mod submission;

pub use dispatched::{DispatchError, Dispatched, Report};
pub use event_manager::{EventManager, EventManagerExt, ReportFuture, Sending, WeakManager};
pub use local_registrar::{LocalRegistrar, LocalRegistrarExt};
pub use outlet::{Wait, open_outlet, receive};
pub use register_error::RegisterError;
pub use registrar::{Capability, OnClose, Registrar, RegistrarExt};
pub use registration::{Draining, Registration, RegistrationGuard, Ticket};
pub(crate) use request::unwrapped;
pub use request::{Contents, Copier, DispatchConfig, Envelope, Parcel, Request};
pub use scope::{OpenScope, Scope};
pub use submission::{Identity, Instance, Submission};
