//! Programs with async handlers, local scopes, tasks and shutdowns, on an executor that takes one
//! seeded step at a time. There is no one right order for them, so a ledger is kept instead.

mod ledger;
mod script;
mod world;

pub use script::program;
pub use world::run;
