//! The default event manager of kevent, a typed in-process event framework.
//!
//! Events and listeners come from [`kevent_api`], whose prelude also brings the methods that
//! register and dispatch. This crate is for the application, which builds the
//! [`DefaultEventManager`].
//!
//! ```
//! use kevent_api::prelude::*;
//! use kevent_manager::DefaultEventManager;
//!
//! #[derive(Debug, Event)]
//! struct Joined { name: &'static str }
//!
//! let manager = DefaultEventManager::new();
//! manager.on(|event: &Joined| println!("hello, {}", event.name))?;
//! assert_eq!(manager.dispatch(Joined { name: "Ada" }).delivered(), 1);
//! # Ok::<(), RegisterError>(())
//! ```
//!
//! | Feature | Effect |
//! |---|---|
//! | `membarrier` (default) | On Linux, saves each dispatch a memory fence, by way of that system call. |
//! | `tokio` | Background work runs on the current Tokio runtime, where there is one. |
//! | `tracing` | A `DEBUG` span for each dispatch and each handler. |

#![forbid(unsafe_code)]
#![deny(missing_docs)]

mod builder;
mod dispatch;
mod emitter;
mod exclusive;
mod hub;
mod insight;
mod invoker;
mod local;
mod lock;
mod manager;
mod registry;
mod route;
mod scope;
mod sticky;
mod stream;
mod sync;
mod tasks;

pub use builder::{BuildError, Bundle, EventManagerBuilder, Injection};
pub use emitter::Emitter;
pub use exclusive::SharedExclusiveExecution;
pub use insight::{EventRecorder, Explanation, PlannedHandler, RecordedEvent};
pub use invoker::{AsyncInvocation, DirectInvoker, Invocation, IsolatingInvoker, ListenerInvoker};
pub use local::LocalScope;
pub use manager::DefaultEventManager;
pub use scope::HandlerScope;
pub use stream::{Closed, EventStream, Lagged, Next};
pub use tasks::Task;
