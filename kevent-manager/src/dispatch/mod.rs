//! An event's way. `delivery` is the one sequence that every event goes through, and the place to
//! start reading. `plain`, `waiting` and `attach` set it off.
//!
//! Forced inlining is for optimised builds only: in others it would swell each level of nesting.

mod admit;
mod async_frame;
pub(crate) mod attach;
mod awaited;
mod backend;
pub(crate) mod batches;
mod cascade;
pub(crate) mod core;
mod delivery;
pub(crate) mod frame;
mod launch;
pub(crate) mod local;
mod loss;
pub(crate) mod plain;
pub(crate) mod shortcut;
pub(crate) mod shutdown;
mod waiting;
