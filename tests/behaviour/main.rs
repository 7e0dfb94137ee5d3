//! What kevent does, seen through its public API. One file for each topic.

mod advice;
mod any_manager;
mod async_handlers;
mod background;
mod batches;
mod chains;
mod closing;
mod concurrent;
mod containment;
mod daemons;
mod dead_events;
mod discovery;
mod draining;
mod emitter;
mod executors;
mod explain;
mod failures;
mod first_program;
mod floors;
mod injection;
mod invokers;
mod legal_code;
mod lending;
mod local_room;
mod local_scopes;
mod locking;
mod mailboxes;
mod options;
mod ordering;
mod outlets;
mod pausing;
mod plugins;
mod posts;
mod recorder;
mod recursion;
mod registration;
mod reserve;
mod retries;
mod scopes;
mod sending;
#[cfg(feature = "tracing")]
mod spans;
mod staleness;
#[cfg(feature = "static")]
mod static_manager;
mod sticky;
mod stopping;
mod streams;
mod targets;
#[cfg(feature = "tokio")]
mod tokio_runtime;
mod unheard;
mod views;

/// What every topic imports.
mod prelude {
    pub use std::sync::{Arc, Barrier, mpsc};
    pub use std::thread;

    pub use futures::executor::block_on;
    pub use kevent_api::prelude::*;
    pub use kevent_manager::*;
    pub use kevent_tests::*;
}
