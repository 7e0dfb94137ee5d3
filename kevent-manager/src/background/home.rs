//! The side of a local scope that stays on its thread: the values and futures that are not `Send`.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::future::poll_fn;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use futures::stream::{FuturesUnordered, StreamExt};
use kevent_api::backend::{LocalHandlerFuture, ThreadHome};
use kevent_api::{FailureKind, HandlerError, HandlerFuture};

use super::inbox::Inbox;
use super::task::Task;
use crate::ground::sync::thread_local;

thread_local! {
    static HOMES: RefCell<Vec<Weak<dyn Any>>> = const { RefCell::new(Vec::new()) };
}

pub(crate) struct Home<C> {
    /// Tells the homes of one manager from those of others.
    manager: usize,
    pub inbox: Arc<Inbox<C>>,
    values: RefCell<HashMap<u64, Rc<dyn Any>>>,
    housed: Cell<u64>,
    tasks: RefCell<FuturesUnordered<Task>>,
}

impl<C: Send + 'static> Home<C> {
    pub fn new(manager: usize, inbox: Inbox<C>) -> Rc<Self> {
        let (values, housed, tasks) = Default::default();
        let home = Rc::new(Self { manager, inbox: Arc::new(inbox), values, housed, tasks });
        _ = HOMES.try_with(|homes| {
            homes.borrow_mut().retain(|home| home.strong_count() > 0);
            homes.borrow_mut().push(Rc::downgrade(&home) as _);
        });
        home
    }

    /// Collects from the homes of this thread.
    fn search<R: Default>(collect: impl FnOnce(&mut dyn Iterator<Item = Rc<Self>>) -> R) -> R {
        let own = |home: &Weak<dyn Any>| home.upgrade()?.downcast().ok();
        HOMES
            .try_with(|homes| collect(&mut homes.borrow().iter().filter_map(own)))
            .unwrap_or_default()
    }

    pub fn all_of(manager: usize) -> Vec<Rc<Self>> {
        Self::search(|homes| homes.filter(|home| home.manager == manager).collect())
    }

    pub fn house(&self, value: Rc<dyn Any>) -> LocalHandle<C> {
        let id = self.housed.replace(self.housed.get() + 1);
        self.values.borrow_mut().insert(id, value);
        LocalHandle { id, inbox: self.inbox.clone() }
    }

    fn remove(&self, handle: u64) {
        // Bound to a name, so that its `Drop` runs after the borrow has ended.
        let _value = self.values.borrow_mut().remove(&handle);
    }

    /// Delivers the calls that are there now, and polls the futures that can go on. Returns how
    /// many handlers it called.
    pub fn drive(&self, deliver: impl Fn(C) -> bool) -> usize {
        let calls = (0..self.inbox.len()).map_while(|_| self.inbox.pop());
        let called = calls.map(|call| usize::from(deliver(call))).sum();
        // Borrowed if one of these very futures runs the scope.
        if let Ok(mut tasks) = self.tasks.try_borrow_mut() {
            tasks.extend(self.inbox.take_tasks());
            let waker = Waker::from(self.inbox.clone());
            while !self.inbox.is_closed()
                && tasks.poll_next_unpin(&mut Context::from_waker(&waker)) == Poll::Ready(Some(()))
            {
            }
            if self.inbox.is_closed() {
                tasks.iter().for_each(Task::cancel);
                tasks.clear();
            }
        }
        self.inbox.take_orphans().into_iter().for_each(|handle| self.remove(handle));
        called
    }
}

/// A `Send` handle to a value in a [`Home`].
pub(crate) struct LocalHandle<C: Send + 'static> {
    id: u64,
    inbox: Arc<Inbox<C>>,
}

impl<C: Send + 'static> LocalHandle<C> {
    fn home(&self) -> Option<Rc<Home<C>>> {
        Home::search(|mut homes| {
            Iterator::find(&mut homes, |home| Arc::ptr_eq(&home.inbox, &self.inbox))
        })
    }
}

impl<C: Send + 'static> ThreadHome for LocalHandle<C> {
    fn value(&self) -> Option<Rc<dyn Any>> {
        self.home()?.values.borrow().get(&self.id).cloned()
    }

    fn adopt(&self, future: LocalHandlerFuture<'static>) -> HandlerFuture<'static> {
        let handle = self.home().map(|home| home.house(Rc::new(RefCell::new(future))));
        Box::pin(poll_fn(move |context| {
            let value = handle.as_ref().and_then(Self::value);
            match value
                .as_deref()
                .and_then(<dyn Any>::downcast_ref::<RefCell<LocalHandlerFuture<'_>>>)
            {
                Some(future) => future.borrow_mut().as_mut().poll(context),
                None => Poll::Ready(Err(HandlerError::of_kind(
                    FailureKind::WrongThread,
                    "it is local, and its scope was dropped, or the dispatch moved to another \
                     thread, while it was suspended. Finish the dispatch on the scope's thread",
                ))),
            }
        }))
    }
}

impl<C: Send + 'static> Drop for LocalHandle<C> {
    fn drop(&mut self) {
        match self.home() {
            Some(home) => home.remove(self.id),
            None => self.inbox.add_orphan(self.id),
        }
    }
}
