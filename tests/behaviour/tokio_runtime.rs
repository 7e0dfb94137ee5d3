use std::time::Duration;

use tokio::runtime::Runtime;

use crate::prelude::*;

/// Needs a runtime before its future is polled, in its first poll, and afterwards.
fn sleeps(log: &Log) -> impl Future<Output = ()> + use<> {
    let (log, first) = (log.clone(), tokio::time::sleep(Duration::ZERO));
    async move {
        first.await;
        yield_now().await;
        tokio::time::sleep(Duration::ZERO).await;
        log.push("slept");
    }
}

#[test]
fn handlers_are_inside_the_given_runtime_whichever_way_a_plain_thread_dispatches() {
    let runtime = Runtime::new().unwrap();
    let Rig { manager, log, heard } = rig_with(|builder| builder.tokio(runtime.handle().clone()));
    let (scope, [shared, local]) = (manager.local_scope(), [log.clone(), log.clone()]);
    manager.dispatch_with(Ping, sticky());
    manager.on_async(move |_: Ping| sleeps(&shared)).unwrap();
    scope.on_async(move |_: Ping| sleeps(&local)).unwrap();
    manager.dispatch(Ping);
    manager.post(Ping);
    manager.emitter().dispatch(Ping);
    block_on(manager.dispatch_async(Ping));
    on_another_thread(|| manager.dispatch(Ping));
    block_on(manager.shutdown());
    assert_eq!((log.take().len(), heard.kinds()), (12, vec![]));
}

#[test]
fn a_runtime_that_is_gone_is_a_failure_for_the_caller() {
    let gone = Runtime::new().unwrap().handle().clone();
    let manager = rig_with(|builder| builder.tokio(gone)).manager;
    manager.on_async(|_: Ping| yield_now()).unwrap();
    manager.on_async(|_: Ping| tokio::time::sleep(Duration::from_secs(1))).unwrap();
    assert_eq!(kinds(manager.dispatch(Ping).failures()), [FailureKind::NoExecutor; 2]);
}

#[tokio::test]
async fn the_cooperative_budget_suspends_no_handler_of_a_plain_dispatch() {
    let (Rig { manager, heard, .. }, (sender, receiver)) =
        (rig(), tokio::sync::mpsc::channel(100_000));
    let forward = move |number: Number| {
        let sender = sender.clone();
        async move { sender.send(number.0).await }
    };
    manager.on_async(forward).unwrap();
    for n in 0..100_000 {
        manager.dispatch(Number(n));
        assert_eq!(receiver.len(), n as usize + 1);
        // The later half meets the caller with every size of budget.
        if n > 50_000 {
            tokio::task::consume_budget().await;
        }
    }
    assert_eq!((receiver.len(), heard.kinds()), (100_000, vec![]));
}

#[tokio::test]
async fn a_handler_that_could_always_go_on_is_suspended_after_about_one_budget() {
    for spent in [0, 100] {
        let (manager, log) = (rig().manager, Log::new());
        let steps = log.clone();
        let endless = move |_: Ping| {
            let log = steps.clone();
            async move {
                for _ in 0..10_000 {
                    tokio::task::consume_budget().await;
                    log.push("");
                }
            }
        };
        manager.on_async(endless).unwrap();
        tokio::task::yield_now().await;
        for _ in 0..spent {
            tokio::task::consume_budget().await;
        }
        manager.dispatch(Ping);
        assert!((127..256).contains(&log.take().len()));
        manager.close();
    }
}

#[tokio::test]
async fn local_futures_do_not_share_the_budget_of_whoever_runs_their_scope() {
    let Rig { manager, log, .. } = rig();
    let (scope, done) = (manager.local_scope(), log.clone());
    let handler = move |_: Ping| {
        let log = done.clone();
        async move {
            yield_now().await;
            tokio::task::consume_budget().await;
            log.push("");
        }
    };
    scope.on_async(handler).unwrap();
    (0..500).for_each(|_| _ = manager.dispatch(Ping));
    scope.run_pending();
    assert_eq!(log.take().len(), 500);
}

#[test]
fn a_timeout_fires_around_a_loop_of_sends_whose_mailbox_keeps_up() {
    let runtime = Runtime::new().unwrap();
    let manager = rig_with(|builder| builder.tokio(runtime.handle().clone())).manager;
    // No send ever has to wait for room here.
    manager.on_with(config().mailbox(usize::MAX), |_: &Ping| {}).unwrap();
    let (has_expired, expiry) = tokio::sync::oneshot::channel();
    let producer = async {
        _ = has_expired.send(());
        for _ in 0..10_000 {
            manager.send(Ping).await;
        }
    };
    let has_fired = runtime.block_on(async {
        tokio::select! {
            biased;
            _ = expiry => true,
            () = producer => false,
        }
    });
    assert!(has_fired);
    runtime.block_on(manager.shutdown());
}

#[tokio::test]
async fn concurrent_polls_each_handler_a_few_times_although_the_budget_runs_out() {
    const HANDLERS: usize = 5_000;
    let (manager, polls) = (rig().manager, Log::<()>::default());
    let (sender, _receiver) = tokio::sync::mpsc::channel(HANDLERS);
    for _ in 0..HANDLERS {
        let (sender, polls) = (sender.clone(), polls.clone());
        let handler = move |_: Ping| {
            let (sender, polls) = (sender.clone(), polls.clone());
            let mut send = Box::pin(async move { sender.send(()).await });
            std::future::poll_fn(move |context| {
                polls.push(());
                send.as_mut().poll(context)
            })
        };
        manager.on_async(handler).unwrap();
    }
    let dispatched = manager.dispatch_async_with(Ping, DispatchConfig::new().concurrent()).await;
    assert_eq!(dispatched.delivered(), HANDLERS);
    assert!(polls.take().len() < 4 * HANDLERS);
}
