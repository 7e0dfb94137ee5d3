//! Scopes for handlers that are bound to a thread.

use std::any::Any;
use std::fmt;
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;

use kevent_api::backend::{ThreadHome, waiting_calls};
use kevent_api::{LocalRegistrar, Registrar};

use super::manager::DefaultEventManager;
use crate::background::home::Home;
use crate::background::inbox::Inbox;
use crate::dispatch::core::Core;
use crate::dispatch::local::{self, InUse};
use crate::dispatch::scope::{HandlerScope, Parent};
use crate::room::scope_runner::ScopeRunner;
use crate::route::record::QueuedCall;

/// A scope for closures and `#[listener(local)]` listeners that are not `Send`. It registers
/// through [`LocalRegistrarExt`](kevent_api::LocalRegistrarExt), and drives its handlers' futures.
///
/// Dispatched on the scope's thread, its handlers run in their place in the order. From another
/// thread, a copy of the event waits until [`run_pending`](Self::run_pending) or
/// [`run`](Self::run) delivers it, or until an event on the scope's thread would overtake it.
///
/// ```
/// # use kevent_api::prelude::*;
/// # use std::{cell::Cell, rc::Rc};
/// # let manager = kevent_manager::DefaultEventManager::new();
/// #[derive(Clone, Debug, Event)]
/// struct Progress(u8);
///
/// let (ui, bar) = (manager.local_scope(), Rc::new(Cell::new(0)));
/// let shown = bar.clone();
/// ui.on(move |progress: &Progress| shown.set(progress.0))?;
///
/// std::thread::scope(|threads| _ = threads.spawn(|| manager.dispatch(Progress(40))));
/// ui.run_pending();
/// assert_eq!(bar.get(), 40);
/// # Ok::<(), RegisterError>(())
/// ```
#[must_use = "dropping a scope removes what it registered"]
pub struct LocalScope {
    scope: HandlerScope,
    home: Rc<Home<QueuedCall>>,
}

impl DefaultEventManager {
    /// Opens a scope for listeners and closures that are not `Send`, bound to this thread.
    pub fn local_scope(&self) -> LocalScope {
        LocalScope::open(&self.core, Parent::Manager)
    }
}

impl HandlerScope {
    /// Opens a local child scope, which ends with this one at the latest.
    pub fn local_scope(&self) -> LocalScope {
        LocalScope::open(&self.core, Parent::Scope(self.id))
    }
}

impl LocalScope {
    fn open(core: &Arc<Core>, parent: Parent) -> Self {
        let home = Home::new(Inbox::new(core.tracker.clone(), core.settings.max_local_queue));
        Self { scope: HandlerScope::open(core, parent, Some(home.inbox.clone())), home }
    }

    /// Opens a child scope for handlers that are `Send`, which ends with this one at the latest.
    pub fn scope(&self) -> HandlerScope {
        self.scope.scope()
    }

    /// Delivers the copies that wait now, and polls the futures that can go on. Returns how many
    /// handlers it called. It never blocks: call it once a frame.
    ///
    /// A handler may call it too, as a modal dialog does. If that handler's listener has `&mut self`
    /// handlers, its own copies stay in the queue until the call has ended.
    pub fn run_pending(&self) -> usize {
        local::drive(&self.scope.core, &self.home, InUse::Leave)
    }

    /// Delivers copies and drives futures until the scope or the manager closes.
    pub async fn run(&self) {
        let runner = ScopeRunner::new(self.home.inbox.node.clone());
        poll_fn(|context| {
            self.home.inbox.add_runner(&runner.begin_poll(context));
            self.run_pending();
            if self.home.inbox.has_ended() { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }

    /// Removes what this scope registered, drops the copies that wait, and cancels its futures.
    pub fn close(&self) {
        self.scope.close();
        self.run_pending();
    }

    /// Like [`HandlerScope::drain`]. The future runs this scope until its copies have been handled
    /// and its handlers' futures have ended.
    pub fn drain(&self) -> impl Future<Output = ()> + Send + use<> {
        self.scope.drain()
    }

    /// Whether this scope, a parent or the manager is closed.
    pub fn is_closed(&self) -> bool {
        self.scope.is_closed()
    }

    waiting_calls!(|this| &this.scope);
}

impl LocalRegistrar for LocalScope {
    fn house(&self, value: Rc<dyn Any>) -> Box<dyn ThreadHome> {
        Box::new(self.home.house(value))
    }

    fn registrar(&self) -> &dyn Registrar {
        &self.scope
    }
}

impl Drop for LocalScope {
    fn drop(&mut self) {
        self.close();
    }
}

impl fmt::Debug for LocalScope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalScope").field("is_closed", &self.is_closed()).finish_non_exhaustive()
    }
}
