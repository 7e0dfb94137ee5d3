use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;

use crate::handler::finish;
use crate::{HandlerFuture, HandlerOutput};

/// A manager's side of a [`TaskScope`].
pub trait Spawn: Send + Sync + 'static {
    /// Runs `task` in the background and reports its failure. Returns whether it was taken.
    fn spawn(&self, task: HandlerFuture<'static>) -> bool;
}

/// Starts background work that belongs to the manager: `shutdown()` waits for it, `close()`
/// cancels it, and its failure reaches the exception handler.
///
/// ```
/// # use kevent_api::prelude::*;
/// # #[derive(Debug, Event)] struct Saved { id: u64 }
/// # async fn upload(_: u64) -> Result<(), String> { Ok(()) }
/// # struct Backup;
/// #[listener]
/// impl Backup {
///     #[register]
///     fn saved(event: &Saved, scope: &TaskScope) {
///         scope.spawn(upload(event.id));
///     }
/// }
/// ```
#[derive(Clone)]
pub struct TaskScope(Arc<dyn Spawn>);

impl TaskScope {
    /// A scope that hands its tasks to `spawner`. For managers and tests.
    pub fn new(spawner: impl Spawn) -> Self {
        Self(Arc::new(spawner))
    }

    /// Runs `future` in the background.
    ///
    /// Returns false if it was refused, as it is by a closed or overloaded manager. The exception
    /// handler hears of that too.
    pub fn spawn(&self, future: impl Future<Output: HandlerOutput> + Send + 'static) -> bool {
        self.0.spawn(Box::pin(async move { finish(future.await) }))
    }
}

impl fmt::Debug for TaskScope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TaskScope").finish_non_exhaustive()
    }
}
