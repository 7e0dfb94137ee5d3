//! Back-pressure: who gets a place in a queue, who waits, and what happens to a wait that could
//! never end. Mailboxes, local scopes and the background tasks all follow these rules.
//!
//! 1. A queue has a *limit*. A sender that finds the queue full waits in its [`line`](mod@line).
//! 2. Beyond the limit lies the *reserve*. It serves handlers that cannot wait, such as a mailbox's
//!    handler that calls `dispatch`, and senders whose wait could never end. [`graph`] finds those.
//! 3. A queue whose handlers use the reserve of another is a [`feeder`] of that other queue. The
//!    feeder is *held* until the other queue is back within its limit: its own senders wait as if
//!    it were full. So the pressure reaches the producers, and the reserve does not fill up.
//! 4. A held mailbox still handles what it has, and that can be a lot. So a mailbox that has used
//!    the last quarter of another queue's reserve *pauses* after that call, until it is released.
//! 5. Work that goes round for ever could keep a queue beyond its limit for ever. So after each
//!    *turn*, in which as many events have left as the queue held, one waiting sender gets in.
//!
//! Start at `line.rs`. A queue's own lock is taken before the graph's, and no sender is woken and
//! no other queue is called under either.

pub(crate) mod drain_wait;
pub(crate) mod feeder;
mod graph;
pub(crate) mod held_send;
pub(crate) mod line;
pub(crate) mod node;
pub(crate) mod receipt;
pub(crate) mod scope_runner;
pub(crate) mod wait;
