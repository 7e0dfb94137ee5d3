//! What goes on while a manager stops, and what does not.

use std::future::{pending, ready};

use FailureKind::Closed;

use crate::prelude::*;

/// An async handler of `E` that waits for `latch`, and then logs `entry`.
fn slow<E: Event + Clone>(Rig { manager, log, .. }: &Rig, latch: &Latch, entry: &'static str) {
    let (log, latch) = (log.clone(), latch.clone());
    let handler = move |_: E| {
        let (log, latch) = (log.clone(), latch.wait());
        async move {
            latch.await;
            log.push(entry);
        }
    };
    manager.on_async_with(named(entry), handler).unwrap();
}

/// Registers an async handler of `Ping` that gets the rig's manager and log.
fn on_ping<F: Future<Output = ()> + Send + 'static>(
    Rig { manager, log, .. }: &Rig,
    handler: impl Fn(DefaultEventManager, Log) -> F + Send + Sync + 'static,
) {
    let (own, log) = (manager.clone(), log.clone());
    manager.on_async(move |_: Ping| handler(own.clone(), log.clone())).unwrap();
}

async fn quit(manager: DefaultEventManager, log: Log) {
    manager.shutdown().await;
    yield_now().await;
    log.push(format!("flushed, closed: {}", manager.is_closed()));
}

#[test]
fn it_is_stopping_from_the_first_poll_of_a_shutdown_on() {
    let ((rig, _executor), latch) = (Manual::rig(|builder| builder), Latch::default());
    slow::<Ping>(&rig, &latch, "slow");
    rig.manager.dispatch(Ping);
    let (erased, mut shutdown): (&dyn EventManager, _) =
        (&rig.manager, Polled::new(rig.manager.shutdown()));
    assert!(!erased.is_stopping());
    assert_eq!((shutdown.run(), erased.is_stopping(), erased.is_closed()), (None, true, false));
    drop(shutdown);
    assert!(erased.is_stopping());

    let closed = DefaultEventManager::new();
    closed.close();
    assert!(closed.is_stopping());
}

#[test]
fn traffic_from_outside_reaches_sync_handlers_and_waiters_only() {
    let ((rig, executor), latch) = (Manual::rig(|builder| builder), Latch::default());
    let Rig { manager, log, .. } = &rig;
    let (tasks, local) = (task_scope(manager, manager).0, manager.local_scope());
    slow::<Ping>(&rig, &latch, "slow");
    manager.dispatch(Ping);
    let mut shutdown = Polled::pending(manager.shutdown());

    manager.on(log.handler::<Ping>("sync")).unwrap();
    let reply = manager.next::<Ping>();
    for dispatched in [manager.dispatch(Ping), block_on(manager.dispatch_async(Ping))] {
        assert_eq!(kinds(dispatched.failures()), [Closed]);
        assert_mentions(&dispatched.failures()[0], &["`slow`", "shutting down"]);
    }
    assert_eq!((block_on(reply), tasks.spawn(async {})), (Ok(Ping), false));
    local.on(|_: &Number| {}).unwrap();
    let away = on_another_thread(|| manager.dispatch(Number(0)));
    assert_eq!((kinds(away.failures()), away.queued()), (vec![Closed], 0));

    latch.open();
    assert_eq!((executor.finish(), shutdown.run()), (1, Some(())));
    assert_eq!(log.take(), ["sync", "sync", "slow"]);
}

#[test]
fn what_descends_from_an_outsider_is_refused_and_from_accepted_work_goes_on() {
    let ((rig, executor), latch) = (Manual::rig(|builder| builder), Latch::default());
    let (Rig { manager, log, heard }, other) = (&rig, DefaultEventManager::new());
    let (own, back, tasks) = (manager.clone(), manager.clone(), task_scope(manager, manager).0);
    other.on(move |_: &Ping| _ = back.dispatch(Parent(0))).unwrap();
    let fan_out = move |_: &Number| {
        own.dispatch(Parent(0));
        own.post(Parent(0));
        other.dispatch(Ping);
        tasks.spawn(yield_now());
    };
    manager.on(fan_out).unwrap();
    slow::<Parent>(&rig, &latch, "child");
    on_ping(&rig, async |manager, _| {
        yield_now().await;
        manager.dispatch(Number(0));
    });
    manager.dispatch(Ping);
    let mut shutdown = Polled::pending(manager.shutdown());

    manager.dispatch(Number(0));
    assert_eq!(heard.kinds(), [Closed; 4]);
    latch.open();
    executor.finish();
    assert_eq!((shutdown.run(), log.take().len(), heard.kinds()), (Some(()), 3, vec![]));
}

#[test]
fn shutdown_does_not_wait_for_dispatch_async_which_then_has_one_failure() {
    let stops: [fn(&DefaultEventManager); 2] = [|it| block_on(it.shutdown()), |it| it.close()];
    for stop in stops {
        let (rig, latch) = (rig(), Latch::default());
        ["first", "second"].into_iter().for_each(|entry| slow::<Ping>(&rig, &latch, entry));
        rig.manager.on(rig.log.handler::<Ping>("third")).unwrap();
        let mut dispatch = Polled::pending(rig.manager.dispatch_async(Ping));
        stop(&rig.manager);
        latch.open();
        assert_eq!(kinds(dispatch.run().unwrap().failures()), [Closed]);
        assert_eq!((rig.log.take(), rig.heard.kinds()), (vec!["first".into()], vec![Closed]));
    }
}

#[test]
fn a_dispatch_that_loses_no_handler_to_the_closing_has_no_failure() {
    let (rig, latch) = (rig(), Latch::default());
    slow::<Ping>(&rig, &latch, "only");
    let removed = rig.manager.on(|_: &Ping| {}).unwrap();
    let mut dispatch = Polled::pending(rig.manager.dispatch_async(Ping));
    removed.unregister();
    rig.manager.close();
    latch.open();
    assert!(dispatch.run().unwrap().into_result().is_ok());
}

#[test]
fn a_plain_dispatch_fails_once_if_another_thread_closes_and_not_if_its_own_handler_does() {
    for (is_other, is_batch) in [(true, true), (true, false), (false, true), (false, false)] {
        for by_emitter in [false, true] {
            let manager = rig().manager;
            let (closes, options) = (manager.clone(), config().exclusive(!is_batch));
            let close = move |number: &Number| match number.0 {
                0 => {}
                _ if is_other => on_another_thread(|| closes.close()),
                _ => closes.close(),
            };
            manager.on(close).unwrap();
            (0..2).for_each(|_| _ = manager.on_with(options.clone(), |_: &Number| {}).unwrap());
            let mut emitter = manager.emitter();
            emitter.dispatch(Number(0));
            let sent =
                if by_emitter { emitter.dispatch(Number(1)) } else { manager.dispatch(Number(1)) };
            assert_eq!(
                (sent.delivered(), kinds(sent.failures())),
                (1, vec![Closed; is_other.into()])
            );
        }
    }
}

#[test]
fn shutdown_until_waits_for_dispatch_async() {
    let (rig, latch) = (rig(), Latch::default());
    ["first", "second"].into_iter().for_each(|entry| slow::<Ping>(&rig, &latch, entry));
    let mut dispatch = Polled::pending(rig.manager.dispatch_async(Ping));
    let mut shutdown = Polled::pending(rig.manager.shutdown_until(pending::<()>()));
    latch.open();
    assert!(dispatch.run().unwrap().into_result().is_ok());
    assert_eq!((shutdown.run(), rig.manager.is_closed()), (Some(Ok(())), true));
    assert_eq!(rig.log.take(), ["first", "second"]);
}

#[test]
fn the_deadline_cancels_and_names_tasks_copies_and_awaited_handlers() {
    let ((rig, _executor), never, deadline) =
        (Manual::rig(|builder| builder), Latch::default(), Latch::default());
    let manager = &rig.manager;
    slow::<Ping>(&rig, &never, "upload");
    slow::<Number>(&rig, &never, "awaited");
    task_scope(manager, manager).0.spawn_daemon(pending::<()>());
    let local = manager.local_scope();
    local.on_with(named("label"), |_: &Parent| {}).unwrap();
    _ = [manager.dispatch(Ping), manager.dispatch(Ping)];
    let mut dispatch = Polled::pending(manager.dispatch_async(Number(0)));

    deadline.open();
    let unfinished = on_another_thread(|| {
        manager.dispatch(Parent(0));
        block_on(manager.shutdown_until(deadline.wait())).unwrap_err()
    });
    assert!(unfinished.handlers().eq(["awaited", "label", "upload"]), "{unfinished}");
    assert_mentions(&unfinished, &["deadline", "`upload` (2 calls)"]);
    assert_eq!((unfinished.calls(), kinds(dispatch.run().unwrap().failures())), (4, vec![Closed]));
    assert_eq!(block_on(DefaultEventManager::new().shutdown_until(ready(()))), Ok(()));
}

#[test]
fn a_handler_that_awaits_a_shutdown_goes_on_and_so_do_the_events_later_handlers() {
    let ((rig, executor), latch) = (Manual::rig(|builder| builder), Latch::default());
    on_ping(&rig, quit);
    let own = rig.manager.clone();
    rig.manager.on(move |_: &Ping| own.post(Number(0))).unwrap();
    rig.manager.on(rig.log.handler::<Number>("posted")).unwrap();
    slow::<Ping>(&rig, &latch, "later");
    assert!(rig.manager.dispatch(Ping).into_result().is_ok());

    let mut tasks: Vec<_> = executor.0.take().into_iter().map(Polled::pending).collect();
    latch.open();
    assert_eq!([tasks[0].run(), tasks[1].run()], [Some(()); 2]);
    assert_eq!(rig.log.take(), ["posted", "later", "flushed, closed: true"]);
    assert_eq!(rig.heard.kinds(), []);
}

#[test]
fn the_same_holds_where_the_dispatch_itself_waits_for_that_handler() {
    for form in 0..3 {
        let (rig, open) = (rig(), Latch::default());
        let (own, log) = (rig.manager.clone(), rig.log.clone());
        open.open();
        match form {
            0 => on_ping(&rig, quit),
            1 => on_ping(&rig, async |manager, log| {
                manager.shutdown_until(pending::<()>()).await.unwrap();
                quit(manager, log).await;
            }),
            _ => _ = rig.manager.on(move |_: &Ping| block_on(quit(own.clone(), log.clone()))),
        }
        rig.manager.on(rig.log.handler::<Ping>("sync")).unwrap();
        slow::<Ping>(&rig, &open, "async");
        let dispatched = match form {
            2 => rig.manager.dispatch(Ping),
            _ => Polled::new(rig.manager.dispatch_async(Ping)).run().unwrap(),
        };
        assert!(dispatched.into_result().is_ok());
        assert_eq!(rig.log.take(), ["flushed, closed: true", "sync", "async"]);
    }
}

#[test]
fn and_where_its_task_is_quicker_than_its_dispatch() {
    let rig = rig_with(|builder| builder.spawner(|task| on_another_thread(|| block_on(task))));
    on_ping(&rig, async |manager, log| {
        yield_now().await;
        quit(manager, log).await;
    });
    rig.manager.on(rig.log.handler::<Ping>("later")).unwrap();
    assert!(rig.manager.dispatch(Ping).into_result().is_ok());
    assert_eq!(rig.log.take(), ["flushed, closed: true", "later"]);
}

#[test]
fn several_handlers_and_the_outside_can_await_a_shutdown_at_once() {
    let (rig, executor) = Manual::rig(|builder| builder);
    on_ping(&rig, quit);
    on_ping(&rig, quit);
    rig.manager.dispatch(Ping);
    assert_eq!(Polled::new(rig.manager.shutdown()).run(), Some(()));
    assert_eq!((executor.finish(), rig.log.take().len()), (2, 2));
}

#[test]
fn a_shutdown_drives_a_local_scope_that_opens_meanwhile() {
    let (rig, latch) = (rig(), Latch::default());
    let (outer, inner) = (rig.manager.local_scope(), std::cell::OnceCell::new());
    let (own, log, waits) = (rig.manager.clone(), rig.log.clone(), latch.clone());
    let opens = move |_: &Ping| {
        let (log, latch) = (log.clone(), waits.clone());
        let animate = move |_: Number| {
            let (log, latch) = (log.clone(), latch.wait());
            async move { (latch.await, log.push("animated")).1 }
        };
        inner.get_or_init(|| own.local_scope()).on_async(animate).unwrap();
        own.dispatch(Number(0));
    };
    outer.on(opens).unwrap();
    on_another_thread(|| rig.manager.dispatch(Ping));
    let mut shutdown = Polled::pending(rig.manager.shutdown());
    latch.open();
    assert_eq!((shutdown.run(), rig.log.take()), (Some(()), vec!["animated".into()]));
}

#[test]
fn a_local_handler_can_wait_for_the_shutdown_while_copies_are_delivered() {
    for blocks in [false, true] {
        let Rig { manager, log, heard } = rig();
        let (scope, own, seen) = (manager.local_scope(), manager.clone(), log.clone());
        let quits = move |_: Ping| quit(own.clone(), seen.clone());
        match blocks {
            true => scope.on(move |_: &Ping| Polled::new(quits(Ping)).run().unwrap()).unwrap(),
            false => scope.on_async(quits).unwrap(),
        };
        scope.on(log.handler::<Number>("copy")).unwrap();
        on_another_thread(|| (manager.dispatch(Ping), manager.dispatch(Number(0))));
        assert_eq!(Polled::new(scope.run()).run(), Some(()));
        assert_eq!(log.take(), ["copy", "flushed, closed: true"]);
        assert_eq!(heard.kinds(), []);
    }
}

#[test]
fn the_end_of_a_local_scope_fails_the_dispatch_that_awaits_its_handler() {
    for ending in 0..3 {
        let manager = rig().manager;
        let parent = manager.scope();
        let scope = parent.local_scope();
        scope.on_async(|_: Ping| pending::<()>()).unwrap();
        let mut dispatch = Polled::pending(manager.dispatch_async(Ping));
        match ending {
            0 => drop(scope),
            1 => scope.close(),
            _ => on_another_thread(|| parent.close()),
        }
        assert_mentions(&dispatch.run().unwrap().failures()[0], &["scope", "was suspended"]);
    }
}

#[test]
fn shutdown_until_fails_too_if_somebody_else_cuts_its_work_short() {
    let others: [fn(&DefaultEventManager); 3] = [
        |it| it.close(),
        |it| block_on(it.shutdown()),
        |it| _ = block_on(it.shutdown_until(ready(()))),
    ];
    for other in others {
        let rig = rig();
        slow::<Ping>(&rig, &Latch::default(), "slow");
        let _dispatch = Polled::pending(rig.manager.dispatch_async(Ping));
        let mut patient = Polled::pending(rig.manager.shutdown_until(pending::<()>()));
        other(&rig.manager);
        assert!(patient.run().unwrap().unwrap_err().handlers().eq(["slow"]));
        assert_eq!(block_on(rig.manager.shutdown_until(pending::<()>())), Ok(()));
    }
}

#[test]
fn closing_a_parent_scope_elsewhere_releases_the_shutdown_from_local_futures() {
    let manager = rig().manager;
    let parent = manager.scope();
    let scope = parent.local_scope();
    scope.on_async(|_: Ping| pending::<()>()).unwrap();
    manager.dispatch(Ping);
    on_another_thread(|| {
        let mut shutdown = Polled::pending(manager.shutdown());
        parent.close();
        assert_eq!(shutdown.run(), Some(()));
    });
}
