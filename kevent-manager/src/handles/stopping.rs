use std::error::Error;
use std::fmt;
use std::future::Pending;
use std::pin::{Pin, pin};

use super::manager::DefaultEventManager;
use crate::dispatch::shutdown::shutdown;

impl DefaultEventManager {
    /// Lets the work that the manager has accepted finish, and closes it; at `deadline` at the
    /// latest, which can be any future.
    ///
    /// It waits for background tasks, for what is pending in local scopes, for the
    /// `dispatch_async` calls under way, and for whatever those lead to. Meanwhile a dispatch from
    /// outside still reaches sync handlers and waiters, but async handlers fail with `Closed`. It
    /// drives the local scopes of this thread itself; another thread must run or drop its own.
    ///
    /// A handler or a task can await it too, and is then neither waited for nor cancelled.
    ///
    /// ```
    /// # use kevent_api::prelude::*;
    /// # #[derive(Clone, Debug, Event)] struct Upload;
    /// # let manager = kevent_manager::DefaultEventManager::new();
    /// # let timer = std::future::ready(());
    /// # futures::executor::block_on(async {
    /// let config = EventConfiguration::new().name("upload");
    /// manager.on_async_with(config, |_: Upload| std::future::pending::<()>())?;
    /// manager.dispatch(Upload);
    ///
    /// let unfinished = manager.shutdown_until(timer).await.unwrap_err();
    /// assert!(unfinished.handlers().eq(["upload"]));
    /// # Ok::<(), RegisterError>(()) }).unwrap();
    /// ```
    pub async fn shutdown_until(&self, deadline: impl IntoFuture) -> Result<(), Unfinished> {
        shutdown(&self.core, Some(pin!(deadline.into_future()))).await.map_err(Unfinished::new)
    }

    /// Like [`shutdown_until`](Self::shutdown_until), but it waits without a limit, and not for
    /// `dispatch_async` calls: those that lose handlers have a `Closed` failure.
    pub async fn shutdown(&self) {
        _ = shutdown(&self.core, None::<Pin<&mut Pending<()>>>).await;
    }
}

/// The manager closed before the work that [`shutdown_until`](DefaultEventManager::shutdown_until)
/// waited for had ended: at the deadline, or because somebody else closed it sooner.
#[derive(Clone, PartialEq, Eq)]
pub struct Unfinished {
    /// Sorted by name, each with its number of calls.
    handlers: Vec<(String, usize)>,
}

impl Unfinished {
    fn new(mut calls: Vec<String>) -> Self {
        calls.sort();
        let handlers = calls.chunk_by(|a, b| a == b).map(|calls| (calls[0].clone(), calls.len()));
        Self { handlers: handlers.collect() }
    }

    /// The names of the handlers that were cut short, sorted, each once. A call that another
    /// thread had begun, and that had not suspended yet, is not among them.
    pub fn handlers(&self) -> impl ExactSizeIterator<Item = &str> {
        self.handlers.iter().map(|(name, _)| &**name)
    }

    /// How many calls of those handlers were cut short.
    pub fn calls(&self) -> usize {
        self.handlers.iter().map(|(_, calls)| calls).sum()
    }
}

impl fmt::Display for Unfinished {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            "the manager closed, at the deadline or by another call, with work unfinished",
        )?;
        for (index, (name, calls)) in self.handlers.iter().enumerate() {
            write!(f, "{} `{name}`", if index == 0 { ":" } else { "," })?;
            if *calls > 1 {
                write!(f, " ({calls} calls)")?;
            }
        }
        f.write_str(". Give it more time, or end long work at `TaskScope::stopping()`")
    }
}

/// Shows the message, because that is what `unwrap` and a `?` in `main` print.
impl fmt::Debug for Unfinished {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Unfinished({self})")
    }
}

impl Error for Unfinished {}
