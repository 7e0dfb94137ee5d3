//! For authors of managers and bridges. Applications and plugins need nothing from here.
//!
//! A manager implements [`Registrar`](crate::Registrar) and
//! [`EventManager`](crate::EventManager). Both are free of generics; the typed calls that users
//! write are built on top of them by the extension traits.
//!
//! **Registering.** The manager lists its [`Provider`]s, and receives a [`Submission`] whose
//! [`Handler`]s have their options and injected parameters resolved. It keeps them, and answers
//! with a [`Ticket`] through which the user can take them out again.
//!
//! **Dispatching.** A [`Request`] holds the event and its [`EventType`], which lists one
//! [`Projection`] for each view. A handler matches if its view is among them. The manager puts the
//! matches in order, passes each its projection in [`Handler::call`], and counts what happened in a
//! [`Report`].
//!
//! ```
//! use kevent_api::backend::{Call, Handler, Report, Request};
//! use kevent_api::Failure;
//!
//! fn deliver(ordered: &[Handler], mut request: Request<'_>) -> Report {
//!     let (event_type, call) = (request.event_type(), Call::new(request.location()));
//!     let views = event_type.views();
//!     let mut report = Report::default();
//!     for handler in ordered {
//!         let Some(view) = views.iter().find(|view| handler.matches(event_type, view)) else {
//!             continue;
//!         };
//!         report.add_delivered(1);
//!         if let Err(error) = handler.call(view, request.event(), &call) {
//!             report.add_failure(Failure::new(handler.name(), event_type.name(), error));
//!         }
//!     }
//!     report
//! }
//! ```
//!
//! A [`Batch`] is an optional, faster way to call many handlers of one view. A manager that lets
//! threads wait for a listener's [`ListenerLock`] passes a [`CallContext`], and the batch comes back
//! with a [`Halt`] where it cannot go on by itself. The context also carries the [`Loan`]s of
//! `dispatch_in`.
//!
//! **Bridging.** A transport takes events out with [`open_outlet`], and brings them in with [`receive`].

#[doc(inline)]
pub use crate::__kevent_waiting_calls as waiting_calls;
pub use crate::event::{AsTarget, EventType, Projection, Target, TargetRef, TypeInfo};
pub use crate::handler::{
    AsyncBatch, Batch, Bookmark, Call, CallContext, EventRef, Halt, Handler, Progress, TypedBatch,
};
pub use crate::inject::{Provider, Spawn};
pub use crate::lend::{Lender, LentParameter, Loan, NotLent};
pub use crate::listener::{ListenerLock, LocalHandlerFuture, LockedListener, ThreadHome};
pub use crate::manager::{
    Capability, Copier, Draining, Envelope, Identity, Instance, OnClose, OpenScope, Parcel, Report,
    ReportFuture, Request, Sending, Submission, Ticket, Wait, open_outlet, receive,
};
