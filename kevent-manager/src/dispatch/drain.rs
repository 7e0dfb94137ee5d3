//! `drain`: a listener takes no new events, handles those that wait for it, and is unregistered.
//!
//! A drain ends even if nobody awaits it. The listener leaves the routes at once, and whoever then
//! handles its last event unregisters it, in `Record::finish_drain`. A scope must also be closed
//! afterwards, which a [`Detached`] future does if the caller's future does not get that far.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};

use kevent_api::backend::Draining;

use super::core::Core;
use super::local::{self, InUse};
use crate::background::detached::Detached;
use crate::background::home::Home;
use crate::room::drain_wait::DrainWait;
use crate::room::node::Node;
use crate::room::scope_runner::Probe;
use crate::route::record::{LocalInbox, QueuedCall, Record, ScopeId};

pub(super) fn listener(core: Arc<Core>, record: u64) -> Draining {
    let records = begin(core.registry.begin_drain(|index| Vec::from_iter(index.record(record))));
    Box::pin(async move { _ = Drain { core, is_awaited: true }.wait_for_listeners(records).await })
}

/// Drains what a scope and its children have registered, and closes it.
pub(super) fn scope(core: Arc<Core>, scope: Option<ScopeId>) -> Draining {
    let Some(scope) = scope else { return Box::pin(async {}) };
    let drain = Drain { core: core.clone(), is_awaited: true };
    let (records, mut unfinished) = (drain.begin_within(scope), Unfinished(Some((core, scope))));
    Box::pin(async move {
        if drain.close_when_empty(scope, records).await.is_ok() {
            unfinished.finish();
        }
    })
}

/// Lets the drain of a scope go on by itself, if its future is dropped or gives up.
struct Unfinished(Option<(Arc<Core>, ScopeId)>);

impl Unfinished {
    fn finish(&mut self) {
        self.0 = None;
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        let Some((core, scope)) = self.0.take() else { return };
        Detached::start(async move {
            let drain = Drain { core, is_awaited: false };
            _ = drain.close_when_empty(scope, drain.begin_within(scope)).await;
        });
    }
}

fn begin(records: Vec<Arc<Record>>) -> Vec<Arc<Record>> {
    records.iter().for_each(|record| record.begin_drain());
    // A listener without a queue has gone already, and must not be kept alive.
    records.into_iter().filter(|record| record.queue().is_some()).collect()
}

/// The drain depends on the code that awaits it, so that code goes on without its end.
struct GivenUp;

struct Drain {
    core: Arc<Core>,
    /// False once it is detached. It then holds nobody up, and runs no local scope.
    is_awaited: bool,
}

impl Drain {
    /// Waiters such as `next` stay until the scope closes, to hear what the last handlers raise.
    fn begin_within(&self, scope: ScopeId) -> Vec<Arc<Record>> {
        begin(self.core.registry.begin_drain(|index| {
            index.records_within(scope).filter(|record| record.on_close().is_none()).collect()
        }))
    }

    async fn close_when_empty(
        &self,
        scope: ScopeId,
        mut records: Vec<Arc<Record>>,
    ) -> Result<(), GivenUp> {
        loop {
            self.wait_for_listeners(records).await?;
            // Closing a local scope cancels the futures of its handlers, so those must end first.
            for inbox in self.core.registry.read(|index| index.inboxes_within(scope)) {
                let queues = [&inbox.node, &inbox.futures.node];
                self.wait_until(&queues, Some(&inbox), |_| !inbox.has_futures()).await?;
            }
            // The last handlers may have registered more listeners.
            records = self.begin_within(scope);
            if records.is_empty() {
                self.core.registry.close_scope(scope);
                return Ok(());
            }
        }
    }

    /// If the caller is one of these listeners, it still waits for all the others.
    async fn wait_for_listeners(&self, records: Vec<Arc<Record>>) -> Result<(), GivenUp> {
        // Only signals are kept, so that each listener is dropped as soon as it is unregistered.
        let ends = Vec::from_iter(records.into_iter().filter_map(|record| {
            Some((record.subscribe_to_end()?, record.queue()?.clone(), record.inbox().cloned()))
        }));
        let mut result = Ok(());
        for (ended, queue, inbox) in ends {
            let has_ended = |context: &Context<'_>| ended.poll(context.waker());
            result = self.wait_until(&[&queue], inbox.as_ref(), has_ended).await.and(result);
        }
        result
    }

    /// If `inbox` belongs to this thread, this runs it meanwhile, as nobody else could. If that is
    /// not enough it runs the thread's other scopes too, because its handlers may wait for those.
    async fn wait_until(
        &self,
        queues: &[&Arc<Node>],
        inbox: Option<&Arc<LocalInbox>>,
        is_over: impl Fn(&Context<'_>) -> bool,
    ) -> Result<(), GivenUp> {
        let (mut probe, mut wait) = (Probe::default(), None);
        poll_fn(|context| {
            let run = |home: &Home<QueuedCall>| {
                home.inbox.add_runner(context.waker());
                local::drive(&self.core, home, InUse::Leave);
            };
            inbox.inspect(|inbox| inbox.add_runner(context.waker()));
            let home = inbox.filter(|_| self.is_awaited).and_then(Home::of);
            if let Some(home) = &home {
                run(home);
                if !is_over(context) {
                    Home::all_of(self.core.key).iter().for_each(|home| run(home));
                }
            }
            if is_over(context) {
                return Poll::Ready(Ok(()));
            }
            if self.is_awaited {
                let wait = wait.get_or_insert_with(|| DrainWait::new(queues, home.is_some()));
                if wait.is_given_up(context.waker()) {
                    return Poll::Ready(Err(GivenUp));
                }
                probe.check_runners(context);
            }
            Poll::Pending
        })
        .await
    }
}
