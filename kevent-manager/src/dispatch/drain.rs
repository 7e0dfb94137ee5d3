//! `drain`: a listener takes no new events, handles those that wait for it, and is unregistered.
//!
//! The listener leaves the routes at once. Whoever then handles its last event unregisters it, in
//! `Record::finish_drain`, so a drain ends even if nobody awaits it.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};

use kevent_api::backend::Draining;

use super::core::Core;
use super::local::{self, InUse};
use crate::background::home::Home;
use crate::room::node::Notices;
use crate::room::scope_runner::Probe;
use crate::room::wait::{Circle, Wait};
use crate::route::record::{LocalInbox, QueuedCall, Record, ScopeId};

pub(super) fn listener(core: Arc<Core>, record: u64) -> Draining {
    let records = begin(core.registry.begin_drain(|index| Vec::from_iter(index.record(record))));
    Box::pin(async move { _ = wait_for_all(&core, records).await })
}

/// Drains what a scope and its children have registered, and closes it.
pub(super) fn scope(core: Arc<Core>, scope: Option<ScopeId>) -> Draining {
    let Some(scope) = scope else { return Box::pin(async {}) };
    // Waiters stay until the scope closes, to hear what the last handlers raise.
    let listeners = move |core: &Core| {
        begin(core.registry.begin_drain(|index| {
            index.records_within(scope).filter(|record| record.on_close().is_none()).collect()
        }))
    };
    let mut records = listeners(&core);
    Box::pin(async move {
        // The last handlers may register more listeners.
        loop {
            if wait_for_all(&core, records).await.is_err() {
                return;
            }
            for inbox in core.registry.read(|index| index.inboxes_within(scope)) {
                wait_for_futures(&core, &inbox).await;
            }
            records = listeners(&core);
            if records.is_empty() {
                return core.registry.close_scope(scope);
            }
        }
    })
}

fn begin(records: Vec<Arc<Record>>) -> Vec<Arc<Record>> {
    records.iter().for_each(|record| record.begin_drain());
    // A listener without a queue has gone already, and must not be kept alive.
    records.into_iter().filter(|record| record.queue().is_some()).collect()
}

/// An error if the caller is one of the handlers that would have to end first.
async fn wait_for_all(core: &Core, records: Vec<Arc<Record>>) -> Result<(), Circle> {
    let mut result = Ok(());
    for record in records {
        let (Some(ended), Some(queue)) = (record.subscribe_to_end(), record.queue().cloned())
        else {
            continue;
        };
        let inbox = record.inbox().cloned();
        drop(record);
        let mut notices = Notices::default();
        let wait = Wait::for_end(&queue, &mut notices);
        notices.deliver();
        let Ok(_wait) = wait else {
            result = Err(Circle);
            continue;
        };
        wait_until(core, inbox.as_ref(), |context| ended.poll(context.waker())).await;
    }
    result
}

/// Closing a local scope cancels the futures of its handlers, so those must end first.
async fn wait_for_futures(core: &Core, inbox: &Arc<LocalInbox>) {
    let mut notices = Notices::default();
    let _wait = Wait::for_end(&inbox.node, &mut notices);
    notices.deliver();
    wait_until(core, Some(inbox), |_| !inbox.has_other_futures()).await;
}

/// If `inbox` belongs to this thread, this runs the thread's local scopes meanwhile, as nobody else
/// could. It runs all of them, because the handlers of one may wait for another.
async fn wait_until(
    core: &Core,
    inbox: Option<&Arc<LocalInbox>>,
    is_over: impl Fn(&Context<'_>) -> bool,
) {
    let mut probe = Probe::default();
    poll_fn(|context| {
        inbox.inspect(|inbox| inbox.add_runner(context.waker()));
        if inbox.is_some_and(|inbox| inbox.is_on_this_thread()) {
            for home in Home::<QueuedCall>::all_of(core.key) {
                home.inbox.add_runner(context.waker());
                local::drive(core, &home, InUse::Leave);
            }
        }
        if is_over(context) {
            return Poll::Ready(());
        }
        probe.check_runners(context);
        Poll::Pending
    })
    .await;
}
