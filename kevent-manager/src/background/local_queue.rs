//! The copies that wait in one local scope, and the senders that wait for room there.
//!
//! Each handler gets its own copy of an event, but the limit counts events. Otherwise a window with
//! more widgets than the limit could never be told anything.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use kevent_api::HandlerError;

use crate::room::line::{Full, Line, Served};
use crate::room::receipt::{Answer, Receipt, Reply};

/// A copy of an event for one handler.
pub(crate) trait Item: Send + 'static {
    /// The number of its handler's listener.
    fn listener(&self) -> u64;

    /// A number that the copies of one event share.
    fn event(&self) -> u64;
}

/// How a copy asks for a place.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub can_wait: bool,
    pub siblings: Siblings,
}

/// What has become of the earlier copies of the same event.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Siblings {
    /// The last one got a place in this very queue.
    PlacedHere,
    /// One is parked, and later copies must not overtake it.
    Parked,
    Unknown,
}

pub(super) type Parked<C> = (C, Reply<Answer>);

/// It drops no copy, as that could run user code under the scope's lock.
pub(super) struct LocalQueue<C> {
    pub line: Line<Parked<C>>,
    /// The copies that have a place, by the number of their arrival.
    placed: BTreeMap<u64, C>,
    arrivals: u64,
    /// How many of those each event has.
    events: BTreeMap<u64, usize>,
    /// Pairs of a listener and a key of `placed`, so that removing a listener needs no search.
    placed_by_listener: BTreeSet<(u64, u64)>,
    /// The same with the tickets of the line.
    parked_by_listener: BTreeSet<(u64, u64)>,
    /// The ticket that [`let_one_in`](Self::let_one_in) has picked, until `admit` gives it a place.
    picked: Option<u64>,
}

/// The senders whose wait is over, and the copies that were refused.
pub(super) struct Answers<C>(Vec<(Reply<Answer>, Option<Refusal<C>>)>);

type Refusal<C> = (HandlerError, C);

impl<C> Answers<C> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Call it outside the lock.
    pub fn send(self, discard: impl Fn(C)) {
        for (reply, refusal) in self.0 {
            reply.send(refusal.map_or(Answer::Queued, |(error, copy)| {
                discard(copy);
                Answer::Refused(error)
            }));
        }
    }
}

fn of_listener(index: &BTreeSet<(u64, u64)>, listener: u64) -> impl Iterator<Item = u64> {
    index.range((listener, 0)..=(listener, u64::MAX)).map(|(_, key)| *key)
}

impl<C: Item> LocalQueue<C> {
    pub fn new(line: Line<Parked<C>>) -> Self {
        let (placed, events, placed_by_listener, parked_by_listener) = Default::default();
        Self {
            line,
            placed,
            arrivals: 0,
            events,
            placed_by_listener,
            parked_by_listener,
            picked: None,
        }
    }

    /// Whether no copy has a place.
    pub fn is_empty(&self) -> bool {
        self.placed.is_empty()
    }

    /// The number of the newest copy with a place.
    pub fn newest(&self) -> u64 {
        self.arrivals
    }

    /// How many events have a place, and a copy for this listener.
    pub fn events_for(&self, listener: u64) -> usize {
        let copies =
            of_listener(&self.placed_by_listener, listener).filter_map(|it| self.placed.get(&it));
        copies.map(C::event).collect::<BTreeSet<_>>().len()
    }

    /// Returns a receipt if the copy is parked.
    pub fn push(
        &mut self,
        copy: C,
        arrival: Arrival,
    ) -> Result<Option<Receipt<Answer>>, (Full, C)> {
        let has_place = match arrival.siblings {
            Siblings::PlacedHere => true,
            Siblings::Parked => false,
            Siblings::Unknown => self.events.contains_key(&copy.event()),
        };
        let load = self.events.len();
        if !has_place && !self.line.has_room(load) {
            if arrival.can_wait && self.line.limit() > 0 {
                let listener = copy.listener();
                let (ticket, receipt) = self.line.park(None, |reply| (copy, reply));
                self.parked_by_listener.insert((listener, ticket));
                return Ok(Some(receipt));
            }
            if let Err(full) = self.line.enter_now(load) {
                return Err((full, copy));
            }
        }
        self.place(copy);
        Ok(None)
    }

    fn place(&mut self, copy: C) {
        self.arrivals += 1;
        *self.events.entry(copy.event()).or_default() += 1;
        self.placed_by_listener.insert((copy.listener(), self.arrivals));
        self.placed.insert(self.arrivals, copy);
    }

    /// Gives the places that have come free to parked copies. It must follow each change.
    pub fn admit(&mut self) -> Answers<C> {
        let mut answers = Vec::new();
        while let Some(Served { ticket, item: (copy, reply), result }) =
            self.line.next(self.events.len()).or_else(|| self.next_out_of_turn())
        {
            self.parked_by_listener.remove(&(copy.listener(), ticket));
            if let Err(error) = result {
                answers.push((reply, Some((error, copy))));
                continue;
            }
            self.place(copy);
            answers.push((reply, None));
        }
        Answers(answers)
    }

    /// Lets the oldest sender in beyond the limit. At the end of the reserve it takes the oldest copy
    /// that `is_due` picks instead, as that one leaves again with the next run of the scope.
    pub fn let_one_in(&mut self, is_due: impl Fn(&C) -> bool) {
        self.line.give_pass();
        if self.line.is_at_end_of_reserve(self.events.len()) {
            let due = self.line.parked().find(|(_, (copy, _))| is_due(copy));
            self.picked = due.map(|(ticket, _)| *ticket);
        }
    }

    /// The copy that has been picked, or else the first in line if its event has a place already.
    fn next_out_of_turn(&mut self) -> Option<Served<Parked<C>>> {
        let ticket = self.picked.take().or_else(|| {
            let (&ticket, (copy, _)) = self.line.parked().next()?;
            // A picked copy lies beyond the reserve, where its siblings must not follow it.
            let is_within = !self.line.is_at_end_of_reserve(self.events.len().checked_sub(1)?);
            (is_within && self.events.contains_key(&copy.event())).then_some(ticket)
        })?;
        Some(Served { ticket, item: self.line.withdraw(ticket)?, result: Ok(()) })
    }

    /// The number of the oldest copy in `numbers` that `is_due` picks.
    pub fn find(
        &self,
        numbers: std::ops::RangeInclusive<u64>,
        is_due: impl Fn(&C) -> bool,
    ) -> Option<u64> {
        let mut copies = (!numbers.is_empty()).then(|| self.placed.range(numbers))?;
        copies.find(|(_, copy)| is_due(copy)).map(|(number, _)| *number)
    }

    pub fn take(&mut self, number: u64) -> Option<C> {
        let copy = self.placed.remove(&number)?;
        self.placed_by_listener.remove(&(copy.listener(), number));
        if let Entry::Occupied(mut copies) = self.events.entry(copy.event()) {
            *copies.get_mut() -= 1;
            if *copies.get() == 0 {
                copies.remove();
                self.line.note_departure(self.events.len());
            }
        }
        Some(copy)
    }

    pub fn withdraw(&mut self, ticket: u64) -> Option<Parked<C>> {
        let parked = self.line.withdraw(ticket)?;
        self.parked_by_listener.remove(&(parked.0.listener(), ticket));
        Some(parked)
    }

    /// Takes the copies for one listener, and the replies to those that were parked.
    pub fn take_all_for(&mut self, listener: u64) -> (Vec<C>, Vec<Reply<Answer>>) {
        let tickets = Vec::from_iter(of_listener(&self.parked_by_listener, listener));
        let (parked, replies): (Vec<_>, _) =
            tickets.into_iter().filter_map(|it| self.withdraw(it)).unzip();
        let numbers = Vec::from_iter(of_listener(&self.placed_by_listener, listener));
        (numbers.into_iter().filter_map(|it| self.take(it)).chain(parked).collect(), replies)
    }

    /// The same for all listeners.
    pub fn take_all(&mut self) -> (Vec<C>, Vec<Reply<Answer>>) {
        (self.events, self.placed_by_listener, self.parked_by_listener) = Default::default();
        let (parked, replies): (Vec<_>, _) = self.line.withdraw_all().unzip();
        (std::mem::take(&mut self.placed).into_values().chain(parked).collect(), replies)
    }
}
