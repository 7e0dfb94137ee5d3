//! What a piece of work descends from. It travels with the work as one value, and lies on the
//! thread's `stack` while the work runs.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::chain::Chain;

/// A manager's identity, and how deeply it lets its own dispatches nest.
#[derive(Clone, Copy)]
pub(crate) struct ManagerKey {
    pub id: usize,
    pub max_depth: usize,
}

impl ManagerKey {
    pub fn new(max_depth: usize) -> Self {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        Self { id: NEXT.fetch_add(1, Ordering::Relaxed), max_depth }
    }
}

/// Something that can wait for a queue, or be waited for. Threads sort last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum NodeId {
    /// A mailbox, a local scope or a `send`.
    Queue(usize),
    /// The background tasks of the manager with this id.
    Tasks(usize),
    Thread(usize),
}

impl NodeId {
    pub fn unique() -> Self {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        Self::Queue(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// One piece of work that a shutdown knows of.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct WorkId(pub WorkKind, pub u64);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum WorkKind {
    Task,
    Daemon,
    /// A copy of an event for a local scope.
    Copy,
    /// The task of a mailbox that is not empty.
    Mailbox,
    /// A `dispatch_async`.
    Waiting,
    /// The same for an event from another process, which has no caller in the program to end it.
    Received,
    /// A place among the tasks that a waiting `send` has been given, and has not taken up yet.
    Promise,
    /// The same for a `send` inside a mailbox or another manager's task, which will be polled.
    InnerPromise,
    /// The same for a `send` inside one of these tasks, which goes on whenever that task does, or
    /// inside a local future, whose thread may be waiting for this very place.
    TaskPromise,
}

/// The dispatches that are really on a thread's stack.
#[derive(Clone, Copy, Default)]
pub(crate) struct Stack {
    /// Those of one manager.
    pub own: usize,
    /// Those of all managers.
    pub height: usize,
    /// The largest `max_depth` among them.
    pub max_depth: usize,
}

#[derive(Clone)]
pub(crate) struct Lineage {
    pub(super) manager: ManagerKey,
    /// The manager's dispatches that led here, whether or not they are still on the stack.
    pub depth: usize,
    pub stack: Stack,
    /// Whether it descends from work that was accepted, and so goes on while the manager stops.
    pub is_accepted: bool,
    /// Whether it descends from the exception handler's answer to a refusal.
    pub answers_refusal: bool,
    /// The work that begins with this value.
    pub work: Option<WorkId>,
    /// The mailbox or local scope whose queue that work is emptying.
    pub queue: Option<NodeId>,
    /// Whether that work is a handler in its first poll, which its dispatch does not wait out.
    pub is_first_poll: bool,
    pub(super) is_dispatch: bool,
    /// Set where a chain begins or goes on. It hides the depths that lie below it on the stack.
    pub(super) chain: Option<Arc<Chain>>,
}

impl Lineage {
    #[inline]
    pub(super) fn root(manager: ManagerKey) -> Self {
        Self {
            manager,
            depth: 0,
            stack: Stack::default(),
            is_accepted: false,
            answers_refusal: false,
            work: None,
            queue: None,
            is_first_poll: false,
            is_dispatch: false,
            chain: None,
        }
    }

    /// That inside this many accepted dispatches, with nothing else on the stack.
    #[inline]
    pub fn of_unlisted(manager: ManagerKey, dispatches: usize) -> Self {
        let stack = Stack { own: dispatches, height: dispatches, max_depth: manager.max_depth };
        Self { depth: dispatches, stack, is_accepted: true, ..Self::root(manager) }
    }

    /// That of a dispatch which this code makes.
    #[inline]
    #[must_use]
    pub fn deeper(self) -> Self {
        let Stack { own, height, max_depth } = self.stack;
        let max_depth = max_depth.max(self.manager.max_depth);
        let stack = Stack { own: own + 1, height: height + 1, max_depth };
        Self { depth: self.depth + 1, stack, is_dispatch: true, ..self }
    }

    /// Whether it has inherited depth through background work.
    pub fn is_in_chain(&self) -> bool {
        self.depth > self.stack.own
    }

    /// Without what was inherited through background work.
    #[must_use]
    pub fn in_new_chain(self) -> Self {
        Self { depth: self.stack.own, chain: Some(Arc::default()), ..self }
    }

    pub fn is_outermost_dispatch(&self) -> bool {
        self.is_dispatch && self.stack.height == 1
    }
}
