//! Who waits for whom, and which queues hold which. A circle in this graph is a deadlock.
//!
//! Every change that could close a circle is followed by [`Graph::resolve`], under the same lock.
//! It breaks the circle by letting one sender in, so the graph is free of circles between changes.
//! Only a queue that is full or held has waits for room, so most programs never come here.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use super::node::{Kind, Node, Notice, Notices};
use crate::ground::lineage::NodeId;
use crate::ground::sync::{Mutex, MutexGuard, Ordering};

/// What a wait needs of the queue that it waits at.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Need {
    /// A place, and that the queue is not held.
    Room,
    /// A place only: the sender has been told to go ahead of the hold.
    Place,
    /// The end of a call, for which no reserve can stand in.
    End,
    /// The end of a [drain](super::drain_wait). As a last resort the waiter goes on without it.
    Drain,
}

/// A queue is held by at most this many others. That is enough to slow it down, and a mailbox that
/// feeds thousands of queues would otherwise make each wait at it as costly.
const MAX_HOLDERS: usize = 16;

/// Who waits.
#[derive(Clone, Copy)]
pub(super) struct Waiter {
    pub node: NodeId,
    /// Which of a manager's tasks. 0 for any other node.
    pub task: u64,
}

/// A set that counts how often each key is in it.
struct Bag<K>(BTreeMap<K, usize>);

impl<K> Default for Bag<K> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K: Ord> Bag<K> {
    fn add(&mut self, key: K) {
        *self.0.entry(key).or_default() += 1;
    }

    fn remove(&mut self, key: K) {
        if let Entry::Occupied(mut count) = self.0.entry(key) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}

/// The waits of one node that have the same queue and the same need.
#[derive(Default)]
struct Waits {
    tasks: Bag<u64>,
    /// The task of each place in the queue's line. Waits for an end have no ticket.
    tickets: BTreeMap<u64, u64>,
}

#[derive(Default)]
struct Vertex {
    /// `None` for a node that has only ever waited, as nobody needs to tell it anything.
    node: Option<Arc<Node>>,
    waits: BTreeMap<(NodeId, Need), Waits>,
    waiting_tasks: Bag<u64>,
    /// The nodes that wait for this one.
    waiters: Bag<NodeId>,
    /// The queues whose reserve this one has used, and whether each has had a turn since.
    held_by: BTreeMap<NodeId, bool>,
    /// The nodes that have this one in `held_by`.
    feeders: BTreeSet<NodeId>,
    /// For a thread: it has run a local scope since it began to wait. So it seems to poll its
    /// futures, and not to block on one of them.
    runs_while_waiting: bool,
}

impl Vertex {
    fn kind(&self) -> &Kind {
        self.node.as_ref().map_or(&Kind::Plain, |node| &node.kind)
    }
}

pub(super) struct Graph(BTreeMap<NodeId, Vertex>);

// A circle can span managers, so there is one graph for the process.
#[cfg(not(kevent_shuttle))]
static GRAPH: Mutex<Graph> = Mutex::new(Graph(BTreeMap::new()));
#[cfg(kevent_shuttle)]
shuttle::lazy_static!(static ref GRAPH: Mutex<Graph> = Mutex::new(Graph(BTreeMap::new())););

pub(super) fn lock() -> MutexGuard<'static, Graph> {
    GRAPH.lock()
}

/// Adding and removing.
impl Graph {
    fn vertex(&mut self, node: &Arc<Node>) -> &mut Vertex {
        let vertex = self.0.entry(node.id).or_default();
        if vertex.node.is_none() {
            node.is_in_graph.store(true, Ordering::SeqCst);
            vertex.node = Some(node.clone());
        }
        vertex
    }

    fn remove_if_unused(&mut self, id: NodeId) {
        if let Entry::Occupied(entry) = self.0.entry(id)
            && let Vertex { waits, waiters, held_by, feeders, .. } = entry.get()
            && (waits.is_empty() && waiters.0.is_empty())
            && (held_by.is_empty() && feeders.is_empty())
            && let Some(node) = entry.remove().node
        {
            node.is_in_graph.store(false, Ordering::SeqCst);
        }
    }

    /// `ticket` is `None` for a wait for an end.
    pub fn add_wait(&mut self, from: Waiter, to: &Arc<Node>, need: Need, ticket: Option<u64>) {
        self.vertex(to).waiters.add(from.node);
        let vertex = self.0.entry(from.node).or_default();
        vertex.waiting_tasks.add(from.task);
        let waits = vertex.waits.entry((to.id, need)).or_default();
        waits.tasks.add(from.task);
        waits.tickets.extend(ticket.map(|ticket| (ticket, from.task)));
    }

    /// Does nothing if [`resolve`](Self::resolve) has taken that wait out or changed its need.
    pub fn remove_wait(&mut self, from: Waiter, to: NodeId, need: Need, ticket: Option<u64>) {
        let Some(vertex) = self.0.get_mut(&from.node) else { return };
        let Entry::Occupied(mut waits) = vertex.waits.entry((to, need)) else { return };
        if ticket.is_some_and(|ticket| waits.get_mut().tickets.remove(&ticket).is_none()) {
            return;
        }
        waits.get_mut().tasks.remove(from.task);
        if waits.get().tasks.0.is_empty() {
            waits.remove();
        }
        vertex.waiting_tasks.remove(from.task);
        vertex.runs_while_waiting &= !vertex.waits.is_empty();
        self.0.entry(to).and_modify(|target| target.waiters.remove(from.node));
        self.remove_if_unused(from.node);
        self.remove_if_unused(to);
    }

    /// `thread` runs one of its local scopes. Returns whether the thread is waiting for something.
    pub fn note_run(&mut self, thread: NodeId) -> bool {
        let Some(vertex) = self.0.get_mut(&thread) else { return false };
        vertex.runs_while_waiting = !vertex.waits.is_empty();
        vertex.runs_while_waiting
    }

    /// `feeder` has put an event into `queue` without waiting. It is held by whatever holds
    /// `queue`, and by `queue` itself if the event lies in the reserve.
    pub fn hold(
        &mut self,
        feeder: &Arc<Node>,
        queue: &Arc<Node>,
        in_reserve: bool,
        notices: &mut Notices,
    ) {
        if in_reserve {
            self.hold_by(feeder, queue, notices);
        }
        let holders = self.holders(queue.id).filter_map(|id| self.0.get(&id)?.node.clone());
        Vec::from_iter(holders).iter().for_each(|holder| self.hold_by(feeder, holder, notices));
    }

    /// `feeder` is held until `holder` is back within its limit.
    pub fn hold_by(&mut self, feeder: &Arc<Node>, holder: &Arc<Node>, notices: &mut Notices) {
        let has_enough = self.0.get(&feeder.id).is_some_and(|it| it.held_by.len() >= MAX_HOLDERS);
        if feeder.id != holder.id && !has_enough && self.vertex(holder).feeders.insert(feeder.id) {
            self.vertex(feeder).held_by.insert(holder.id, false);
            feeder.is_held.store(true, Ordering::SeqCst);
            self.resolve(holder.id, notices);
        }
    }

    fn holders(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        self.0.get(&id).into_iter().flat_map(|vertex| vertex.held_by.keys().copied())
    }

    /// `queue` is back within its limit, and holds nobody any more.
    pub fn release_feeders(&mut self, queue: NodeId, notices: &mut Notices) {
        let Some(vertex) = self.0.get_mut(&queue) else { return };
        for feeder in mem::take(&mut vertex.feeders) {
            self.ease_hold(feeder, notices, |held_by| _ = held_by.remove(&queue));
            self.remove_if_unused(feeder);
        }
        self.remove_if_unused(queue);
    }

    /// `queue` has had a turn, and is still beyond its limit.
    pub fn note_turn(&mut self, queue: NodeId, notices: &mut Notices) {
        for feeder in self.0.get(&queue).map(|it| it.feeders.clone()).unwrap_or_default() {
            self.ease_hold(feeder, notices, |held_by| _ = held_by.insert(queue, true));
        }
    }

    /// Applies `change`, and tells `feeder` if nothing holds it any more, or if all that does has
    /// had a turn.
    fn ease_hold(
        &mut self,
        feeder: NodeId,
        notices: &mut Notices,
        change: impl FnOnce(&mut BTreeMap<NodeId, bool>),
    ) {
        let Some(Vertex { node: Some(node), held_by, .. }) = self.0.get_mut(&feeder) else {
            return;
        };
        change(held_by);
        if held_by.values().all(|has_had_turn| *has_had_turn) {
            held_by.values_mut().for_each(|has_had_turn| *has_had_turn = false);
            node.has_pass.store(!held_by.is_empty(), Ordering::SeqCst);
            node.is_held.store(!held_by.is_empty(), Ordering::SeqCst);
            notices.push(node.clone(), Notice::Released);
        }
    }
}

/// Finding and breaking circles.
impl Graph {
    /// The nodes that a wait at `to` depends on.
    fn depends_on(&self, (to, need): (NodeId, Need)) -> impl Iterator<Item = NodeId> {
        std::iter::once(to).chain(self.holders(to).filter(move |_| need == Need::Room))
    }

    /// The thread of a local scope that only goes on when that thread calls it.
    fn thread_of(vertex: &Vertex) -> Option<NodeId> {
        match vertex.kind() {
            Kind::LocalScope { thread, runners, .. } if runners.load(Ordering::SeqCst) == 0 => {
                Some(*thread)
            }
            _ => None,
        }
    }

    /// How many of its tasks must be stuck for the node to be stuck. A mailbox or a thread counts as
    /// one task.
    fn threshold(id: NodeId, vertex: &Vertex) -> usize {
        match (vertex.kind(), id) {
            (Kind::Tasks { busy }, _) => busy.load(Ordering::SeqCst),
            // Nobody waits for these tasks, or the graph would have their node.
            (_, NodeId::Tasks(_)) => usize::MAX,
            _ => 1,
        }
    }

    /// The nodes that `start` leads to and that can never go on.
    ///
    /// It takes them all for stuck, and then frees those that can go on until nothing changes.
    fn stuck_from(&self, start: NodeId) -> BTreeSet<NodeId> {
        let (mut reached, mut stuck, mut next) = (vec![start], BTreeSet::from([start]), 0);
        while let Some(&id) = reached.get(next) {
            next += 1;
            let Some(vertex) = self.0.get(&id) else { continue };
            let may_be_stuck = vertex.waiting_tasks.0.len() >= Self::threshold(id, vertex);
            let waits = vertex.waits.keys().take_while(|_| may_be_stuck);
            let further =
                waits.flat_map(|wait| self.depends_on(*wait)).chain(Self::thread_of(vertex));
            reached.extend(further.filter(|id| stuck.insert(*id)));
        }
        loop {
            let before = stuck.len();
            for id in reached.iter().rev() {
                if stuck.contains(id) && !self.is_stuck(*id, &stuck) {
                    stuck.remove(id);
                }
            }
            if stuck.len() == before {
                return stuck;
            }
        }
    }

    fn is_stuck(&self, id: NodeId, stuck: &BTreeSet<NodeId>) -> bool {
        let Some(vertex) = self.0.get(&id) else { return false };
        let threshold = Self::threshold(id, vertex);
        // A task that waits at two queues counts twice. That can only use the reserve too soon.
        let stuck_tasks =
            || self.stuck_waits(vertex, stuck).map(|(_, it)| it.tasks.0.len()).sum::<usize>();
        Self::thread_of(vertex).is_some_and(|thread| stuck.contains(&thread))
            || (vertex.waiting_tasks.0.len() >= threshold && stuck_tasks() >= threshold)
    }

    fn stuck_waits<'a>(
        &'a self,
        vertex: &'a Vertex,
        stuck: &'a BTreeSet<NodeId>,
    ) -> impl Iterator<Item = (&'a (NodeId, Need), &'a Waits)> {
        vertex
            .waits
            .iter()
            .filter(|(wait, _)| self.depends_on(**wait).any(|id| stuck.contains(&id)))
    }

    /// Follows a new wait of `from`. That can only have closed a circle if what it waits for is stuck.
    /// Looking there first spares a sender with thousands of waits a visit to all of them.
    pub fn resolve_new_wait(&mut self, from: NodeId, wait: (NodeId, Need), notices: &mut Notices) {
        if self.depends_on(wait).any(|id| self.stuck_from(id).contains(&id)) {
            self.resolve(from, notices);
        }
    }

    /// Lets senders in until `start` can go on.
    pub fn resolve(&mut self, start: NodeId, notices: &mut Notices) {
        loop {
            let stuck = self.stuck_from(start);
            let Some((from, wait)) = self.choose_wait(&stuck) else { return };
            self.let_in(from, wait, &stuck, notices);
        }
    }

    /// The wait whose end does the least harm. A thread is a producer from outside, and comes last.
    /// A task comes after a mailbox, as each task that ends makes room for one more from outside.
    /// A drain is given up only if no wait for room is left.
    fn choose_wait(&self, stuck: &BTreeSet<NodeId>) -> Option<(NodeId, (NodeId, Need))> {
        let vertices = || stuck.iter().filter_map(|id| Some((*id, self.0.get(id)?)));
        let in_circle = vertices().flat_map(|(id, vertex)| {
            self.stuck_waits(vertex, stuck).map(move |(wait, _)| (id, *wait))
        });
        let rank = |id: NodeId| match id {
            NodeId::Queue(_) => 0,
            NodeId::Tasks(_) => 1,
            NodeId::Thread(_) => 2,
        };
        // With no task at work no place will come free, although there is no circle.
        let idle_tasks = vertices().filter(|(id, vertex)| Self::threshold(*id, vertex) == 0);
        let at_idle_tasks = idle_tasks.filter_map(|(tasks, vertex)| {
            let from = *vertex.waiters.0.keys().next()?;
            let mut waits =
                self.0.get(&from)?.waits.range((tasks, Need::Room)..=(tasks, Need::Place));
            Some((from, *waits.next()?.0))
        });
        let for_room = in_circle.chain(at_idle_tasks).filter(|(_, (_, need))| *need != Need::End);
        for_room.min_by_key(|(from, (_, need))| (*need == Need::Drain, rank(*from)))
    }

    /// Ends the oldest wait of `from` at `to`, or at least frees it from the hold on `to`.
    fn let_in(
        &mut self,
        from: NodeId,
        (to, need): (NodeId, Need),
        stuck: &BTreeSet<NodeId>,
        notices: &mut Notices,
    ) {
        let (vertex, target) = (&self.0[&from], &self.0[&to]);
        let (feeder, queue) = (vertex.node.clone(), target.node.clone());
        let oldest = vertex.waits[&(to, need)].tickets.first_key_value();
        let (Some((&ticket, &task)), Some(queue)) = (oldest, queue) else { return };
        let waiter = Waiter { node: from, task };
        if stuck.contains(&to) {
            // The task that now starts may end, and make room. Its tracker will count again.
            if let Kind::Tasks { busy } = &queue.kind {
                busy.store(usize::MAX, Ordering::SeqCst);
            }
            let is_certain =
                !stuck.iter().filter_map(|id| self.0.get(id)).any(|it| it.runs_while_waiting);
            self.remove_wait(waiter, to, need, Some(ticket));
            notices.push(queue, Notice::Stuck { ticket, feeder, is_certain });
        } else {
            self.add_wait(waiter, &queue, Need::Place, Some(ticket));
            self.remove_wait(waiter, to, need, Some(ticket));
            feeder.inspect(|feeder| self.hold(feeder, &queue, false, notices));
            notices.push(queue, Notice::GoAhead { ticket });
        }
    }

    /// Whether `to` is `from`, or waits for the end of its call, directly or through other mailboxes.
    pub fn awaits_end_of(&self, to: NodeId, from: NodeId) -> bool {
        let (mut pending, mut seen) = (vec![to], BTreeSet::from([to]));
        while let Some(id) = pending.pop() {
            let waits = self.0.get(&id).into_iter().flat_map(|vertex| vertex.waits.keys());
            let ends = waits.filter(|(_, need)| *need == Need::End).map(|(to, _)| *to);
            pending.extend(ends.filter(|to| seen.insert(*to)));
        }
        seen.contains(&from)
    }
}
