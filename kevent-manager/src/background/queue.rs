//! A bounded queue that one side can close.

use std::collections::VecDeque;
use std::mem;

pub(crate) struct Queue<T> {
    items: VecDeque<T>,
    limit: usize,
    is_closed: bool,
}

/// Why an item was not taken. It comes back, to be dropped outside any lock.
pub(crate) enum Refused<T> {
    Full(T),
    Closed(T),
}

impl<T> Queue<T> {
    pub fn new(limit: usize) -> Self {
        Self { items: VecDeque::new(), limit, is_closed: false }
    }

    pub fn push(&mut self, item: T) -> Result<(), Refused<T>> {
        if self.is_closed {
            return Err(Refused::Closed(item));
        }
        if self.items.len() >= self.limit {
            return Err(Refused::Full(item));
        }
        self.items.push_back(item);
        Ok(())
    }

    /// Takes the oldest item that `picks` picks.
    pub fn pop_first(&mut self, picks: impl Fn(&T) -> bool) -> Option<T> {
        self.items.remove(self.items.iter().position(picks)?)
    }

    /// Takes every item that `picks` picks.
    pub fn extract(&mut self, picks: impl Fn(&T) -> bool) -> Vec<T> {
        if !self.items.iter().any(&picks) {
            return Vec::new();
        }
        let (picked, rest): (Vec<_>, Vec<_>) = self.items.drain(..).partition(picks);
        self.items.extend(rest);
        picked
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    /// Refuses further items, and gives up those that wait.
    pub fn close(&mut self) -> VecDeque<T> {
        self.is_closed = true;
        mem::take(&mut self.items)
    }
}
