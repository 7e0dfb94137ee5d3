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
    /// False if the thread is sure to have no wait in the graph.
    static MAY_BE_WAITING: Cell<bool> = const { Cell::new(false) };
    static LOCAL_FUTURE: Cell<Option<LocalFuture>> = const { Cell::new(None) };
}

/// Whom the running code holds up while it waits: see [`running`] and [`local_futures`].
pub(super) type Waiters = [Option<Waiter>; 2];

pub(super) fn waiters() -> Waiters {
    [running(), local_futures().map(|node| Waiter { node, task: 0 })]
}

/// One wait in the graph, until it is dropped. Drop it when the wait ends, not when the waiting
/// future learns so: a wait that has ended could otherwise pass for part of a circle.
pub(crate) struct Wait {
    from: Waiters,
    to: NodeId,
    need: Need,
    /// `None` for a wait for an end.
    ticket: Option<u64>,
}

/// The running code would wait for the end of a call that waits for the running code.
pub(crate) struct Circle;

impl Wait {
    /// The running code waits in the line of `queue`. `None` if nothing can depend on that code.
    pub(super) fn for_room(queue: &Arc<Node>, ticket: u64, notices: &mut Notices) -> Option<Self> {
        Self::new(waiters(), queue, (Need::Room, Some(ticket)), notices).ok()?
    }

    /// The running code waits until `queue` has handled an event.
    pub fn for_end(queue: &Arc<Node>, notices: &mut Notices) -> Result<Option<Self>, Circle> {
        Self::new(waiters(), queue, (Need::End, None), notices)
    }

    /// A task of `tasks` can only end if `scope` is run.
    pub fn of_local_task(
        tasks: &Node,
        task: WorkId,
        scope: &Arc<Node>,
        notices: &mut Notices,
    ) -> Option<Self> {
        let from = [Some(Waiter { node: tasks.id, task: task.1 }), None];
        Self::new(from, scope, (Need::End, None), notices).ok()?
    }

    pub(super) fn new(
        from: Waiters,
        queue: &Arc<Node>,
        (need, ticket): (Need, Option<u64>),
        notices: &mut Notices,
    ) -> Result<Option<Self>, Circle> {
        if from.iter().all(Option::is_none) {
            return Ok(None);
        }
        let mut graph = graph::lock();
        // Nobody awaits the end of the tasks or of a thread, so they close no such circle.
        if let [Some(Waiter { node: node @ NodeId::Queue(_), .. }), _] = from
            && (need == Need::End && graph.awaits_end_of(queue.id, node))
        {
            return Err(Circle);
        }
        for waiter in from.into_iter().flatten() {
            graph.add_wait(waiter, queue, need, ticket);
            graph.resolve_new_wait(waiter.node, (queue.id, need), notices);
        }
        Ok(Some(Self { from, to: queue.id, need, ticket }))
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        let mut graph = graph::lock();
        for waiter in self.from.into_iter().flatten() {
            graph.remove_wait(waiter, self.to, self.need, self.ticket);
            if self.need == Need::Room {
                graph.remove_wait(waiter, self.to, Need::Place, self.ticket);
            }
        }
    }
}

#[derive(Clone, Copy)]
struct LocalFuture {
    /// The node that stands for all futures of its scope.
    futures: NodeId,
    /// The background work that polls the future. Other work that starts inside is no part of it.
    work: Option<WorkId>,
}

/// Marks the running code as the future of a local handler, until it is dropped.
pub(crate) struct InLocalFuture(Option<LocalFuture>);

impl InLocalFuture {
    pub fn enter(futures: &Node, work: Option<WorkId>) -> Self {
        Self(LOCAL_FUTURE.with(|it| it.replace(Some(LocalFuture { futures: futures.id, work }))))
    }
}

impl Drop for InLocalFuture {
    fn drop(&mut self) {
        LOCAL_FUTURE.with(|it| it.set(self.0));
    }
}

/// If the running code is a local handler's future, the node at which a drain of its scope waits.
pub(crate) fn local_futures() -> Option<NodeId> {
    let LocalFuture { futures, work } = LOCAL_FUTURE.with(Cell::get)?;
    (work == stack::background_work().map(|(work, _)| work)).then_some(futures)
}

/// The innermost background work, or else the thread. What lies further out on the stack has only
/// started that work, and goes on without it.
fn running() -> Option<Waiter> {
    match stack::background_work() {
        Some((WorkId(WorkKind::Task, task), node)) => Some(Waiter { node, task }),
        Some((WorkId(WorkKind::Daemon, _), _)) => None,
        Some((_, node)) => Some(Waiter { node, task: 0 }),
        None if HAS_LOCAL_SCOPES.with(Cell::get) => {
            MAY_BE_WAITING.with(|it| it.set(true));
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
        if let Kind::LocalScope { thread, .. } = &self.kind
            && MAY_BE_WAITING.with(Cell::get)
        {
            let is_waiting = graph::lock().note_run(*thread);
            MAY_BE_WAITING.with(|it| it.set(is_waiting));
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
