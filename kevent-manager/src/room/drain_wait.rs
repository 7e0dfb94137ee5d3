//! The wait of whoever awaits a drain.
//!
//! The drain may depend on that very code, as when a handler awaits the drain of its own mailbox.
//! No reserve can break such a circle. So the caller *gives up*: it goes on at once, and the drain
//! ends later without it.

use std::sync::Arc;
use std::task::Waker;

use super::graph::{Need, Waiter};
use super::node::{Node, Notice, Notices, Queue};
use super::wait::{self, Wait};
use crate::ground::lineage::NodeId;
use crate::ground::signal::{Signal, Subscription};

/// In the graph, the caller waits for a node that stands for the drain, and that for the queues.
pub(crate) struct DrainWait {
    _waits: Vec<Wait>,
    _drain: Arc<Drain>,
    given_up: Subscription,
}

#[derive(Default)]
struct Drain {
    given_up: Arc<Signal>,
}

impl Queue for Drain {
    fn withdraw(&self, _: u64) {}

    fn notify(self: Arc<Self>, notice: Notice) {
        if matches!(notice, Notice::Stuck { is_certain: true, .. }) {
            self.given_up.raise();
        }
    }
}

impl DrainWait {
    /// The running code waits for `queues`. If `runs_scopes`, it runs its thread's local scopes
    /// meanwhile, and so does not hold them up.
    pub fn new(queues: &[&Arc<Node>], runs_scopes: bool) -> Self {
        let (node, drain, mut notices) =
            (Node::plain(), Arc::<Drain>::default(), Notices::default());
        node.connect(Arc::downgrade(&drain) as _);
        let mut waits = Vec::new();
        let mut add = |from, to, need| {
            waits.extend(Wait::new([Some(from), None], to, need, &mut notices).ok().flatten());
        };
        for queue in queues {
            add(Waiter { node: node.id, task: 0 }, queue, (Need::End, None));
        }
        for waiter in wait::waiters().into_iter().flatten() {
            match waiter.node {
                NodeId::Thread(_) if runs_scopes => {}
                // A thread is no handler, so some other wait in its circle can be ended.
                NodeId::Thread(_) => add(waiter, &node, (Need::End, None)),
                _ => add(waiter, &node, (Need::Drain, Some(0))),
            }
        }
        notices.deliver();
        Self { _waits: waits, given_up: drain.given_up.subscribe(), _drain: drain }
    }

    /// Whether the caller must give up. If not, `waker` is woken when it must.
    pub fn is_given_up(&self, waker: &Waker) -> bool {
        self.given_up.poll(waker)
    }
}
