//! Scopes for handlers that are bound to a thread.

mod home;
mod inbox;

use std::any::Any;
use std::fmt;
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Poll, Waker};

use kevent_api::backend::ThreadHome;
use kevent_api::{LocalRegistrar, Registrar};

use home::Home;
pub(crate) use inbox::Inbox;

use crate::HandlerScope;
use crate::hub::Hub;
use crate::scope::Parent;

/// A scope for closures and `#[listener(local)]` listeners that are not `Send`. It registers
/// through [`LocalRegistrarExt`](kevent_api::LocalRegistrarExt), and drives its handlers' futures.
///
/// Dispatched on the scope's thread, its handlers run in their place in the order. From another
/// thread, a copy of the event waits until [`run_pending`](Self::run_pending) or
/// [`run`](Self::run) delivers it.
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
    home: Rc<Home>,
}

impl LocalScope {
    pub(crate) fn open(hub: &Arc<Hub>, parent: Parent) -> Self {
        let home = Home::new(hub.clone());
        Self { scope: HandlerScope::open(hub, parent, Some(home.inbox.clone())), home }
    }

    /// Delivers the copies that wait now, and polls the futures that can go on. Returns how many
    /// handlers it called. It never blocks: call it once a frame.
    pub fn run_pending(&self) -> usize {
        self.home.drive()
    }

    /// Delivers copies and drives futures until the scope or the manager closes.
    pub async fn run(&self) {
        poll_fn(|context| {
            self.home.inbox.add_waker(context.waker());
            let was_closed = self.home.inbox.is_closed();
            self.home.drive();
            if was_closed { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }

    /// Removes what this scope registered, drops the copies that wait, and cancels its futures.
    pub fn close(&self) {
        self.scope.close();
        self.home.drive();
    }

    /// Whether this scope, a parent or the manager is closed.
    pub fn is_closed(&self) -> bool {
        self.scope.is_closed()
    }
}

/// Drives this thread's local scopes of one manager, and wakes `waker` when they have more to do.
pub(crate) fn drive_all(hub: &Hub, waker: &Waker) {
    for home in Home::all_of(hub) {
        home.inbox.add_waker(waker);
        home.drive();
    }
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
