//! A `send` is the [feeder](super::feeder) of the handlers that run inside it. If they have used a
//! reserve, the `send` waits at its end, which slows its producer down. A mailbox that must pause
//! waits in the same way.

use std::sync::Arc;

use super::line::Line;
use super::node::{Node, Notice, Queue};
use super::receipt::Reply;
use crate::ground::sync::Mutex;

/// A queue without a limit, and with one sender in its line.
struct HeldSend(Mutex<Line<Reply<()>>>);

impl Queue for HeldSend {
    /// The whole queue goes with its one sender.
    fn withdraw(&self, _: u64) {}

    fn notify(self: Arc<Self>, notice: Notice) {
        let mut line = self.0.lock();
        line.hear(notice);
        let (served, notices) = (line.next(0), line.notices());
        drop(line);
        drop(served);
        notices.deliver();
    }
}

/// Ends when nothing holds `send` any more.
pub(crate) async fn wait_for_release(send: Arc<Node>) {
    if !send.is_held() {
        return;
    }
    let queue = Arc::new(HeldSend(Mutex::new(Line::new(send.clone(), usize::MAX, 0))));
    send.connect(Arc::downgrade(&queue) as _);
    let (_, receipt) = queue.0.lock().park(None, |reply| reply);
    // The release may have come before the queue was connected.
    queue.clone().notify(Notice::Released);
    receipt.await;
}
