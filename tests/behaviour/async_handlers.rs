use std::pin::pin;

use futures::future::BoxFuture;

use crate::prelude::*;

struct Waiting;

#[listener]
impl Waiting {
    #[register]
    fn plain(_: &Ping, is_waiting: bool, log: &Log) {
        log.push(format!("sync {is_waiting}"));
    }

    #[register]
    async fn suspending(_: &Ping, is_waiting: bool, log: &Log) {
        log.push(format!("async {is_waiting}"));
    }
}

#[test]
fn is_waiting_is_false_only_for_an_async_handler_that_nobody_awaits() {
    let Rig { manager, log, .. } = rig();
    manager.dispatch_with(Ping, sticky());
    manager.register(Waiting).unwrap();
    manager.dispatch(Ping);
    assert_eq!(log.take(), ["sync true", "async false"].repeat(2));
    block_on(manager.dispatch_async(Ping));
    assert_eq!(log.take(), ["sync true", "async true"]);
}

#[test]
fn an_async_fn_gets_a_copy_only_where_nobody_waits() {
    #[derive(Debug, Event)]
    struct Copies(u32);
    impl Clone for Copies {
        fn clone(&self) -> Self {
            Self(self.0 + 1)
        }
    }
    struct Reader;
    #[listener]
    impl Reader {
        #[register]
        async fn on(&self, copies: &Copies, log: &Log) {
            log.push(format!("method {}", copies.0));
        }
    }

    let Rig { manager, log, .. } = rig();
    manager.register(Reader).unwrap();
    let seen = log.clone();
    manager
        .on_async(move |copies: Copies| {
            seen.push(format!("closure {}", copies.0));
            async {}
        })
        .unwrap();
    manager.dispatch(Copies(0));
    block_on(manager.dispatch_async(Copies(0)));
    assert_eq!(log.take(), ["method 1", "closure 1", "method 0", "closure 1"]);
}

#[test]
fn a_returned_future_follows_a_body_that_changes_the_event_and_the_listener() {
    struct Stamper(u32);
    #[listener]
    impl Stamper {
        #[register]
        fn stamp(
            &mut self,
            number: &mut Number,
            log: Log,
            manager: Arc<dyn EventManager>,
        ) -> impl Future<Output = Result<(), String>> + use<> {
            self.0 += 1;
            number.0 = self.0;
            async move {
                // The listener is free again while its future runs.
                log.push(manager.dispatch(Ping).delivered().to_string());
                yield_now().await;
                Err("late".to_owned())
            }
        }

        #[register]
        fn boxed(&mut self, _: &Ping) -> BoxFuture<'static, ()> {
            Box::pin(async {})
        }
    }

    let (Rig { manager, log, heard }, executor) = Manual::rig(|builder| builder);
    manager.register(Stamper(0)).unwrap();
    let dispatched = manager.dispatch(Number(0));
    assert_eq!((dispatched.event().0, dispatched.failures().len(), executor.finish()), (1, 0, 1));
    let dispatched = block_on(manager.dispatch_async(Number(0)));
    assert_eq!((dispatched.event().0, dispatched.failures().len()), (2, 1));
    assert_eq!((log.take(), heard.kinds()), (vec!["1".into(); 2], vec![FailureKind::Error; 2]));
}

struct Borrowing;

#[listener]
impl Borrowing {
    #[register]
    async fn writes(&self, parent: &mut Parent) {
        yield_now().await;
        parent.0 += 1;
    }

    #[register(awaited)]
    async fn reads_a_trait(&self, _: &dyn Event) {}

    #[register(awaited)]
    async fn reads_a_clone(&self, _: &Child) {}
}

#[test]
fn handlers_that_must_be_awaited_fail_under_plain_dispatch() {
    let Rig { manager, heard, .. } = rig();
    manager.dispatch_with(Child(Parent(0)), sticky());
    manager.register(Borrowing).unwrap();
    manager.on_async_with(config().awaited(true).once(true), |_: Parent| async {}).unwrap();
    assert_eq!(heard.kinds(), [FailureKind::NeedsWaiting; 4]);

    let refused = manager.dispatch(Child(Parent(0)));
    assert_eq!((refused.delivered(), refused.is_dead()), (0, false));
    assert_eq!(kinds(refused.failures()), [FailureKind::NeedsWaiting; 4]);
    assert_mentions(
        &refused.failures()[0],
        &["Borrowing::writes", "dispatch_async", "impl Future"],
    );

    let awaited = block_on(manager.dispatch_async(Child(Parent(0))));
    assert_eq!((awaited.delivered(), awaited.into_result().unwrap()), (4, Child(Parent(1))));
}

#[test]
fn awaited_can_be_switched_off_where_a_copy_can_serve() {
    let manager = rig().manager;
    manager.register_with(Borrowing, config().awaited(false)).unwrap();
    let dispatched = manager.dispatch(Child(Parent(0)));
    assert_eq!((dispatched.delivered(), dispatched.failures().len()), (1, 2));
}

#[test]
fn a_handler_that_never_suspends_spawns_nothing_and_its_caller_sees_its_failure() {
    let (Rig { manager, .. }, executor) = Manual::rig(|builder| builder);
    manager.on_async(|_: Ping| async { Err("at once") }).unwrap();
    manager.on_async(|_: Ping| async { quiet_panic("at once") }).unwrap();
    assert_eq!(kinds(manager.dispatch(Ping).failures()), [FailureKind::Error, FailureKind::Panic]);
    assert_eq!(executor.finish(), 0);
    assert!(poll_once(&mut pin!(manager.shutdown())).is_ready());
}

#[test]
fn exclusive_is_held_across_awaits_and_released_however_they_end() {
    let (Rig { manager, .. }, executor) = Manual::rig(|builder| builder);
    let handler = |number: Number| async move {
        yield_now().await;
        match number.0 {
            0 => Ok(()),
            1 => Err("error"),
            _ => quiet_panic("panic"),
        }
    };
    manager.on_async_with(config().exclusive(true), handler).unwrap();
    for ending in 0..3 {
        assert_eq!(manager.dispatch(Number(ending)).delivered(), 1);
        assert_eq!(manager.dispatch(Number(0)).skipped(), 1);
        assert_eq!(block_on(manager.dispatch_async(Number(0))).skipped(), 1);
        executor.finish();
        assert_eq!(block_on(manager.dispatch_async(Number(ending))).delivered(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_timeout_stops_the_dispatch_and_nothing_stays_held() {
    struct Slow(#[expect(dead_code)] Token);
    #[listener]
    impl Slow {
        #[register(exclusive)]
        async fn on(&self, number: &mut Number, manager: &dyn EventManager) {
            manager.post(Ping);
            if number.0 == 0 {
                std::future::pending::<()>().await;
            }
        }
    }

    let (Rig { manager, log, .. }, drops) =
        (rig_with(|builder| builder.max_depth(1)), Drops::default());
    let slow = manager.register(Slow(drops.token())).unwrap();
    manager.on(log.handler::<Number>("later")).unwrap();
    manager.on(log.handler::<Ping>("posted")).unwrap();
    let limit = std::time::Duration::from_secs(1);
    assert!(
        tokio::time::timeout(limit, manager.dispatch_async_with(Number(0), sticky()))
            .await
            .is_err()
    );
    assert_eq!((log.take(), manager.sticky::<Number>()), (vec!["posted".into()], None));

    assert_eq!(manager.dispatch_async(Number(1)).await.delivered(), 2);
    slow.unregister();
    assert_eq!(drops.count(), 1);
}

#[test]
fn changes_during_a_suspension_follow_the_rules_of_any_dispatch() {
    let Rig { manager, log, .. } = rig();
    manager.on_async(|_: Ping| yield_now()).unwrap();
    let removed = manager.on(log.handler::<Ping>("removed")).unwrap();
    manager.on(log.handler::<Ping>("stays")).unwrap();
    let mut dispatch = Box::pin(manager.dispatch_async(Ping));
    assert!(poll_once(&mut dispatch).is_pending());
    removed.unregister();
    manager.on(log.handler::<Ping>("added")).unwrap();
    assert_eq!(on_another_thread(|| block_on(dispatch)).delivered(), 2);
    assert_eq!(log.take(), ["stays"]);
}

#[test]
fn filter_once_and_ignore_cancelled_apply_to_async_handlers() {
    let manager = DefaultEventManager::new();
    manager
        .on_async_with(config().filter(|n: &Number| n.0 > 0).once(true), |_: Number| async {})
        .unwrap();
    manager.on_async_with(config().ignore_cancelled(true), |_: Request| async {}).unwrap();
    assert_eq!(
        [0, 1, 1].map(|n| block_on(manager.dispatch_async(Number(n))).delivered()),
        [0, 1, 0]
    );
    assert_eq!(
        [true, false].map(|cancelled| manager.dispatch(Request { cancelled }).delivered()),
        [0, 1]
    );
}

#[test]
fn a_weak_listener_lives_until_its_call_ends() {
    let (Rig { manager, log, heard }, executor) = Manual::rig(|builder| builder);
    struct Slow(&'static str);
    #[listener]
    impl Slow {
        #[register]
        async fn on(&self, _: &Ping, log: &Log) {
            yield_now().await;
            log.push(self.0);
        }
    }

    let listener = Arc::new(Slow("finished"));
    let weak = Arc::downgrade(&listener);
    manager.register(weak.clone()).unwrap();
    manager.dispatch(Ping);
    drop(listener);
    executor.finish();
    assert_eq!(
        (log.take(), weak.strong_count(), heard.kinds()),
        (vec!["finished".into()], 0, vec![])
    );
}

#[test]
fn dropping_a_dispatch_logs_the_event_and_the_handler_that_is_cut_off() {
    let Rig { manager, log, .. } = rig();
    manager.on_async_with(named("slow"), |_: Ping| std::future::pending::<()>()).unwrap();
    manager.on(log.handler::<Ping>("later")).unwrap();
    let lines = logged(|| drop(Polled::pending(manager.dispatch_async(Ping))));
    assert_eq!((lines.len(), log.take().len()), (1, 0));
    assert_mentions(&lines[0], &["WARN", "Ping", "`slow`", "later handlers"]);
}
