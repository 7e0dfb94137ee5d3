//! Where background work runs: the user's spawner, else Tokio, else a thread pool.

use std::sync::Arc;

use kevent_api::{FailureKind, HandlerError, HandlerResult};

use super::task::Task;
use crate::ground::lifecycle::Lifecycle;
use crate::ground::output::Contained;
use crate::ground::sync::Mutex;

#[cfg(not(target_family = "wasm"))]
mod pool {
    pub(crate) use futures::executor::ThreadPool as Pool;

    pub(super) fn start() -> Result<Pool, String> {
        let pool = Pool::builder().name_prefix("kevent-").create();
        pool.map_err(|error| format!("the thread pool did not start ({error})"))
    }
}

#[cfg(target_family = "wasm")]
mod pool {
    #[derive(Clone)]
    pub(crate) enum Pool {}

    impl Pool {
        pub(super) fn spawn_ok(&self, _: super::Task) {
            match *self {}
        }
    }

    pub(super) fn start() -> Result<Pool, String> {
        Err("this platform has no threads".into())
    }
}

pub(crate) type Spawner = Box<dyn Fn(Task) + Send + Sync>;

pub(crate) struct Executor {
    lifecycle: Arc<Lifecycle>,
    spawner: Contained<Option<Spawner>>,
    /// Started on first use.
    pool: Mutex<Option<pool::Pool>>,
}

impl Executor {
    pub fn new(lifecycle: Arc<Lifecycle>, spawner: Option<Spawner>) -> Self {
        Self { lifecycle, spawner: Contained(spawner), pool: Mutex::new(None) }
    }

    /// Lets the pool's threads end when its last task has.
    pub fn release(&self) {
        let _pool = self.pool.lock().take();
    }

    fn pool(&self) -> Result<pool::Pool, String> {
        let mut kept = self.pool.lock();
        let pool = kept.clone().map_or_else(pool::start, Ok)?;
        *kept = (!self.lifecycle.is_closed()).then(|| pool.clone());
        Ok(pool)
    }

    /// Fails if nothing runs the task.
    pub fn execute(&self, task: Task) -> HandlerResult {
        task.hand_over(|task| self.spawn(task))
    }

    fn spawn(&self, task: Task) -> HandlerResult {
        if let Some(spawner) = &*self.spawner {
            spawner(task);
            return Ok(());
        }
        #[cfg(feature = "tokio")]
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(task);
            return Ok(());
        }
        match self.pool() {
            Ok(pool) => pool.spawn_ok(task),
            Err(reason) => {
                let message = format!(
                    "it has background work, but {reason}. Give the builder a `.spawner(..)`, \
                     register the handler in a `local_scope()`, or call `dispatch_async`"
                );
                return Err(HandlerError::of_kind(FailureKind::NoExecutor, message));
            }
        }
        Ok(())
    }
}
