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

use super::Inbox;
use crate::Task;
use crate::hub::Hub;
use crate::sync::thread_local;

thread_local! {
    static HOMES: RefCell<Vec<Weak<Home>>> = const { RefCell::new(Vec::new()) };
}

pub(super) struct Home {
    pub hub: Arc<Hub>,
    pub inbox: Arc<Inbox>,
    residents: RefCell<HashMap<u64, Rc<dyn Any>>>,
    housed: Cell<u64>,
    tasks: RefCell<FuturesUnordered<Task>>,
}

impl Home {
    pub fn new(hub: Arc<Hub>) -> Rc<Self> {
        let (residents, housed, tasks) = Default::default();
        let home = Rc::new(Self { hub, inbox: Arc::new(Inbox::new()), residents, housed, tasks });
        _ = HOMES.try_with(|homes| {
            homes.borrow_mut().retain(|home| home.strong_count() > 0);
            homes.borrow_mut().push(Rc::downgrade(&home));
        });
        home
    }

    /// Collects from the homes of this thread.
    fn search<C: Default>(collect: impl FnOnce(&mut dyn Iterator<Item = Rc<Self>>) -> C) -> C {
        let found =
            HOMES.try_with(|homes| collect(&mut homes.borrow().iter().filter_map(Weak::upgrade)));
        found.unwrap_or_default()
    }

    pub fn all_of(hub: &Hub) -> Vec<Rc<Self>> {
        Self::search(|homes| homes.filter(|home| std::ptr::eq(&*home.hub, hub)).collect())
    }

    pub fn house(&self, value: Rc<dyn Any>) -> Resident {
        let id = self.housed.replace(self.housed.get() + 1);
        self.residents.borrow_mut().insert(id, value);
        Resident { id, inbox: self.inbox.clone() }
    }

    fn remove(&self, resident: u64) {
        // Bound to a name, so that its `Drop` runs after the borrow has ended.
        let _value = self.residents.borrow_mut().remove(&resident);
    }

    /// Delivers the letters that are there now, and polls the futures that can go on. Returns how
    /// many handlers it called.
    pub fn drive(&self) -> usize {
        let letters = (0..self.inbox.letter_count()).map_while(|_| self.inbox.take_letter());
        let called = letters.map(|letter| usize::from(letter.deliver(&self.hub))).sum();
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
        self.inbox.take_evicted().into_iter().for_each(|resident| self.remove(resident));
        called
    }
}

/// A `Send` handle to a value in a [`Home`].
pub(super) struct Resident {
    id: u64,
    inbox: Arc<Inbox>,
}

impl Resident {
    fn home(&self) -> Option<Rc<Home>> {
        Home::search(|mut homes| {
            Iterator::find(&mut homes, |home| Arc::ptr_eq(&home.inbox, &self.inbox))
        })
    }
}

impl ThreadHome for Resident {
    fn value(&self) -> Option<Rc<dyn Any>> {
        self.home()?.residents.borrow().get(&self.id).cloned()
    }

    fn adopt(&self, future: LocalHandlerFuture<'static>) -> HandlerFuture<'static> {
        let resident = self.home().map(|home| home.house(Rc::new(RefCell::new(future))));
        Box::pin(poll_fn(move |context| {
            let value = resident.as_ref().and_then(Resident::value);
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

impl Drop for Resident {
    fn drop(&mut self) {
        match self.home() {
            Some(home) => home.remove(self.id),
            None => self.inbox.evict(self.id),
        }
    }
}
