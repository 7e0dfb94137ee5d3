//! Listeners with a queue of their own.

use std::cell::Cell;
use std::future::{pending, ready};

use crate::prelude::*;

/// `Send`, but not `Sync`.
struct Journal(Cell<u32>, Latch, Token);

#[listener(mailbox = 2)]
impl Journal {
    #[register]
    async fn write(&mut self, number: &Number, log: &Log) -> Result<(), &'static str> {
        self.1.wait().await;
        self.0.set(self.0.get() + 1);
        log.push(number.0.to_string());
        match number.0 {
            13 => Err("unlucky"),
            666 => quiet_panic("worse"),
            _ => Ok(()),
        }
    }

    #[register]
    fn count(&self, _: &Ping, log: &Log, is_waiting: bool, is_sticky: bool) {
        let _held = &self.2;
        log.push(format!("{} {is_waiting} {is_sticky}", self.0.get()));
    }

    #[register]
    fn parent(&mut self, parent: &Parent, log: Log) -> impl Future<Output = ()> + use<> {
        log.push(format!("parent {}", parent.0));
        yield_now()
    }
}

struct Setup {
    rig: Rig,
    executor: Manual,
    latch: Latch,
    drops: Drops,
    journal: Registration<Journal>,
}

fn setup(config: EventConfiguration) -> Setup {
    let ((rig, executor), latch, drops) =
        (Manual::rig(|it| it), Latch::default(), Drops::default());
    let journal = Journal(Cell::new(0), latch.clone(), drops.token());
    let journal = rig.manager.register_with(journal, config).unwrap();
    Setup { rig, executor, latch, drops, journal }
}

#[test]
fn copies_are_handled_one_at_a_time_in_the_order_of_arrival_by_one_task() {
    let Setup { rig: Rig { manager, log, .. }, executor, latch, journal, .. } =
        setup(config().mailbox(4));
    assert_eq!(executor.finish(), 0);
    let sent = manager.dispatch(Number(1));
    assert_eq!((sent.queued(), sent.delivered(), sent.is_dead()), (1, 0, false));
    manager.dispatch(Child(Parent(7)));
    manager.dispatch(Ping);
    manager.dispatch(Number(2));
    assert!(log.take().is_empty());
    latch.open();
    assert_eq!(executor.finish(), 1);
    assert_eq!(log.take(), ["1", "parent 7", "1 false false", "2"]);
    assert_eq!(journal.with(|it| it.0.get()), Some(2));
}

/// The copies have one size, so a mix-up of their memory would go unnoticed by the allocator.
#[test]
fn copies_that_reuse_memory_keep_their_type_and_value_and_are_dropped_in_time() {
    #[derive(Clone, Debug, Event)]
    struct Left(usize);
    #[derive(Clone, Debug, Event)]
    struct Right(usize);
    #[derive(Clone, Debug, Event)]
    struct Owning(Arc<usize>);

    let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it);
    let own = log.clone();
    let note = move |event: &dyn Event| own.push(format!("{event:?}"));
    manager.on_with(config().mailbox(4), note).unwrap();
    for n in 0..6 {
        let owned = Arc::new(n);
        let expected = [format!("Left({n})"), format!("Owning({n})"), format!("Right({n})")];
        let sends: [&dyn Fn() -> usize; 3] = [
            &|| block_on(manager.send(Left(n))).into_event().0,
            &|| *block_on(manager.send(Owning(owned.clone()))).into_event().0,
            &|| manager.dispatch(Right(n)).into_event().0,
        ];
        let order = [n % 3, (n + 1) % 3, (n + 2) % 3];
        assert_eq!(order.map(|index| sends[index]()), [n; 3]);
        executor.finish();
        assert_eq!(log.take(), order.map(|index| expected[index].clone()));
        assert_eq!(Arc::strong_count(&owned), 1);
    }
}

#[test]
fn a_full_mailbox_refuses_dispatch_and_names_send() {
    let Setup { rig: Rig { manager, log, .. }, executor, latch, .. } = setup(config());
    let results = [1, 2, 3].map(|n| manager.dispatch(Number(n)));
    assert_eq!(results.each_ref().map(Dispatched::queued), [1, 1, 0]);
    assert_eq!(kinds(results[2].failures()), [FailureKind::Overloaded]);
    assert_mentions(&results[2].failures()[0], &["Journal::write", "2 places", "`send`"]);
    latch.open();
    executor.finish();
    assert_eq!(log.take(), ["1", "2"]);
}

#[test]
fn a_failure_or_a_panic_costs_one_event_and_reaches_whoever_awaits_it() {
    let Setup { rig: Rig { manager, log, heard }, executor, latch, .. } =
        setup(config().mailbox(9));
    latch.open();
    [13, 666, 1].into_iter().for_each(|n| _ = manager.dispatch(Number(n)));
    let mut waiting = [13, 666].map(|n| Polled::pending(manager.dispatch_async(Number(n))));
    let mut counted = Polled::pending(manager.dispatch_async(Ping));
    executor.finish();
    let expected = [FailureKind::Error, FailureKind::Panic];
    assert_eq!(waiting.each_mut().map(|it| it.run().unwrap().failures()[0].kind()), expected);
    let counted = counted.run().unwrap();
    assert_eq!((counted.delivered(), counted.queued()), (1, 0));
    assert_eq!(heard.kinds(), expected.repeat(2));
    assert_eq!(log.take(), ["13", "666", "1", "13", "666", "5 true false"]);
}

#[test]
fn dispatch_async_waits_for_room_and_for_the_end_before_the_next_handler() {
    let Setup { rig: Rig { manager, log, .. }, executor, latch, .. } = setup(config().mailbox(1));
    manager.dispatch(Number(1));
    manager.on(log.handler::<Number>("next")).unwrap();
    let mut waiting = Polled::pending(manager.dispatch_async(Number(2)));
    let mut task = Polled::pending(executor.0.take().remove(0));
    assert!(!waiting.is_woken());
    latch.open();
    task.run().unwrap();
    assert_eq!(waiting.run().unwrap().delivered(), 2);
    assert_eq!(log.take(), ["1", "2", "next"]);
}

#[test]
fn with_gives_none_only_while_a_handler_is_suspended() {
    let Setup { rig, executor, latch, journal, .. } = setup(config());
    rig.manager.dispatch(Number(1));
    assert_eq!(journal.with_mut(|it| it.0.set(10)), Some(()));
    let mut task = Polled::pending(executor.0.take().remove(0));
    assert_eq!(journal.with(|_| ()), None);
    latch.open();
    task.run();
    assert_eq!(journal.with(|it| it.0.get()), Some(11));
}

#[test]
fn unregistering_drops_what_waits_wakes_its_senders_and_lets_the_running_call_end() {
    let Setup { rig: Rig { manager, log, .. }, executor, latch, drops, journal } = setup(config());
    let mut running = Polled::pending(manager.dispatch_async(Number(1)));
    let mut task = Polled::pending(executor.0.take().remove(0));
    manager.dispatch(Number(2));
    let mut queued = Polled::pending(manager.dispatch_async(Number(3)));
    let mut parked = Polled::pending(manager.send(Number(4)));
    let lines = logged(|| assert!(journal.unregister()));
    assert_mentions(lines.concat(), &["WARN", "3 events", "Journal::write"]);
    for waiting in [&mut queued, &mut parked] {
        let dispatched = waiting.run().unwrap();
        assert_eq!(kinds(dispatched.failures()), [FailureKind::Closed]);
        assert_eq!((dispatched.queued(), dispatched.delivered()), (0, 0));
    }
    latch.open();
    task.run().unwrap();
    assert_eq!(running.run().unwrap().delivered(), 1);
    assert_eq!((log.take(), drops.count()), (vec!["1".into()], 1));
}

#[test]
fn closing_cancels_the_running_call_too_and_wakes_everybody_with_one_failure() {
    let Setup { rig: Rig { manager, .. }, executor, drops, .. } = setup(config().mailbox(1));
    let running = Polled::pending(manager.dispatch_async(Number(1)));
    let _task = Polled::pending(executor.0.take().remove(0));
    manager.dispatch(Number(2));
    let parked = Polled::pending(manager.send(Number(3)));
    assert_mentions(logged(|| manager.close()).concat(), &["2 events"]);
    for mut waiting in [running, parked] {
        assert_eq!(kinds(waiting.run().unwrap().failures()), [FailureKind::Closed]);
    }
    assert_eq!(drops.count(), 1);
}

#[test]
fn a_shutdown_empties_the_mailbox_and_refuses_newcomers() {
    let Setup { rig: Rig { manager, log, .. }, executor, latch, drops, .. } = setup(config());
    let mut senders = [1, 2, 3].map(|n| Polled::new(manager.send(Number(n))));
    assert_eq!(senders.each_mut().map(|it| it.run().is_some()), [true, true, false]);
    let mut shutdown = Polled::pending(manager.shutdown_until(pending::<()>()));
    for late in [
        manager.dispatch(Ping),
        block_on(manager.send(Ping)),
        block_on(manager.dispatch_async(Ping)),
    ] {
        assert_eq!(kinds(late.failures()), [FailureKind::Closed]);
    }
    latch.open();
    executor.finish();
    assert_eq!((shutdown.run(), drops.count()), (Some(Ok(())), 1));
    assert_eq!(
        (senders[2].run().unwrap().queued(), log.take()),
        (1, ["1", "2", "3"].map(String::from).into())
    );
}

#[test]
fn a_deadline_names_the_running_handler_and_those_whose_copies_wait() {
    let Setup { rig: Rig { manager, .. }, executor, .. } = setup(config().mailbox(4));
    manager.dispatch(Child(Parent(0)));
    manager.dispatch(Number(1));
    manager.dispatch(Ping);
    let _task = Polled::pending(executor.0.take().remove(0));
    let mut result = None;
    logged(|| result = block_on(manager.shutdown_until(ready(()))).err());
    let unfinished = result.unwrap();
    assert!(unfinished.handlers().eq(["Journal::count", "Journal::write"]));
    assert_eq!(unfinished.calls(), 2);
}

#[test]
fn a_deadline_names_a_handler_that_has_outlived_its_registration() {
    let Setup { rig: Rig { manager, .. }, executor, journal, .. } = setup(config());
    manager.dispatch(Number(1));
    let _task = Polled::pending(executor.0.take().remove(0));
    journal.unregister();
    assert!(
        block_on(manager.shutdown_until(ready(()))).unwrap_err().handlers().eq(["Journal::write"])
    );
}

#[test]
fn a_handler_that_awaits_the_shutdown_releases_its_senders_and_handles_the_rest() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it);
    let (own, logs) = (manager.clone(), log.clone());
    let quit = move |Number(n): Number| {
        let (manager, log) = (own.clone(), logs.clone());
        async move { log.push(format!("{n} {:?}", manager.shutdown_until(pending::<()>()).await)) }
    };
    manager.on_async_with(config().mailbox(1), quit).unwrap();
    let mut senders = [1, 2, 3].map(|n| Polled::pending(manager.dispatch_async(Number(n))));
    let mut task = Polled::pending(executor.0.take().remove(0));
    assert_eq!(senders.each_mut().map(|it| it.run().unwrap().queued()), [1; 3]);
    task.run().unwrap();
    assert_eq!(log.take(), ["1 Ok(())", "2 Ok(())", "3 Ok(())"]);
}

#[test]
fn each_event_begins_a_new_chain() {
    struct Pager;
    #[listener(mailbox)]
    impl Pager {
        #[register]
        fn page(page: &Number, manager: &dyn EventManager, log: &Log) {
            match page.0 {
                1_000 => log.push("done"),
                n => _ = manager.dispatch(Number(n + 1)),
            }
        }
    }
    let (Rig { manager, log, heard }, executor) = Manual::rig(|it| it.max_depth(2));
    manager.register(Pager).unwrap();
    assert_mentions(manager.explain::<Number>(), &["mailbox = 1024"]);
    manager.dispatch(Number(0));
    let mut task = Polled::new(executor.0.take().remove(0));
    assert!(task.step().is_pending(), "it should let other tasks run");
    task.run().unwrap();
    assert_eq!((log.take().len(), heard.take().len()), (1, 0));
}

#[test]
fn once_takes_one_copy_and_exclusive_skips_while_one_waits() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it);
    let once =
        manager.on_with(config().mailbox(4).once(true), log.handler::<Ping>("once")).unwrap();
    manager.on_with(config().mailbox(4).exclusive(true), log.handler::<Ping>("alone")).unwrap();
    let counts = |it: Dispatched<Ping>| (it.queued(), it.skipped());
    assert_eq!([(); 2].map(|()| counts(manager.dispatch(Ping))), [(2, 0), (0, 1)]);
    executor.finish();
    assert_eq!((counts(manager.dispatch(Ping)), once.is_registered()), ((1, 0), false));
    executor.finish();
    assert_eq!(log.take(), ["once", "alone", "alone"]);
}

#[test]
fn pausing_stops_arrivals_and_keeps_what_was_accepted() {
    let Setup { rig: Rig { manager, log, .. }, executor, journal, .. } = setup(config());
    manager.dispatch(Ping);
    journal.set_enabled(false);
    assert!(manager.dispatch(Ping).is_dead());
    executor.finish();
    assert_eq!(log.take().len(), 1);
}

#[test]
fn replays_targets_filters_scopes_and_providers_work_as_elsewhere() {
    #[derive(Clone, Debug, Event)]
    struct Hit(#[event(target)] u8, u8);
    struct Entity;
    #[listener(mailbox, filter = |hit| hit.1 > 0)]
    impl Entity {
        #[register]
        async fn on(&mut self, hit: &Hit, is_sticky: bool, line: u32, log: &Log) {
            log.push(format!("{} {is_sticky} {}", hit.1, line > 0));
        }
    }
    let (Rig { manager, log, .. }, executor) =
        Manual::rig(|it| it.provide_with("line", |context| context.location().line()));
    manager.dispatch_with(Hit(1, 5), sticky());
    let scope = manager.scope();
    scope.register_with(Entity, config().target(1_u8)).unwrap();
    assert_eq!(
        [Hit(2, 6), Hit(1, 0), Hit(1, 7)].map(|it| manager.dispatch(it).queued()),
        [0, 0, 1]
    );
    executor.finish();
    manager.dispatch(Hit(1, 8));
    assert_mentions(logged(|| drop(scope)).concat(), &["1 events"]);
    executor.finish();
    assert_eq!(log.take(), ["5 true true", "7 false true"]);
}

#[test]
fn any_listener_can_be_given_a_mailbox_when_it_is_registered() {
    struct Counter(u32);
    #[listener]
    impl Counter {
        #[register]
        fn on(&mut self, _: &Parent) {
            self.0 += 1;
        }
    }
    #[derive(Debug, Event)]
    struct Unique(#[event(parent)] Parent);

    let (Rig { manager, .. }, executor) = Manual::rig(|it| it);
    let counter = manager.register_with(Counter(0), config().mailbox(0)).unwrap();
    assert_eq!(manager.dispatch(Unique(Parent(0))).queued(), 1);
    executor.finish();
    assert_eq!(counter.with(|it| it.0), Some(1));
}

#[test]
fn what_a_copy_cannot_serve_is_refused() {
    #[derive(Debug, Event)]
    struct Unique;
    let (Rig { manager, .. }, mailbox) = (rig(), || config().mailbox(1));
    assert_mentions(
        manager.on_with(mailbox(), |_: &mut Ping| {}).unwrap_err(),
        &["`&mut`", "copy"],
    );
    assert_mentions(
        manager.local_scope().on_with(mailbox(), |_: &Ping| {}).unwrap_err(),
        &["a mailbox"],
    );
    manager.on_with(mailbox(), |_: &Unique| {}).unwrap();
    assert_mentions(manager.dispatch(Unique).into_result().unwrap_err(), &["mailbox", "`Clone`"]);
    manager.on_with(mailbox(), |_: &Ping, _: &u8| {}).unwrap();
    assert_eq!(kinds(manager.dispatch_in(&1_u8, Ping).failures()), [FailureKind::NotLent]);
    manager.on_async_with(mailbox().awaited(true), |_: Number| async {}).unwrap();
    assert_eq!(kinds(manager.dispatch(Number(0)).failures()), [FailureKind::NeedsWaiting]);
    assert_eq!(block_on(manager.dispatch_async(Number(0))).delivered(), 1);
}

#[test]
fn a_task_that_its_executor_drops_is_reported_and_the_mailbox_starts_afresh() {
    let Setup { rig: Rig { manager, log, heard }, executor, .. } = setup(config());
    let mut waiting = Polled::pending(manager.dispatch_async(Ping));
    assert_mentions(logged(|| drop(executor.0.take())).concat(), &["1 events", "task was dropped"]);
    assert_eq!(waiting.run().unwrap().failures().len(), 1);
    assert_eq!(heard.kinds(), [FailureKind::NoExecutor, FailureKind::Closed]);
    manager.dispatch(Ping);
    assert_eq!((executor.finish(), log.take().len()), (1, 1));
}
