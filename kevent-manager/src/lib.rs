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
//! | `tokio` | Background work runs on the current Tokio runtime, or the one given to the builder. |
//! | `tracing` | A `DEBUG` span for each dispatch and each handler. |

#![forbid(unsafe_code)]
#![deny(missing_docs)]

// The floors, from the lowest up. Each uses only those before it.
mod ground;

mod room;

mod background;

mod route;

mod registry;

mod dispatch;

mod handles;

pub use background::task::Task;
pub use dispatch::scope::HandlerScope;
pub use ground::exclusive::SharedExclusiveExecution;
pub use ground::invoker::{
    AsyncInvocation, DirectInvoker, Invocation, IsolatingInvoker, ListenerInvoker,
};
pub use ground::repeatable::Repeatable;
pub use handles::builder::{BuildError, Bundle, EventManagerBuilder, Injection};
pub use handles::emitter::Emitter;
pub use handles::insight::{EventRecorder, Explanation, PlannedHandler, RecordedEvent};
pub use handles::local_scope::LocalScope;
pub use handles::manager::DefaultEventManager;
pub use handles::stopping::Unfinished;
pub use kevent_api::{Closed, EventStream, Lagged, Next};
