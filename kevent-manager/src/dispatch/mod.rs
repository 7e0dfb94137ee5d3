//! An event's way. `delivery` is the one sequence, and the place to start reading. `plain`,
//! `send` and `waiting` set it off; it runs `batches`, and leaves single handlers to `calls`.
//!
//! Forced inlining is for optimised builds only: in others it would swell each level of nesting.

mod admit;
pub(crate) mod aim;
mod async_frame;
mod attach;
mod awaited;
mod backend;
pub(crate) mod batches;
mod calls;
mod cascade;
mod concurrent;
mod copies;
pub(crate) mod core;
mod delivery;
mod drain;
pub(crate) mod frame;
mod later_posts;
mod launch;
pub(crate) mod local;
mod loss;
mod mail;
mod outcome;
mod pacing;
mod patient;
pub(crate) mod plain;
mod runner;
pub(crate) mod scope;
mod send;
pub(crate) mod shortcut;
pub(crate) mod shutdown;
mod sticky;
mod waiting;
mod watch;
