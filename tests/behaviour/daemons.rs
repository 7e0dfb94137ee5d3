//! Tasks that end with their listener.

use std::future::pending;

use crate::prelude::*;

fn holding(drops: &Drops) -> impl Future<Output = ()> + use<> {
    let token = drops.token();
    async move { (pending::<()>().await, drop(token)).0 }
}

#[test]
fn a_daemon_is_cancelled_and_stopping_ends_at_the_moment_that_its_listener_or_manager_does() {
    for ending in 0..4 {
        let ((Rig { manager, heard, .. }, executor), drops) =
            (Manual::rig(|it| it), Drops::default());
        let plugin = manager.scope();
        let (tasks, registration) = task_scope(&manager, &plugin);
        let (others, _) = task_scope(&manager, &manager);
        assert!(tasks.spawn_daemon(holding(&drops)));
        let mut daemon = Polled::pending(executor.0.take().remove(0));
        let [mut stopping, mut other] = [&tasks, &others].map(|it| Polled::pending(it.stopping()));
        assert!(others.spawn(pending::<()>()));

        match ending {
            0 => _ = registration.unregister(),
            1 => plugin.close(),
            2 => _ = Polled::pending(manager.shutdown()),
            _ => manager.close(),
        }
        assert_eq!((drops.count(), stopping.run(), daemon.run()), (1, Some(()), Some(())));
        assert_eq!((other.run().is_some(), heard.kinds()), (ending >= 2, vec![]));

        assert_eq!(Polled::new(tasks.stopping()).run(), Some(()));
        assert!(!tasks.spawn_daemon(holding(&drops)));
        assert_eq!((drops.count(), heard.kinds()), (2, vec![FailureKind::Closed]));
    }
}

#[test]
fn a_shutdown_waits_for_a_task_that_winds_down_at_stopping() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|builder| builder);
    let (tasks, seen) = (task_scope(&manager, &manager).0, log.clone());
    let stopping = tasks.stopping();
    tasks.spawn(async move { (stopping.await, seen.push("goodbye")).0 });
    tasks.spawn_daemon(pending::<()>());
    let mut shutdown = Polled::pending(manager.shutdown());
    executor.finish();
    assert_eq!((shutdown.run(), log.take()), (Some(()), vec!["goodbye".into()]));
}

#[test]
fn a_daemon_that_awaits_the_shutdown_goes_on_and_its_failure_is_heard() {
    let (Rig { manager, heard, .. }, executor) = Manual::rig(|builder| builder);
    let own = manager.clone();
    task_scope(&manager, &manager).0.spawn_daemon(async move {
        own.shutdown().await;
        yield_now().await;
        Err("after the shutdown")
    });
    executor.finish();
    assert_mentions(&heard.take()[0], &["after the shutdown"]);
}

#[test]
fn the_daemon_of_a_weak_listener_that_is_gone_is_not_polled_again() {
    struct Ticker;
    #[listener]
    impl Ticker {
        #[register]
        fn start(&self, _: &Ping, scope: &TaskScope, log: Log) {
            scope.spawn_daemon(async move {
                for _ in 0..10 {
                    log.push("tick");
                    yield_now().await;
                }
            });
        }
    }

    let ((Rig { manager, log, .. }, executor), owner) = (Manual::rig(|it| it), Arc::new(Ticker));
    manager.register(Arc::downgrade(&owner)).unwrap();
    manager.dispatch(Ping);
    let mut daemon = Polled::new(executor.0.take().remove(0));
    assert!(daemon.step().is_pending());
    drop(owner);
    assert_eq!((daemon.run(), log.take().len()), (Some(()), 1));
}

#[test]
fn daemons_count_against_max_tasks() {
    let (Rig { manager, heard, .. }, _executor) = Manual::rig(|builder| builder.max_tasks(1));
    let (tasks, _) = task_scope(&manager, &manager);
    assert_eq!([(); 2].map(|()| tasks.spawn_daemon(pending::<()>())), [true, false]);
    assert_eq!(heard.kinds(), [FailureKind::Overloaded]);
}

#[test]
fn shutdown_until_lets_a_daemon_finish_its_dispatch_and_then_cancels_it() {
    let (Rig { manager, log, heard }, executor) = Manual::rig(|it| it);
    let (latch, drops) = (Latch::default(), Drops::default());
    let (logs, waits) = (log.clone(), latch.clone());
    let handler = move |_: Ping| {
        let (log, wait) = (logs.clone(), waits.wait());
        async move {
            log.push("first half");
            wait.await;
            log.push("second half");
        }
    };
    manager.on_async(handler).unwrap();
    manager.on(log.handler::<Ping>("later handler")).unwrap();
    let (own, token) = (manager.clone(), drops.token());
    task_scope(&manager, &manager).0.spawn_daemon(async move {
        let _token = token;
        while own.dispatch_async(Ping).await.failures().is_empty() {}
    });

    let mut daemon = Polled::pending(executor.0.take().remove(0));
    let mut shutdown = Polled::pending(manager.shutdown_until(pending::<()>()));
    assert_eq!(drops.count(), 0);
    latch.open();
    assert_eq!((daemon.run(), drops.count()), (Some(()), 1));
    assert!(shutdown.run().unwrap().is_ok());
    assert_eq!(log.take(), ["first half", "second half", "later handler"]);
    assert_eq!(heard.kinds(), []);
}

#[test]
fn a_daemon_begins_a_new_chain() {
    struct Rounds;
    #[listener]
    impl Rounds {
        #[register]
        fn on(&Number(n): &Number, scope: &TaskScope, manager: Arc<dyn EventManager>, log: &Log) {
            log.push("");
            scope.spawn_daemon(async move {
                yield_now().await;
                (n < 1_000).then(|| manager.dispatch(Number(n + 1)));
            });
        }
    }
    let (Rig { manager, log, heard }, executor) = Manual::rig(|it| it);
    manager.register(Rounds).unwrap();
    manager.dispatch(Number(1));
    executor.finish();
    assert_eq!((log.take().len(), heard.kinds()), (1_000, vec![]));
}

#[test]
fn shutdown_until_ends_although_the_dispatches_of_a_daemon_overlap() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it);
    let logs = log.clone();
    let handler = move |Number(steps): Number| {
        let log = logs.clone();
        async move {
            log.push("begun");
            for _ in 0..steps {
                yield_now().await;
            }
            log.push("ended");
        }
    };
    manager.on_async(handler).unwrap();
    let endless = |manager: DefaultEventManager, steps| async move {
        while !manager.is_closed() {
            manager.dispatch_async(Number(steps)).await;
        }
    };
    let both = futures::future::join(endless(manager.clone(), 5), endless(manager.clone(), 10));
    task_scope(&manager, &manager).0.spawn_daemon(async move { both.await.0 });

    let mut daemon = Polled::new(executor.0.take().remove(0));
    assert!(daemon.step().is_pending());
    let mut shutdown = Polled::pending(manager.shutdown_until(pending::<()>()));
    assert!((0..100).any(|_| daemon.step().is_ready()) && shutdown.run().unwrap().is_ok());
    assert_eq!(log.take(), ["begun", "begun", "ended", "ended"]);
}

#[test]
fn a_daemon_takes_nothing_more_from_its_source_while_its_last_dispatches_finish() {
    use futures::StreamExt;
    let ((Rig { manager, log, heard }, executor), taken) =
        (Manual::rig(|it| it), Log::<u32>::default());
    let (latches, logs) = ([(); 4].map(|()| Latch::default()), log.clone());
    let waits = latches.clone();
    let handler = move |Number(n): Number| {
        let (log, wait) = (logs.clone(), waits[n as usize % 4].wait());
        async move { (wait.await, log.push(n.to_string())).0 }
    };
    manager.on_async(handler).unwrap();
    let (own, takes) = (manager.clone(), taken.clone());
    task_scope(&manager, &manager).0.spawn_daemon(async move {
        let source = futures::stream::iter(0..100).inspect(|n| takes.push(*n));
        source.for_each_concurrent(4, async |n| _ = own.dispatch_async(Number(n)).await).await;
    });

    let mut daemon = Polled::pending(executor.0.take().remove(0));
    let mut shutdown = Polled::pending(manager.shutdown_until(pending::<()>()));
    let ended = latches.map(|latch| (latch.open(), daemon.run()).1.is_some());
    assert_eq!((ended, taken.take()), ([false, false, false, true], vec![0, 1, 2, 3]));
    assert!(shutdown.run().unwrap().is_ok());
    assert_eq!((log.take().concat(), heard.kinds()), ("0123".into(), vec![]));
}

#[test]
fn a_daemon_that_blocks_on_a_dispatch_gets_its_result_although_the_manager_stops() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it);
    let (own, logs) = (manager.downgrade(), log.clone());
    let stopper = manager.clone();
    manager.on(move |_: &Ping| stopper.close()).unwrap();
    task_scope(&manager, &manager).0.spawn_daemon(async move {
        let result = Polled::new(own.upgrade().unwrap().dispatch_async(Ping)).run();
        logs.push(result.unwrap().delivered().to_string());
    });
    executor.finish();
    assert_eq!(log.take(), ["1"]);
}
