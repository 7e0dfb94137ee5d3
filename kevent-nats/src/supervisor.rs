//! The task that owns all parts of a running bridge, and stops them in order.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::BoxFuture;
use kevent_api::RegistrationGuard;
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::link::{Link, Phase, TICK};
use crate::outgoing::outbox::Outgoing;
use crate::queue::Sender;
use crate::{BridgeError, BridgeErrorKind};

/// After the deadline of a shutdown, consumers hand their events back. They are cut off once none
/// has done so for this long.
const GRACE: Duration = Duration::from_millis(250);

type Tasks = Vec<BoxFuture<'static, ()>>;

/// All that a bridge consists of, before it starts. Dropping it leaves nothing behind.
///
/// The fields stop in their order. Handlers of arrivals may dispatch events that must leave, so all
/// that receives has to end before anything that sends.
#[derive(Default)]
pub(crate) struct Parts {
    pub consumers: Tasks,
    pub broadcast_receivers: Tasks,
    pub outlets: Vec<RegistrationGuard>,
    pub queues: Vec<Sender<Outgoing>>,
    pub senders: Tasks,
    /// Nobody waits for these. They are cancelled at the end.
    pub chores: Tasks,
}

/// Starts the tasks. The future stops them when `released` ends or the manager closes, and cuts
/// that short if `given_up` gets its value.
pub(crate) fn supervise(
    parts: Parts,
    link: Arc<Link>,
    released: oneshot::Receiver<()>,
    given_up: oneshot::Receiver<()>,
) -> impl Future<Output = ()> {
    let Parts { consumers, broadcast_receivers, outlets, queues, senders, chores } = parts;
    let mut tasks = [consumers, broadcast_receivers, senders, chores].map(JoinSet::from_iter);
    async move {
        let [consumers, broadcast_receivers, senders, _] = &mut tasks;
        let run_and_stop = async {
            tokio::select! {
                _ = released => {}
                () = follow_manager(&link) => {}
            }
            link.enter(Phase::Stopping);
            finish(consumers).await;
            finish(broadcast_receivers).await;
            drop(outlets);
            queues.iter().for_each(Sender::close);
            finish(senders).await;
            if link.connection().is_some()
                && let Err(error) = link.round_trip().await
            {
                link.reporter.report(error);
            }
        };
        tokio::select! {
            () = run_and_stop => {}
            () = report_disconnects(&link) => {}
            Ok(()) = given_up => {}
        }
        link.enter(Phase::GivingUp);
        broadcast_receivers.abort_all();
        let mut handed_back = 0;
        while timeout(GRACE, finish(consumers)).await.is_err() {
            let before =
                std::mem::replace(&mut handed_back, link.handed_back.load(Ordering::Relaxed));
            if handed_back == before {
                break;
            }
        }
        for set in &mut tasks {
            set.shutdown().await;
        }
    }
}

async fn finish(tasks: &mut JoinSet<()>) {
    while tasks.join_next().await.is_some() {}
}

/// Ends when the manager is closed. One that is stopping still sends, but leaves new events to others.
async fn follow_manager(link: &Link) {
    while let Some(is_stopping) = link.manager.upgrade().map(|it| it.is_stopping()) {
        if is_stopping {
            link.enter(Phase::Stopping);
        }
        sleep(TICK).await;
    }
}

async fn report_disconnects(link: &Link) {
    let mut known = link.connection();
    loop {
        sleep(TICK).await;
        let current = link.connection();
        if known.is_some() && current != known {
            let message = "the connection to the server was lost: it was closed, or the server was \
                           silent for too long. Until it is back, stored events wait and any \
                           broadcasts are missed";
            link.reporter.report(BridgeError::new(BridgeErrorKind::Disconnected, message));
        }
        known = current;
    }
}
