//! Ways to see who hears an event, and what was dispatched.

mod explain;
mod mermaid;
mod names;
mod recorder;

pub use explain::{Explanation, PlannedHandler};
pub use recorder::{EventRecorder, RecordedEvent};
