//! A queue, as the graph of waits sees it.

use std::sync::{Arc, OnceLock, Weak};

use crate::ground::lineage::{ManagerKey, NodeId};
use crate::ground::sync::{AtomicBool, AtomicUsize, Mutex, Ordering, thread_token};

/// The owner of a [`Line`](super::line::Line).
pub(crate) trait Queue: Send + Sync {
    /// Takes a sender out of the line. Does nothing if its turn has come.
    fn withdraw(&self, ticket: u64);

    /// Passes the notice to the line, and admits whoever can get in now.
    fn notify(self: Arc<Self>, notice: Notice);
}

/// What the graph tells a queue.
pub(crate) enum Notice {
    /// The queue is no longer held, or may let one sender in although it is.
    Released,
    /// The hold on the queue can only end after this sender has got in, so it does not apply.
    GoAhead { ticket: u64 },
    /// No place can come free while this sender waits, so it gets one from the reserve.
    Stuck {
        ticket: u64,
        feeder: Option<Arc<Node>>,
        /// False if that rests on a guess about a thread. A full reserve then refuses nobody.
        is_certain: bool,
    },
}

/// Notices that were collected under a lock, to be delivered after it.
#[derive(Default)]
#[must_use]
pub(crate) struct Notices(Vec<(Arc<Node>, Notice)>);

impl Notices {
    pub(super) fn push(&mut self, node: Arc<Node>, notice: Notice) {
        self.0.push((node, notice));
    }

    #[inline]
    pub fn deliver(self) {
        for (node, notice) in self.0 {
            if let Some(queue) = node.queue() {
                queue.notify(notice);
            }
        }
    }
}

pub(crate) struct Node {
    pub id: NodeId,
    pub(super) kind: Kind,
    queue: OnceLock<Weak<dyn Queue>>,
    /// The graph sets these three under its lock, so that a queue can read them without that lock.
    pub(super) is_held: AtomicBool,
    /// Every queue that holds this one has had a turn, so one sender may get in.
    pub(super) has_pass: AtomicBool,
    pub(super) is_in_graph: AtomicBool,
}

pub(super) enum Kind {
    /// Anything else, such as a [held `send`](super::held_send) or a [drain](super::drain_wait).
    Plain,
    Mailbox {
        /// Set if the mailbox must pause after the current call. The node in here is held by the
        /// queue whose reserve that call has nearly filled.
        pause: Mutex<Option<Arc<Node>>>,
        /// Spares the mailbox the lock of `pause` after each call.
        has_pause: AtomicBool,
    },
    Tasks {
        /// How many tasks must be stuck for the places to be stuck. `usize::MAX` while
        /// there is room.
        busy: AtomicUsize,
    },
    LocalScope {
        thread: NodeId,
        /// The `run()` futures that are being polled. With one, the scope goes on while its thread awaits.
        runners: AtomicUsize,
    },
}

impl Node {
    fn new(id: NodeId, kind: Kind) -> Arc<Self> {
        let (queue, is_held, has_pass, is_in_graph) = Default::default();
        Arc::new(Self { id, kind, queue, is_held, has_pass, is_in_graph })
    }

    pub fn plain() -> Arc<Self> {
        Self::new(NodeId::unique(), Kind::Plain)
    }

    pub fn of_mailbox() -> Arc<Self> {
        let (pause, has_pause) = Default::default();
        Self::new(NodeId::unique(), Kind::Mailbox { pause, has_pause })
    }

    pub fn of_tasks(manager: ManagerKey) -> Arc<Self> {
        Self::new(NodeId::Tasks(manager.id), Kind::Tasks { busy: AtomicUsize::new(usize::MAX) })
    }

    /// For a local scope of this thread.
    pub fn of_local_scope() -> Arc<Self> {
        let (thread, runners) = (NodeId::Thread(thread_token()), AtomicUsize::new(0));
        Self::new(NodeId::unique(), Kind::LocalScope { thread, runners })
    }

    /// Says where notices go. Call it before anybody can wait there.
    pub fn connect(&self, queue: Weak<dyn Queue>) {
        _ = self.queue.set(queue);
    }

    pub(super) fn queue(&self) -> Option<Arc<dyn Queue>> {
        self.queue.get()?.upgrade()
    }

    #[inline]
    pub fn is_held(&self) -> bool {
        self.is_held.load(Ordering::SeqCst)
    }

    /// Makes a mailbox pause after its current call, for as long as the result is held. `None` for
    /// any other node, as only a mailbox can pause.
    pub(super) fn ask_for_pause(&self) -> Option<Arc<Node>> {
        let Kind::Mailbox { pause, has_pause } = &self.kind else { return None };
        let pause = pause.lock().get_or_insert_with(Node::plain).clone();
        has_pause.store(true, Ordering::Relaxed);
        Some(pause)
    }

    /// What [`ask_for_pause`](Self::ask_for_pause) has left.
    #[inline]
    pub fn take_pause(&self) -> Option<Arc<Node>> {
        let Kind::Mailbox { pause, has_pause } = &self.kind else { return None };
        has_pause.load(Ordering::Relaxed).then(|| {
            has_pause.store(false, Ordering::Relaxed);
            pause.lock().take()
        })?
    }
}
