//! Where background work runs: the user's spawner, else Tokio, else a thread pool.

use kevent_api::{FailureKind, HandlerError};

use super::Task;
use crate::hub::Hub;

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

pub(super) use pool::Pool;

impl Hub {
    /// Fails, and cancels the task, if nothing can run it.
    pub(super) fn execute(&self, task: Task) -> Result<(), HandlerError> {
        if let Some(spawner) = &self.settings.spawner {
            spawner(task);
            return Ok(());
        }
        #[cfg(feature = "tokio")]
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(task);
            return Ok(());
        }
        match self.tasks.pool(pool::start) {
            Ok(pool) => pool.spawn_ok(task),
            Err(reason) => {
                task.cancel();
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
