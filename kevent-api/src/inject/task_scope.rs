use alloc::boxed::Box;
use alloc::sync::Arc;
use core::any::Any;
use core::fmt;
use core::future::pending;
use core::pin::Pin;

use crate::handler::finish;
use crate::{HandlerFuture, HandlerOutput};

/// A manager's side of a [`TaskScope`].
pub trait Spawn: Any + Send + Sync {
    /// Runs `task` in the background and reports its failure. Returns whether it was taken.
    fn spawn(&self, task: HandlerFuture<'static>) -> bool;

    /// Like [`spawn`](Self::spawn), for a task that is cancelled when
    /// [`stopping`](Self::stopping) ends. The default refuses it.
    fn spawn_daemon(&self, task: HandlerFuture<'static>) -> bool {
        drop(task);
        false
    }

    /// Ends when the listener is unregistered or the manager begins to stop. The default never does.
    fn stopping(&self) -> Pin<Box<dyn Future<Output = ()> + Send>> {
        Box::pin(pending())
    }

    /// See [`TaskScope::settled`]. The default ends with [`stopping`](Self::stopping).
    fn settled(&self) -> Pin<Box<dyn Future<Output = ()> + Send>> {
        self.stopping()
    }
}

/// Starts background work that belongs to the manager, whose exception handler hears of its failure.
///
/// A shutdown waits for what [`spawn`](Self::spawn) started. A loop without an end of its own
/// belongs in [`spawn_daemon`](Self::spawn_daemon), or must watch [`stopping`](Self::stopping).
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
pub struct TaskScope(pub(crate) Arc<dyn Spawn>);

impl TaskScope {
    /// A scope that hands its tasks to `spawner`. For managers.
    pub fn new(spawner: impl Spawn) -> Self {
        Self(Arc::new(spawner))
    }

    /// A scope that hands its tasks and daemons to a closure, and never stops. With it a test can
    /// call a handler directly.
    pub fn from_fn(take: impl Fn(HandlerFuture<'static>) + Send + Sync + 'static) -> Self {
        struct Taker<F>(F);

        impl<F: Fn(HandlerFuture<'static>) + Send + Sync + 'static> Spawn for Taker<F> {
            fn spawn(&self, task: HandlerFuture<'static>) -> bool {
                self.0(task);
                true
            }

            fn spawn_daemon(&self, task: HandlerFuture<'static>) -> bool {
                self.spawn(task)
            }
        }

        Self::new(Taker(take))
    }

    /// Runs `future` in the background. A shutdown waits for it, and `close()` cancels it.
    ///
    /// Returns false if it was refused, as it is by a closed manager or at `max_tasks`: not even
    /// `send` waits for room for this task. The exception handler hears of that too.
    pub fn spawn(&self, future: impl Future<Output: HandlerOutput> + Send + 'static) -> bool {
        self.0.spawn(Box::pin(async move { finish(future.await) }))
    }

    /// Runs `future` in the background until the moment of [`stopping`](Self::stopping), which
    /// cancels it. No shutdown waits for it, but `shutdown_until` first lets it finish a
    /// `dispatch_async` or `send` that it is awaiting.
    ///
    /// Returns false if it was refused, as it is once that moment has come.
    pub fn spawn_daemon(
        &self,
        future: impl Future<Output: HandlerOutput> + Send + 'static,
    ) -> bool {
        self.0.spawn_daemon(Box::pin(async move { finish(future.await) }))
    }

    /// Ends when the handler's listener is unregistered, also with its scope, or the manager
    /// begins to stop. A listener is unregistered as soon as its last `once` handler is called.
    pub fn stopping(&self) -> impl Future<Output = ()> + Send + Unpin + use<> {
        self.0.stopping()
    }

    /// Like [`stopping`](Self::stopping), but later: in a shutdown it ends when all other work has
    /// ended. Await it in a task from [`spawn`](Self::spawn) that must see the last events, such as
    /// the reader of a [stream](crate::EventStream::close_when).
    pub fn settled(&self) -> impl Future<Output = ()> + Send + Unpin + use<> {
        self.0.settled()
    }
}

impl fmt::Debug for TaskScope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TaskScope").finish_non_exhaustive()
    }
}
