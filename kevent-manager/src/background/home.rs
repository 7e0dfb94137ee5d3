//! The side of a local scope that stays on its thread: the values and futures that are not `Send`.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashMap};
use std::future::poll_fn;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Poll, Waker};

use kevent_api::backend::{LocalHandlerFuture, ThreadHome};
use kevent_api::{Failure, FailureKind, HandlerError, HandlerFuture};

use super::inbox::Inbox;
use crate::ground::lineage::ManagerKey;
use crate::ground::panics::catch;
use crate::ground::reporter::in_drop;
use crate::ground::signal::wake;
use crate::ground::sync::thread_local;

thread_local! {
    static HOMES: RefCell<BTreeMap<usize, Weak<dyn Any>>> = const { RefCell::new(BTreeMap::new()) };
}

pub(crate) struct Home<C: Send + 'static> {
    id: usize,
    pub inbox: Arc<Inbox<C>>,
    values: RefCell<HashMap<u64, Rc<dyn Any>>>,
    housed: Cell<u64>,
}

impl<C: Send + 'static> Home<C> {
    pub fn new(inbox: Inbox<C>) -> Rc<Self> {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let (id, (values, housed)) = (NEXT.fetch_add(1, Ordering::Relaxed), Default::default());
        let home = Rc::new(Self { id, inbox: Arc::new(inbox), values, housed });
        _ = HOMES.try_with(|homes| homes.borrow_mut().insert(id, Rc::downgrade(&home) as _));
        home
    }

    /// `None` on any other thread, and once it is dropped.
    fn find(id: usize) -> Option<Rc<Self>> {
        HOMES.try_with(|homes| homes.borrow().get(&id)?.upgrade()?.downcast().ok()).ok()?
    }

    /// Those of this thread that belong to `manager`.
    pub fn all_of(manager: ManagerKey) -> Vec<Rc<Self>> {
        let ids = HOMES.try_with(|homes| homes.borrow().keys().copied().collect::<Vec<_>>());
        let homes = ids.unwrap_or_default().into_iter().filter_map(Self::find);
        homes.filter(|home| home.inbox.tracker.manager.id == manager.id).collect()
    }

    pub fn house(&self, value: Rc<dyn Any>) -> LocalHandle<C> {
        let id = self.housed.replace(self.housed.get() + 1);
        self.values.borrow_mut().insert(id, value);
        LocalHandle { id, home: self.id, inbox: self.inbox.clone() }
    }

    fn take(&self, value: u64) -> Option<Rc<dyn Any>> {
        self.values.borrow_mut().remove(&value)
    }

    /// Drops the values whose handle was dropped on another thread.
    pub fn drop_orphans(&self) {
        for value in self.inbox.take_orphans() {
            self.discard(self.take(value));
        }
    }

    fn discard(&self, value: impl Sized) {
        if let Err(panic) = catch(|| drop(value)) {
            let failure = Failure::new("a local listener", "its removal", in_drop(&panic));
            self.inbox.tracker.reporter.report(failure);
        }
    }
}

impl<C: Send + 'static> Drop for Home<C> {
    fn drop(&mut self) {
        _ = HOMES.try_with(|homes| homes.borrow_mut().remove(&self.id));
        self.values.take().into_values().for_each(|value| self.discard(value));
    }
}

/// A `Send` handle to a value in a [`Home`].
pub(crate) struct LocalHandle<C: Send + 'static> {
    id: u64,
    home: usize,
    inbox: Arc<Inbox<C>>,
}

impl<C: Send + 'static> ThreadHome for LocalHandle<C> {
    fn value(&self) -> Option<Rc<dyn Any>> {
        Home::<C>::find(self.home)?.values.borrow().get(&self.id).cloned()
    }

    fn adopt(&self, future: LocalHandlerFuture<'static>) -> HandlerFuture<'static> {
        let adopted = Rc::new(Adopted { future: RefCell::new(future), waker: Cell::new(None) });
        let handle = Home::<C>::find(self.home).map(|home| home.house(adopted));
        Box::pin(poll_fn(move |context| {
            let value = handle.as_ref().and_then(Self::value);
            let Some(adopted) = value.as_deref().and_then(<dyn Any>::downcast_ref::<Adopted>)
            else {
                return Poll::Ready(Err(HandlerError::of_kind(
                    FailureKind::WrongThread,
                    "it is local, and its scope was dropped, or the dispatch moved to another \
                     thread, while it was suspended. Finish the dispatch on the scope's thread",
                )));
            };
            let poll = adopted.future.borrow_mut().as_mut().poll(context);
            adopted.waker.set(poll.is_pending().then(|| context.waker().clone()));
            poll
        }))
    }
}

impl<C: Send + 'static> Drop for LocalHandle<C> {
    fn drop(&mut self) {
        match Home::<C>::find(self.home) {
            // Whoever drops a handle contains a panic, and knows the handler's name.
            Some(home) => drop(home.take(self.id)),
            None => self.inbox.add_orphan(self.id),
        }
    }
}

/// A local future. If it goes with its scope, whoever awaits it must learn of that.
struct Adopted {
    future: RefCell<LocalHandlerFuture<'static>>,
    waker: Cell<Option<Waker>>,
}

impl Drop for Adopted {
    fn drop(&mut self) {
        if let Some(waker) = self.waker.take() {
            wake(waker);
        }
    }
}
