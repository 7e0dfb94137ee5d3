//! Where background work runs: the user's spawner, else Tokio, else a thread pool.

use std::sync::Arc;

use kevent_api::{FailureKind, HandlerError, HandlerResult};

use super::task::Task;
use crate::ground::lifecycle::Lifecycle;
use crate::ground::output::Contained;
use crate::ground::sync::Mutex;

#[cfg(not(target_family = "wasm"))]
mod pool {
    use std::sync::{Arc, Mutex, PoisonError, Weak};

    pub(crate) use futures::executor::ThreadPool as Pool;

    /// The one pool of the process. Its threads end when no manager and no task has it any more.
    pub(super) fn shared() -> Result<Arc<Pool>, String> {
        static SHARED: Mutex<Weak<Pool>> = Mutex::new(Weak::new());
        let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        let start = || Pool::builder().name_prefix("kevent-").create().map(Arc::new);
        let pool = shared.upgrade().map_or_else(start, Ok);
        let pool = pool.map_err(|error| format!("the thread pool did not start ({error})"))?;
        *shared = Arc::downgrade(&pool);
        Ok(pool)
    }
}

#[cfg(target_family = "wasm")]
mod pool {
    pub(crate) enum Pool {}

    impl Pool {
        pub(super) fn spawn_ok(&self, _: super::Task) {
            match *self {}
        }
    }

    pub(super) fn shared() -> Result<std::sync::Arc<Pool>, String> {
        Err("this platform has no threads".into())
    }
}

pub(crate) type Spawner = Box<dyn Fn(Task) + Send + Sync>;

pub(crate) struct Executor {
    lifecycle: Arc<Lifecycle>,
    spawner: Contained<Option<Spawner>>,
    /// Joined on first use.
    pool: Mutex<Option<Arc<pool::Pool>>>,
}

impl Executor {
    pub fn new(lifecycle: Arc<Lifecycle>, spawner: Option<Spawner>) -> Self {
        Self { lifecycle, spawner: Contained(spawner), pool: Mutex::new(None) }
    }

    /// Lets go of the pool, whose threads end with its last user.
    pub fn release(&self) {
        let _pool = self.pool.lock().take();
    }

    fn pool(&self) -> Result<Arc<pool::Pool>, String> {
        let mut kept = self.pool.lock();
        let pool = kept.clone().map_or_else(pool::shared, Ok)?;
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
                    "it has background work, but {reason}. Give the builder a `.spawner(..)`. An \
                     async handler that has no mailbox and spawns nothing can do without: register \
                     it in a `local_scope()`, or call `dispatch_async`"
                );
                return Err(HandlerError::of_kind(FailureKind::NoExecutor, message));
            }
        }
        Ok(())
    }
}
