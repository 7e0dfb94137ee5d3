//! Entering the waits of the running code into the graph.

use std::cell::Cell;
use std::sync::Arc;

use super::graph::{self, Need, Waiter};
use super::node::{Kind, Node, Notices};
use crate::ground::lineage::{NodeId, WorkId, WorkKind};
use crate::ground::stack;
use crate::ground::sync::{Ordering, thread_local, thread_token};

thread_local! {
    /// Only a local scope can depend on a thread, so other threads stay out of the graph.
    static HAS_LOCAL_SCOPES: Cell<bool> = const { Cell::new(false) };
    static HAS_WAITED: Cell<bool> = const { Cell::new(false) };
}

/// One wait in the graph, until it is dropped. Drop it when the wait ends, not when the waiting
/// future learns so: a wait that has ended could otherwise pass for part of a circle.
pub(crate) struct Wait {
    from: Waiter,
    to: NodeId,
    /// `None` for a wait for an end.
    ticket: Option<u64>,
}

/// The running code would wait for the end of a call that waits for the running code.
pub(crate) struct Circle;

impl Wait {
    /// The running code waits in the line of `queue`. `None` if nothing can depend on that code.
    pub(super) fn for_room(queue: &Arc<Node>, ticket: u64, notices: &mut Notices) -> Option<Self> {
        let (from, mut graph) = (running()?, graph::lock());
        graph.add_wait(from, queue, Need::Room, Some(ticket));
        graph.resolve(from.node, notices);
        Some(Self { from, to: queue.id, ticket: Some(ticket) })
    }

    /// The running code waits until `queue` has handled an event.
    pub fn for_end(queue: &Arc<Node>, notices: &mut Notices) -> Result<Option<Self>, Circle> {
        running().map(|from| Self::between(from, queue, notices)).transpose()
    }

    /// A task of `tasks` can only end if `scope` is run.
    pub fn of_local_task(
        tasks: &Node,
        task: WorkId,
        scope: &Arc<Node>,
        notices: &mut Notices,
    ) -> Option<Self> {
        Self::between(Waiter { node: tasks.id, task: task.1 }, scope, notices).ok()
    }

    fn between(from: Waiter, queue: &Arc<Node>, notices: &mut Notices) -> Result<Self, Circle> {
        let mut graph = graph::lock();
        // Nobody awaits the end of the tasks or of a thread, so they close no such circle.
        if matches!(from.node, NodeId::Queue(_)) && graph.awaits_end_of(queue.id, from.node) {
            return Err(Circle);
        }
        graph.add_wait(from, queue, Need::End, None);
        graph.resolve(from.node, notices);
        Ok(Self { from, to: queue.id, ticket: None })
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        let needs: &[_] =
            if self.ticket.is_some() { &[Need::Room, Need::Place] } else { &[Need::End] };
        let mut graph = graph::lock();
        needs.iter().for_each(|need| graph.remove_wait(self.from, self.to, *need, self.ticket));
    }
}

/// Whom the running code holds up while it waits: the innermost background work, or else the thread.
/// What lies further out on the stack has only started that work, and goes on without it.
fn running() -> Option<Waiter> {
    match stack::background_work() {
        Some((WorkId(WorkKind::Task, task), node)) => Some(Waiter { node, task }),
        Some((WorkId(WorkKind::Daemon, _), _)) => None,
        Some((_, node)) => Some(Waiter { node, task: 0 }),
        None if HAS_LOCAL_SCOPES.with(Cell::get) => {
            HAS_WAITED.with(|it| it.set(true));
            Some(Waiter { node: NodeId::Thread(thread_token()), task: 0 })
        }
        None => None,
    }
}

/// What the tracker and the local scopes tell the graph of themselves.
impl Node {
    /// Sets how many tasks must be stuck for the places among the tasks to be stuck: all that are at
    /// work, or `usize::MAX` while there is room.
    ///
    /// This stores and then reads `is_in_graph`; a new wait stores that and then reads the number.
    /// So at least one of the two sees the other, and looks for the circle.
    pub fn set_busy_tasks(&self, tasks: usize, notices: &mut Notices) {
        let Kind::Tasks { busy } = &self.kind else { return };
        let is_unchanged = busy.load(Ordering::SeqCst) == tasks;
        if !is_unchanged && busy.swap(tasks, Ordering::SeqCst) > tasks {
            self.resolve(notices);
        }
    }

    fn resolve(&self, notices: &mut Notices) {
        if self.is_in_graph.load(Ordering::SeqCst) {
            graph::lock().resolve(self.id, notices);
        }
    }

    /// A local scope has been opened on this thread.
    pub fn note_local_scope() {
        HAS_LOCAL_SCOPES.with(|it| it.set(true));
    }

    /// The local scope is being run, on its thread.
    pub fn note_run(&self) {
        if let Kind::LocalScope { thread, is_run_during_waits, .. } = &self.kind
            && HAS_WAITED.with(Cell::get)
            && !is_run_during_waits.load(Ordering::SeqCst)
            && graph::lock().is_waiting(*thread)
        {
            is_run_during_waits.store(true, Ordering::SeqCst);
        }
    }

    /// A future runs this local scope, which therefore goes on while its thread waits.
    pub(super) fn add_runner(&self) {
        if let Kind::LocalScope { runners, .. } = &self.kind {
            runners.fetch_add(1, Ordering::SeqCst);
        }
    }

    /// That future has been dropped, or is not being polled.
    pub(super) fn remove_runner(&self) {
        if let Kind::LocalScope { runners, .. } = &self.kind
            && runners.fetch_sub(1, Ordering::SeqCst) == 1
        {
            let mut notices = Notices::default();
            self.resolve(&mut notices);
            notices.deliver();
        }
    }
}
