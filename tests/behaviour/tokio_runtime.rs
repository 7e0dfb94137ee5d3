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
    assert_eq!(kinds(manager.dispatch(Ping).failures()), [FailureKind::NoExecutor]);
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
    (0..100_000).for_each(|n| _ = manager.dispatch(Number(n)));
    assert_eq!((receiver.len(), heard.kinds()), (100_000, vec![]));
}
