use super::exclusive::SharedExclusiveExecution;
use super::invoker::ListenerInvoker;

/// What the builder decided about dispatching.
pub(crate) struct Settings {
    pub max_depth: usize,
    pub max_tasks: usize,
    pub max_posts: usize,
    pub max_local_queue: usize,
    pub dead_events: bool,
    pub isolates_panics: bool,
    pub invokers: Vec<Box<dyn ListenerInvoker>>,
    pub exclusive: SharedExclusiveExecution,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_depth: 128,
            max_tasks: 65_536,
            max_posts: 65_536,
            max_local_queue: 1_024,
            dead_events: true,
            isolates_panics: true,
            invokers: Vec::new(),
            exclusive: SharedExclusiveExecution::new(),
        }
    }
}
