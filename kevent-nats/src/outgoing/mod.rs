//! An event's way out of the process.
//!
//! 1. `outlet` is the handler that the bridge registers. It writes the event's document, and puts
//!    that into the queue of its name.
//! 2. `outbox` is the other end of that queue. It sees to it that each document gets a verdict.
//! 3. A task empties the outbox: `publish` for stored events and dead letters, or `broadcast`.

pub(crate) mod broadcast;
pub(crate) mod outbox;
pub(crate) mod outlet;
pub(crate) mod publish;
mod tries;
