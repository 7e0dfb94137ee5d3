//! Parameters after the event: where their values come from, and how a handler gets them.

mod logger;
mod provider;
mod slot;
mod task_scope;

pub use logger::Logger;
pub use provider::{Provider, ProviderContext};
pub(crate) use slot::{Computed, PerCall};
pub use slot::{Injector, Slot};
pub use task_scope::{Spawn, TaskScope};
