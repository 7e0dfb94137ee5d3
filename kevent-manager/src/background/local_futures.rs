//! Counts the unfinished futures of one local scope's handlers. A drain waits for them, also for
//! those that a `dispatch_async` polls in place of the scope.

use std::sync::Arc;

use crate::ground::sync::{AtomicBool, AtomicUsize, Ordering};
use crate::room::node::Node;

pub(crate) struct Futures {
    /// Stands for all of them in the graph of waits.
    pub node: Arc<Node>,
    unfinished: AtomicUsize,
    is_watched: AtomicBool,
}

impl Default for Futures {
    fn default() -> Self {
        let (unfinished, is_watched) = Default::default();
        Self { node: Node::plain(), unfinished, is_watched }
    }
}

impl Futures {
    pub(super) fn add(&self) {
        self.unfinished.fetch_add(1, Ordering::SeqCst);
    }

    /// Returns whether a drain must be woken.
    ///
    /// This counts and then reads `is_watched`; a drain sets that and then reads the count. So at
    /// least one of the two sees the other.
    pub(super) fn remove(&self) -> bool {
        self.unfinished.fetch_sub(1, Ordering::SeqCst);
        self.is_watched.load(Ordering::SeqCst)
    }

    pub(super) fn is_any_left(&self) -> bool {
        self.is_watched.store(true, Ordering::SeqCst);
        self.unfinished.load(Ordering::SeqCst) > 0
    }
}
