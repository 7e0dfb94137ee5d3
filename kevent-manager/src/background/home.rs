//! The side of a local scope that stays on its thread: the values and futures that are not `Send`.

use std::any::Any;
use std::cell::RefCell;
use std::future::poll_fn;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::task::Poll;

use kevent_api::backend::{LocalHandlerFuture, ThreadHome};
use kevent_api::{Failure, FailureKind, HandlerError, HandlerFuture};
use slab::Slab;

use super::inbox::Inbox;
use super::local_queue::Item;
use crate::ground::lineage::ManagerKey;
use crate::ground::panics::catch;
use crate::ground::reporter::in_drop;
use crate::ground::signal::Subscription;
use crate::ground::stack;
use crate::ground::sync::thread_local;
use crate::room::wait::InLocalFuture;

type Adopted = RefCell<LocalHandlerFuture<'static>>;

thread_local! {
    static HOMES: RefCell<Slab<Weak<dyn Any>>> = const { RefCell::new(Slab::new()) };
}

pub(crate) struct Home<C: Item> {
    /// Its key among this thread's homes.
    key: usize,
    pub inbox: Arc<Inbox<C>>,
    values: RefCell<Slab<Rc<dyn Any>>>,
}

impl<C: Item> Home<C> {
    pub fn new(inbox: Arc<Inbox<C>>) -> Rc<Self> {
        Rc::new_cyclic(|this: &Weak<Self>| {
            let key = HOMES.try_with(|homes| homes.borrow_mut().insert(this.clone()));
            Self {
                key: *inbox.home.get_or_init(|| key.unwrap_or(usize::MAX)),
                inbox,
                values: RefCell::default(),
            }
        })
    }

    fn at(key: usize) -> Option<Rc<Self>> {
        HOMES.try_with(|homes| homes.borrow().get(key)?.upgrade()?.downcast().ok()).ok()?
    }

    /// Those of this thread that belong to `manager`.
    pub fn all_of(manager: ManagerKey) -> Vec<Rc<Self>> {
        let keys =
            HOMES.try_with(|homes| homes.borrow().iter().map(|(key, _)| key).collect::<Vec<_>>());
        let homes = keys.unwrap_or_default().into_iter().filter_map(Self::at);
        homes.filter(|home| home.inbox.tracker.manager.id == manager.id).collect()
    }

    /// The one that has this inbox. `None` on any other thread, and once that home is dropped: its
    /// key may then stand for another.
    pub fn of(inbox: &Arc<Inbox<C>>) -> Option<Rc<Self>> {
        Self::at(*inbox.home.get()?).filter(|home| Arc::ptr_eq(&home.inbox, inbox))
    }

    pub fn house(&self, value: Rc<dyn Any>) -> LocalHandle<C> {
        let key = self.values.borrow_mut().insert(value);
        LocalHandle { key, inbox: self.inbox.clone() }
    }

    fn take(&self, value: usize) -> Option<Rc<dyn Any>> {
        self.values.borrow_mut().try_remove(value)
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

impl<C: Item> Drop for Home<C> {
    fn drop(&mut self) {
        _ = HOMES.try_with(|homes| homes.borrow_mut().try_remove(self.key));
        self.values.take().into_iter().for_each(|(_, value)| self.discard(value));
    }
}

/// A `Send` handle to a value in a [`Home`].
pub(crate) struct LocalHandle<C: Item> {
    key: usize,
    inbox: Arc<Inbox<C>>,
}

impl<C: Item> LocalHandle<C> {
    fn home(&self) -> Option<Rc<Home<C>>> {
        Home::of(&self.inbox)
    }
}

impl<C: Item> ThreadHome for LocalHandle<C> {
    fn value(&self) -> Option<Rc<dyn Any>> {
        self.home()?.values.borrow().get(self.key).cloned()
    }

    fn adopt(&self, future: LocalHandlerFuture<'static>) -> HandlerFuture<'static> {
        let handle = self.home().map(|home| home.house(Rc::new(RefCell::new(future))));
        let (counted, mut subscription) = (Counted::new(&self.inbox), None::<Subscription>);
        Box::pin(poll_fn(move |context| {
            let Inbox { closed, futures, .. } = &**counted.inbox();
            let value = handle.as_ref().and_then(Self::value);
            let Some(future) = value.as_deref().and_then(<dyn Any>::downcast_ref::<Adopted>) else {
                return Poll::Ready(Err(HandlerError::of_kind(
                    FailureKind::WrongThread,
                    "it is local, and its scope was dropped, or the dispatch moved to another \
                     thread, while it was suspended. Finish the dispatch on the scope's thread",
                )));
            };
            if subscription.as_ref().is_some_and(|closed| closed.poll(context.waker())) {
                let message =
                    "it was cancelled, because its local scope closed while it was suspended";
                return Poll::Ready(Err(HandlerError::of_kind(FailureKind::Closed, message)));
            }
            let work = stack::background_work().map(|(work, _)| work);
            let _entered = InLocalFuture::enter(&futures.node, work);
            let poll = future.borrow_mut().as_mut().poll(context);
            if poll.is_pending()
                && subscription.get_or_insert_with(|| closed.subscribe()).poll(context.waker())
            {
                context.waker().wake_by_ref();
            }
            poll
        }))
    }
}

/// Keeps one future in its scope's count.
struct Counted<C: Item>(Arc<Inbox<C>>);

impl<C: Item> Counted<C> {
    fn new(inbox: &Arc<Inbox<C>>) -> Self {
        inbox.futures.add();
        Self(inbox.clone())
    }

    fn inbox(&self) -> &Arc<Inbox<C>> {
        &self.0
    }
}

impl<C: Item> Drop for Counted<C> {
    fn drop(&mut self) {
        if self.0.futures.remove() {
            self.0.wake_runners();
        }
    }
}

impl<C: Item> Drop for LocalHandle<C> {
    fn drop(&mut self) {
        match self.home() {
            // Whoever drops a handle contains a panic, and knows the handler's name.
            Some(home) => drop(home.take(self.key)),
            None => self.inbox.add_orphan(self.key),
        }
    }
}
