use std::pin::pin;

use crate::prelude::*;

#[test]
fn past_the_limit_a_handler_is_not_started() {
    let (Rig { manager, log, heard }, executor) = Manual::rig(|builder| builder.max_tasks(2));
    let started = log.clone();
    manager.on_async(move |_: Ping| (started.push("started"), yield_now()).1).unwrap();
    let outcomes = [(); 3].map(|()| manager.dispatch(Ping));
    assert_eq!(outcomes.each_ref().map(Dispatched::delivered), [1, 1, 0]);
    assert_mentions(
        &outcomes[2].failures()[0],
        &["not started", "2 background tasks", "max_tasks"],
    );
    assert!(!task_scope(&manager, &manager).0.spawn(async {}));
    assert_eq!((log.take().len(), heard.kinds()), (2, vec![FailureKind::Overloaded; 2]));

    assert_eq!(block_on(manager.dispatch_async(Ping)).delivered(), 1);
    executor.finish();
    assert_eq!(manager.dispatch(Ping).delivered(), 1);
}

#[test]
fn the_default_limit_is_65_536_tasks() {
    let (Rig { manager, .. }, _executor) = Manual::rig(|builder| builder);
    manager.on_async(|_: Ping| yield_now()).unwrap();
    assert_eq!(
        (0..70_000).position(|_| !manager.dispatch(Ping).failures().is_empty()),
        Some(65_536)
    );
}

#[test]
fn a_spawned_tasks_failure_names_the_handler_and_a_closed_manager_takes_no_task() {
    let (Rig { manager, heard, .. }, executor) = Manual::rig(|builder| builder);
    let scope = task_scope(&manager, &manager).0;
    assert!(scope.spawn(async { Err("upload failed") }));
    executor.finish();
    assert_mentions(&heard.take()[0], &["Spawner::on", "Fetch", "upload failed"]);

    manager.close();
    assert!(!scope.spawn(async {}));
    assert_eq!(heard.kinds(), [FailureKind::Closed]);
}

#[test]
fn a_task_that_the_executor_drops_is_a_failure_and_does_not_block_shutdown() {
    let Rig { manager, heard, .. } = rig_with(|builder| builder.spawner(drop));
    manager.on_async(|_: Ping| yield_now()).unwrap();
    manager.dispatch(Ping);
    assert_eq!(heard.kinds(), [FailureKind::NoExecutor]);
    assert!(poll_once(&mut pin!(manager.shutdown())).is_ready());
}

#[test]
fn a_handler_that_closes_the_manager_and_then_suspends_is_cancelled() {
    let (Rig { manager, heard, .. }, executor) = Manual::rig(|builder| builder);
    let closes = manager.clone();
    manager.on_async(move |_: Ping| (closes.close(), yield_now()).1).unwrap();
    manager.dispatch(Ping);
    assert_eq!((executor.finish(), heard.kinds()), (0, vec![]));
}

#[test]
fn closing_ends_a_shutdown_that_waits() {
    let (Rig { manager, .. }, _executor) = Manual::rig(|builder| builder);
    manager.on_async(|_: Ping| yield_now()).unwrap();
    manager.dispatch(Ping);
    let mut shutdown = pin!(manager.shutdown());
    assert!(poll_once(&mut shutdown).is_pending());
    manager.close();
    assert!(poll_once(&mut shutdown).is_ready());
}

#[test]
fn a_task_that_is_dropped_at_once_is_a_refusal_for_the_caller_and_later_for_nobody() {
    let manager = rig_with(|builder| builder.spawner(drop)).manager;
    manager.on_async(|_: Ping| yield_now()).unwrap();
    assert_eq!(kinds(manager.dispatch(Ping).failures()), [FailureKind::NoExecutor]);
    assert!(!task_scope(&manager, &manager).0.spawn(async {}));

    let (Rig { manager, heard, .. }, executor) = Manual::rig(|builder| builder);
    manager.on_async(|_: Ping| yield_now()).unwrap();
    assert!(manager.dispatch(Ping).into_result().is_ok());
    executor.0.take();
    assert_eq!(heard.kinds(), [FailureKind::NoExecutor]);
}

#[test]
fn an_exception_handler_whose_answer_to_a_refusal_is_refused_is_called_once() {
    let refusers: [fn(EventManagerBuilder) -> EventManagerBuilder; 2] =
        [|builder| builder.spawner(drop), |builder| builder.max_tasks(0)];
    for (refuses, posts) in refusers.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let (cell, log) = (Arc::new(std::sync::OnceLock::<DefaultEventManager>::new()), Log::new());
        let (own, calls) = (cell.clone(), log.clone());
        let answer = move |_: &Failure| {
            calls.push("");
            let manager = own.get().unwrap();
            if posts { manager.post(Ping) } else { _ = manager.dispatch(Ping) }
        };
        let builder = DefaultEventManager::builder().with(refuses).exception_handler(answer);
        let manager = cell.get_or_init(|| builder.build().unwrap());
        manager.on_async(|_: Ping| yield_now()).unwrap();
        assert_eq!((logged(|| _ = manager.dispatch(Ping)).len(), log.take().len()), (1, 1));
    }
}
