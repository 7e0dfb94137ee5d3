//! Programs in which the features meet: mailboxes, `send`, posts, local scopes, daemons, dropped
//! futures, draining and both shutdowns, with every limit between 1 and 4. Two laws are checked.
//!
//! 1. Each handler that an event was due to handles it once, or else the loss is reported once.
//!    One sender's events reach a mailbox or a local handler in order, and so do one call's posts.
//! 2. If producers use `send`, nothing is refused. See [`Discipline::Patient`].
//!
//! Under both laws, every future must end.
//!
//! `script` makes up a program, and `driver` takes its steps on the two threads of `executor`.
//! `world` is the user's code in that program. It writes what happens into the `ledger`, and
//! `audit` compares the losses in the ledger with what the manager has reported.

mod audit;
mod drain;
mod driver;
mod executor;
mod ledger;
mod note;
mod script;
mod world;

pub use driver::run;
pub use script::{Discipline, program};
