//! The bounded queue of mailboxes and local scopes.
//!
//! A sender that finds it full can *park* its item, and wait. Parked items get the places that
//! come free, in their order, so nobody overtakes them. No place is ever reserved, so none can leak.

use std::collections::{BTreeMap, VecDeque};
use std::mem;

use kevent_api::Failure;

use super::receipt::Reply;

/// What a sender that has waited is told.
pub(crate) enum Answer {
    Queued,
    Called(Option<Failure>),
}

pub(crate) trait Item: Send + 'static {
    /// The reply to a sender that waits for a place only.
    fn take_reply_on_entry(&mut self) -> Option<Reply<Answer>>;
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Room {
    Free,
    Full,
    Closed,
}

/// It drops no item. Those that leave are returned, to be dropped outside its lock.
pub(crate) struct Queue<T> {
    items: VecDeque<T>,
    parked: BTreeMap<u64, T>,
    tickets: u64,
    limit: usize,
    is_closed: bool,
}

/// The senders whose items have got a place.
#[must_use]
pub(crate) struct Admitted(Vec<Reply<Answer>>);

impl Admitted {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Call it outside the lock.
    #[inline]
    pub fn tell(self) {
        self.0.into_iter().for_each(|reply| reply.send(Answer::Queued));
    }
}

impl<T: Item> Queue<T> {
    pub fn new(limit: usize) -> Self {
        Self {
            items: VecDeque::new(),
            parked: BTreeMap::new(),
            tickets: 0,
            limit,
            is_closed: false,
        }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    /// How many items have a place.
    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn room(&self) -> Room {
        match self.items.len() < self.limit {
            _ if self.is_closed => Room::Closed,
            true => Room::Free,
            false => Room::Full,
        }
    }

    /// For a caller that has seen [`Room::Free`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push_with_room(&mut self, item: T) {
        self.items.push_back(item);
    }

    /// Returns a ticket if the item is parked.
    pub fn push(&mut self, item: T) -> Option<u64> {
        if self.items.len() < self.limit {
            self.items.push_back(item);
            return None;
        }
        self.tickets += 1;
        self.parked.insert(self.tickets, item);
        Some(self.tickets)
    }

    pub fn parked(&self) -> impl Iterator<Item = &T> {
        self.parked.values()
    }

    pub fn withdraw(&mut self, ticket: u64) -> Option<T> {
        self.parked.remove(&ticket)
    }

    /// Fills the places that have come free. It must follow each removal, under the same lock.
    #[inline]
    pub fn admit(&mut self) -> Admitted {
        let mut replies = Vec::new();
        while !self.parked.is_empty() && self.items.len() < self.limit {
            let Some((_, mut item)) = self.parked.pop_first() else { break };
            replies.extend(item.take_reply_on_entry());
            self.items.push_back(item);
        }
        Admitted(replies)
    }

    /// Gives every item a place, now and from now on.
    pub fn lift_limit(&mut self) -> impl Iterator<Item = &mut T> {
        self.limit = usize::MAX;
        self.items.extend(mem::take(&mut self.parked).into_values());
        self.items.iter_mut()
    }

    #[inline]
    pub fn is_line_empty(&self) -> bool {
        self.parked.is_empty()
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        self.items.pop_front()
    }

    /// Takes the oldest item that `picks` picks.
    pub fn pop_first(&mut self, picks: impl Fn(&T) -> bool) -> Option<T> {
        self.items.remove(self.items.iter().position(picks)?)
    }

    /// Takes every item that `picks` picks, parked or not.
    pub fn extract(&mut self, picks: impl Fn(&T) -> bool) -> Vec<T> {
        let mut picked = Vec::new();
        if self.items.iter().any(&picks) {
            let rest: Vec<_>;
            (picked, rest) = self.items.drain(..).partition(&picks);
            self.items.extend(rest);
        }
        picked.extend(self.parked.extract_if(.., |_, item| picks(item)).map(|(_, item)| item));
        picked
    }

    /// Exchanges the memory of an empty queue for that of another.
    pub fn swap_buffer(&mut self, empty: VecDeque<T>) -> VecDeque<T> {
        mem::replace(&mut self.items, empty)
    }

    /// Takes every item, and gives the memory back.
    pub fn take_all(&mut self) -> Vec<T> {
        let (items, parked) = (mem::take(&mut self.items), mem::take(&mut self.parked));
        items.into_iter().chain(parked.into_values()).collect()
    }

    /// Has no room from now on.
    pub fn close(&mut self) {
        self.is_closed = true;
    }
}
