//! An event's way into the process.
//!
//! A stored event takes these steps:
//!
//! 1. `consume` sends a `pull` to the consumer that `membership` has found, and keeps the claim.
//! 2. `worker` is the thread on which it is handled.
//! 3. `attempt` decides whether it is acknowledged, comes again, or becomes a `dead_letter`.
//! 4. `arrival` reads it and dispatches it. Events from `broadcast` and `redrive` end there too.

pub(crate) mod arrival;
pub(crate) mod attempt;
pub(crate) mod broadcast;
pub(crate) mod consume;
pub(crate) mod dead_letter;
pub(crate) mod delivery;
pub(crate) mod membership;
pub(crate) mod notes;
mod position;
mod pull;
pub(crate) mod redrive;
pub(crate) mod solitude;
pub(crate) mod worker;
