//! The entrance of one queue: its limit, its reserve, and the senders that wait for room.
//!
//! A sender that finds no room *parks* its item here, and waits. Parked items get the places that
//! come free, in their order. No place is set aside for anybody, so none can leak.
//!
//! The queue stores the items that have a place, and passes their number as `load`. After every
//! change it calls [`Line::next`] until that gives `None`, takes [`Line::notices`], releases its
//! lock, and only then delivers the notices and answers the senders.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use kevent_api::{FailureKind, HandlerError};

use super::node::{Node, Notice, Notices};
use super::receipt::{self, Receipt, Reply};
use super::wait::Wait;
use super::{feeder, graph};
use crate::ground::sync::Ordering;

/// It drops no item, as that could run user code under the queue's lock.
pub(crate) struct Line<T> {
    node: Arc<Node>,
    limit: usize,
    reserve: usize,
    /// How many items have been parked so far. An item's ticket is its number among them.
    tickets: u64,
    /// `None` while nobody waits and nobody is held, which keeps an idle mailbox small.
    crowd: Option<Box<Crowd<T>>>,
    ignores_holds: bool,
}

struct Crowd<T> {
    parked: BTreeMap<u64, T>,
    /// The tickets of the parked items to which a hold does not apply.
    going_ahead: BTreeSet<u64>,
    /// The last [`Notice::Stuck`], until `next` has acted on it.
    stuck: Option<Notice>,
    has_feeders: bool,
    /// How many more items must leave until the current turn is over. 0 between turns.
    left_in_turn: usize,
    /// A turn is over, so one sender may get in beyond the limit.
    has_pass: bool,
    notices: Notices,
}

impl<T> Default for Crowd<T> {
    fn default() -> Self {
        let (parked, going_ahead, stuck, has_feeders, left_in_turn, has_pass, notices) =
            Default::default();
        Self { parked, going_ahead, stuck, has_feeders, left_in_turn, has_pass, notices }
    }
}

/// Why an event that cannot wait has no place.
pub(crate) enum Full {
    /// The queue is at this limit, and the caller cannot use the reserve.
    Limit(usize),
    Reserve(HandlerError),
}

/// A parked item whose wait is over.
pub(crate) struct Served<T> {
    pub ticket: u64,
    pub item: T,
    /// An error if the item gets no place, because even the reserve is full.
    pub result: Result<(), HandlerError>,
}

impl<T> Line<T> {
    pub fn new(node: Arc<Node>, limit: usize, reserve: usize) -> Self {
        Self { node, limit, reserve, tickets: 0, crowd: None, ignores_holds: false }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Whether a queue with this load has used up its reserve.
    pub fn is_at_end_of_reserve(&self, load: usize) -> bool {
        load >= self.limit.saturating_add(self.reserve)
    }

    /// Whether items can come and go without the line having to know.
    #[inline]
    pub fn is_quiet(&self) -> bool {
        self.crowd.is_none()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.crowd.as_ref().is_none_or(|crowd| crowd.parked.is_empty())
    }

    #[inline]
    fn is_held(&self) -> bool {
        self.node.is_held() && !self.ignores_holds
    }

    /// Whether a new item simply gets a place.
    #[inline]
    pub fn has_room(&self, load: usize) -> bool {
        load < self.limit && self.is_empty() && !self.is_held()
    }

    /// Finds a place for an event that cannot wait: a free one, or for a [`feeder`] the reserve.
    pub fn enter_now(&mut self, load: usize) -> Result<(), Full> {
        if self.has_room(load) {
            return Ok(());
        }
        match feeder::current() {
            Some(feeder) => self.enter_for(Some(feeder), load).map_err(Full::Reserve),
            None if load < self.limit => Ok(()),
            None => Err(Full::Limit(self.limit)),
        }
    }

    fn enter_for(&mut self, feeder: Option<Arc<Node>>, load: usize) -> Result<(), HandlerError> {
        if self.is_at_end_of_reserve(load) {
            return Err(reserve_is_full(self.reserve));
        }
        let in_reserve = load >= self.limit;
        if let Some(feeder) = feeder.filter(|feeder| feeder.id != self.node.id) {
            let crowd = self.crowd.get_or_insert_default();
            crowd.has_feeders |= in_reserve;
            let is_nearly_full = in_reserve && load - self.limit + 1 >= self.reserve / 4 * 3;
            let pause = is_nearly_full.then(|| feeder.ask_for_pause()).flatten();
            let mut graph = graph::lock();
            graph.hold(&feeder, &self.node, in_reserve, &mut crowd.notices);
            pause.inspect(|pause| graph.hold_by(pause, &self.node, &mut crowd.notices));
        }
        Ok(())
    }

    /// Parks the item of a sender that waits. `end` is its wait for the handler's end, if any.
    pub fn park<A>(
        &mut self,
        end: Option<Wait>,
        item: impl FnOnce(Reply<A>) -> T,
    ) -> (u64, Receipt<A>) {
        let (ticket, crowd) = (self.tickets + 1, self.crowd.get_or_insert_default());
        let room = Wait::for_room(&self.node, ticket, &mut crowd.notices);
        let (reply, receipt) = receipt::pair([room, end], Some((self.node.clone(), ticket)));
        self.park_unattended(item(reply));
        (ticket, receipt)
    }

    /// Parks an item that nobody waits for.
    pub fn park_unattended(&mut self, item: T) {
        self.tickets += 1;
        self.crowd.get_or_insert_default().parked.insert(self.tickets, item);
    }

    /// The parked items with their tickets, oldest first.
    pub fn parked(&self) -> impl Iterator<Item = (&u64, &T)> {
        self.crowd.iter().flat_map(|crowd| &crowd.parked)
    }

    pub fn withdraw(&mut self, ticket: u64) -> Option<T> {
        let crowd = self.crowd.as_mut()?;
        crowd.going_ahead.remove(&ticket);
        crowd.parked.remove(&ticket)
    }

    /// Takes every parked item out, oldest first.
    pub fn withdraw_all(&mut self) -> impl Iterator<Item = T> + use<T> {
        let parked = self.crowd.as_mut().map(|crowd| {
            crowd.going_ahead.clear();
            mem::take(&mut crowd.parked)
        });
        parked.unwrap_or_default().into_values()
    }

    /// From now on senders wait for a place only, as the queue is to be emptied.
    pub fn ignore_holds(&mut self) {
        self.ignores_holds = true;
    }

    /// The same for those senders only that wait now.
    pub fn let_parked_go_ahead(&mut self) {
        self.crowd.iter_mut().for_each(|crowd| crowd.going_ahead.extend(crowd.parked.keys()));
    }

    /// From now on every item gets a place.
    pub fn lift_limit(&mut self) {
        (self.limit, self.ignores_holds) = (usize::MAX, true);
    }

    pub fn hear(&mut self, notice: Notice) {
        let Some(crowd) = &mut self.crowd else { return };
        match notice {
            Notice::Released => {}
            Notice::GoAhead { ticket } => {
                crowd.going_ahead.extend(crowd.parked.contains_key(&ticket).then_some(ticket));
            }
            Notice::Stuck { .. } => crowd.stuck = Some(notice),
        }
    }

    /// Lets the oldest sender in beyond the limit, as after a turn.
    pub fn give_pass(&mut self) {
        self.crowd.iter_mut().for_each(|crowd| crowd.has_pass = !crowd.parked.is_empty());
    }

    /// An item has left the queue, which now has `load`.
    #[inline]
    pub fn note_departure(&mut self, load: usize) {
        let Some(crowd) = &mut self.crowd else { return };
        crowd.left_in_turn = crowd.left_in_turn.checked_sub(1).unwrap_or(load);
        if crowd.left_in_turn == 0 && load >= self.limit {
            crowd.has_pass = !crowd.parked.is_empty();
            if crowd.has_feeders {
                graph::lock().note_turn(self.node.id, &mut crowd.notices);
            }
        }
    }

    /// The next parked item whose wait is over.
    pub fn next(&mut self, load: usize) -> Option<Served<T>> {
        let (is_held, has_reserve) = (self.is_held(), !self.is_at_end_of_reserve(load));
        let crowd = self.crowd.as_mut()?;
        if crowd.has_feeders && load <= self.limit {
            crowd.has_feeders = false;
            graph::lock().release_feeders(self.node.id, &mut crowd.notices);
        }
        if let Some(Notice::Stuck { ticket, feeder, is_certain }) = crowd.stuck.take()
            && (has_reserve || is_certain)
            && let Some(item) = self.withdraw(ticket)
        {
            return Some(Served { ticket, item, result: self.enter_for(feeder, load) });
        }
        let crowd = self.crowd.as_mut()?;
        let oldest = *crowd.parked.first_key_value()?.0;
        if load >= self.limit && !(crowd.has_pass && has_reserve) {
            return None;
        }
        let is_next = !is_held || self.node.has_pass.swap(false, Ordering::SeqCst);
        let ticket = if is_next { oldest } else { *crowd.going_ahead.first()? };
        crowd.has_pass = false;
        Some(Served { ticket, item: self.withdraw(ticket)?, result: Ok(()) })
    }

    /// What other queues must be told once this one's lock is released.
    #[inline]
    pub fn notices(&mut self) -> Notices {
        let Some(crowd) = &mut self.crowd else { return Notices::default() };
        let notices = mem::take(&mut crowd.notices);
        self.crowd.take_if(|crowd| crowd.parked.is_empty() && !crowd.has_feeders);
        notices
    }
}

#[cold]
fn reserve_is_full(reserve: usize) -> HandlerError {
    let message = format!(
        "its queue is full, and so is the reserve of {reserve} further places for events that \
         cannot wait. Look for a handler that raises events without end, or for a local scope whose \
         thread waits without polling `run()`. If the burst is meant, raise `.max_reserve(n)`"
    );
    HandlerError::of_kind(FailureKind::Overloaded, message)
}
