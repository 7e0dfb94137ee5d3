use std::sync::Arc;

use super::exclusive::SharedExclusiveExecution;
use super::invoker::ListenerInvoker;
use super::output::Contained;
use super::runtime::Runtime;

pub(crate) const DEFAULT_DEPTH: usize = 128;

/// What the builder decided about dispatching.
pub(crate) struct Settings {
    pub max_depth: usize,
    pub max_tasks: usize,
    pub max_posts: usize,
    pub max_local_queue: usize,
    pub max_reserve: usize,
    pub dead_events: bool,
    pub isolates_panics: bool,
    pub invokers: Contained<Vec<Arc<dyn ListenerInvoker>>>,
    pub runtime: Runtime,
    pub exclusive: SharedExclusiveExecution,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_depth: DEFAULT_DEPTH,
            max_tasks: 65_536,
            max_posts: 65_536,
            max_local_queue: 1_024,
            max_reserve: 65_536,
            dead_events: true,
            isolates_panics: true,
            invokers: Contained::default(),
            runtime: Runtime::default(),
            exclusive: SharedExclusiveExecution::new(),
        }
    }
}
