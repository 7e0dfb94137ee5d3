//! `send`: a dispatch that waits for room, and the waits that could never end.

use std::future::pending;

use futures::FutureExt;

use crate::prelude::*;

/// A closure that logs each number when `latch` lets it.
fn slow(rig: &Rig, config: EventConfiguration, latch: &Latch) {
    let (log, latch) = (rig.log.clone(), latch.clone());
    let handler = move |Number(n): Number| {
        let (log, wait) = (log.clone(), latch.wait());
        async move { wait.map(|()| log.push(n.to_string())).await }
    };
    rig.manager.on_async_with(config, handler).unwrap();
}

#[test]
fn senders_get_room_in_their_order_and_never_wait_for_a_handler() {
    let ((rig, executor), latch) = (Manual::rig(|it| it), Latch::default());
    slow(&rig, config().mailbox(1), &latch);
    assert_eq!(rig.manager.send(Number(1)).now_or_never().unwrap().queued(), 1);
    let mut senders = [2, 3].map(|n| Polled::pending(rig.manager.send(Number(n))));
    let mut task = Polled::pending(executor.0.take().remove(0));
    assert_eq!(senders.each_ref().map(Polled::is_woken), [true, false]);
    assert_eq!(kinds(rig.manager.dispatch(Number(9)).failures()), [FailureKind::Overloaded]);
    assert_eq!(senders[0].run().unwrap().queued(), 1);
    latch.open();
    task.run().unwrap();
    assert_eq!(senders[1].run().unwrap().queued(), 1);
    assert_eq!(rig.log.take(), ["1", "2", "3"]);
}

#[test]
fn a_dropped_sender_takes_its_copy_back_and_leaks_no_place() {
    #[derive(Clone, Debug, Event)]
    struct Heavy(Arc<()>);
    let ((Rig { manager, log, .. }, executor), payload) = (Manual::rig(|it| it), Arc::new(()));
    manager.on_with(config().mailbox(1), log.handler::<Heavy>("handled")).unwrap();
    let heavy = || Heavy(payload.clone());
    for _ in 0..2 {
        assert_eq!(manager.dispatch(heavy()).event().0, payload);
        drop(Polled::pending(manager.send(heavy())));
        drop(Polled::pending(manager.dispatch_async(heavy())));
        assert_eq!(Arc::strong_count(&payload), 2);
        executor.finish();
        assert_eq!(log.take().len(), 1);
    }
}

#[test]
fn the_failure_of_a_call_whose_sender_has_left_goes_to_the_exception_handler() {
    let (Rig { manager, heard, .. }, executor) = Manual::rig(|it| it);
    manager.on_with(config().mailbox(1), |_: &Ping| Err("late")).unwrap();
    drop(Polled::pending(manager.dispatch_async(Ping)));
    executor.finish();
    assert_eq!(heard.kinds(), [FailureKind::Error]);
}

#[test]
fn send_waits_under_max_tasks_in_turn_and_keeps_the_order_of_handlers() {
    let ((rig, executor), latch) = (Manual::rig(|it| it.max_tasks(1)), Latch::default());
    slow(&rig, config().filter(|n: &Number| n.0 != 0), &latch);
    rig.manager.on(rig.log.handler::<Number>("after")).unwrap();
    assert_eq!(rig.manager.send(Number(1)).now_or_never().unwrap().delivered(), 2);
    assert_eq!(rig.manager.send(Number(0)).now_or_never().unwrap().delivered(), 1);
    assert_mentions(&rig.manager.dispatch(Number(9)).failures()[0], &["`send`"]);
    assert_eq!(rig.log.take(), ["after"; 3]);

    let [dropped, mut second, mut third] =
        [7, 2, 3].map(|n| Polled::pending(rig.manager.send(Number(n))));
    latch.open();
    executor.finish();
    assert_eq!([&dropped, &second].map(Polled::is_woken), [true, false]);
    assert_eq!(kinds(rig.manager.dispatch(Number(9)).failures()), [FailureKind::Overloaded]);
    drop(dropped);
    assert_eq!([&mut second, &mut third].map(|it| it.run().unwrap().delivered()), [2, 2]);
    assert_eq!(rig.log.take(), ["1", "after", "2", "after", "3", "after"]);
}

#[test]
fn closing_wakes_a_sender_that_waits_under_max_tasks() {
    let (rig, _executor) = Manual::rig(|it| it.max_tasks(1));
    slow(&rig, config(), &Latch::default());
    rig.manager.dispatch(Number(1));
    let mut sender = Polled::pending(rig.manager.send(Number(2)));
    rig.manager.close();
    assert_eq!(kinds(sender.run().unwrap().failures()), [FailureKind::Closed]);
}

#[test]
fn send_does_not_wait_for_a_task_that_awaits_the_shutdown() {
    let ((rig, executor), latch) = (Manual::rig(|it| it.max_tasks(1)), Latch::default());
    let (manager, waits) = (rig.manager.clone(), latch.clone());
    let quit = move |_: Ping| {
        let manager = manager.clone();
        waits.wait().then(async move |()| manager.shutdown_until(pending::<()>()).await)
    };
    rig.manager.on_async(quit).unwrap();
    slow(&rig, config(), &latch);
    rig.manager.dispatch(Ping);
    let mut sender = Polled::pending(rig.manager.send(Number(1)));
    latch.open();
    let mut task = Polled::pending(executor.0.take().remove(0));
    assert_eq!((sender.run().unwrap().delivered(), task.run()), (1, Some(())));
}

#[test]
fn a_shutdown_does_not_wait_for_a_send_that_is_kept_and_never_polled_again() {
    let ((rig, executor), latch) = (Manual::rig(|it| it.max_tasks(1)), Latch::default());
    slow(&rig, config(), &latch);
    rig.manager.dispatch(Number(1));
    let mut kept = Polled::pending(rig.manager.send(Number(2)));
    latch.open();
    run_beside(&executor, rig.manager.shutdown());
    assert_eq!(rig.log.take(), ["1"]);
    assert_eq!(kinds(kept.run().unwrap().failures()), [FailureKind::Closed]);
}

#[test]
fn send_does_not_wait_for_daemons() {
    let (rig, _executor) = Manual::rig(|it| it.max_tasks(1));
    slow(&rig, config(), &Latch::default());
    task_scope(&rig.manager, &rig.manager).0.spawn_daemon(pending::<()>());
    assert_mentions(&block_on(rig.manager.send(Number(1))).failures()[0], &["daemons"]);
}

#[test]
fn send_waits_for_room_in_a_local_scope() {
    let Rig { manager, log, .. } = rig_with(|it| it.max_local_queue(1));
    let (local, logs) = (manager.local_scope(), log.clone());
    local.on(move |number: &Number| logs.push(number.0.to_string())).unwrap();
    let mut senders = [1, 2, 3, 4].map(|n| Box::pin(manager.send(Number(n))));
    let ended = on_another_thread(|| senders.each_mut().map(|it| poll_once(it).is_ready()));
    assert_eq!(ended, [true, false, false, false]);
    let [_, second, third, fourth] = senders;
    drop(third);
    assert_eq!((local.run_pending(), block_on(second).queued()), (1, 1));
    logged(|| local.close());
    assert_eq!(kinds(block_on(fourth).failures()), [FailureKind::Closed]);
    assert_eq!(log.take(), ["1"]);
}

#[test]
fn a_running_local_scope_goes_on_to_the_copies_that_waited_for_room() {
    let Rig { manager, log, .. } = rig_with(|it| it.max_local_queue(1));
    let local = manager.local_scope();
    local.on(log.handler::<Ping>("ping")).unwrap();
    let mut senders = [(); 3].map(|()| Box::pin(manager.send(Ping)));
    on_another_thread(|| senders.iter_mut().for_each(|it| _ = poll_once(it)));
    let _running = Polled::pending(local.run());
    assert_eq!(log.take().len(), 3);
}

/// Has a mailbox on `from` await what `work` does, and logs the kinds of the failures.
fn relay<E: Event + Clone, F: Future<Output = Vec<FailureKind>> + Send + 'static>(
    from: &Rig,
    config: EventConfiguration,
    work: impl Fn() -> F + Send + Sync + 'static,
) {
    let log = from.log.clone();
    let handler = move |_: E| {
        let (log, work) = (log.clone(), work());
        work.map(move |kinds| log.push(format!("{kinds:?}")))
    };
    from.manager.on_async_with(config, handler).unwrap();
}

type Relayed = futures::future::BoxFuture<'static, Vec<FailureKind>>;

fn awaits<E: Event + Clone>(to: &Rig, event: E) -> impl Fn() -> Relayed + use<E> {
    let manager = to.manager.clone();
    move || {
        let (manager, event) = (manager.clone(), event.clone());
        async move { kinds(manager.dispatch_async(event).await.failures()) }.boxed()
    }
}

fn sends<E: Event + Clone>(to: &Rig, event: E) -> impl Fn() -> Relayed + use<E> {
    let manager = to.manager.clone();
    move || {
        let (manager, event) = (manager.clone(), event.clone());
        async move { yield_now().then(|()| manager.send(event)).map(|it| kinds(it.failures())).await }.boxed()
    }
}

/// Runs the tasks of these executors until none is woken. Returns how many are left.
fn settle(executors: &[&Manual]) -> usize {
    let mut tasks = Vec::new();
    loop {
        tasks.extend(executors.iter().flat_map(|it| it.0.take()).map(Polled::new));
        if !tasks.iter().any(Polled::is_woken) {
            return tasks.len();
        }
        tasks.retain_mut(|task| !task.is_woken() || task.step().is_pending());
    }
}

#[test]
fn awaiting_ones_own_mailbox_fails() {
    let (rig, executor) = Manual::rig(|it| it);
    relay::<Ping, _>(&rig, config().mailbox(9), awaits(&rig, Ping));
    rig.manager.dispatch(Ping);
    assert_eq!((settle(&[&executor]), rig.log.take()), (0, vec!["[Reentrant]".into()]));
    assert_mentions(&rig.heard.take()[0], &["could never end", "`dispatch`"]);
    rig.manager.close();
}

#[test]
fn sending_to_ones_own_full_mailbox_uses_the_reserve() {
    let (rig, executor) = Manual::rig(|it| it);
    let (work, rounds) = (sends(&rig, Ping), std::sync::Mutex::new(0..3));
    let limited = move || match rounds.lock().unwrap().next() {
        Some(_) => work(),
        None => async { Vec::new() }.boxed(),
    };
    relay::<Ping, _>(&rig, config().mailbox(1), limited);
    let _senders =
        [(); 2].map(|()| Polled::new(rig.manager.send(Ping))).map(|mut it| (it.run(), it));
    assert_eq!(settle(&[&executor]), 0);
    assert_eq!(rig.log.take(), ["[]"; 5]);
    rig.manager.close();
}

#[test]
fn a_cycle_of_mailboxes_fails_one_wait_also_across_managers() {
    let ((a, first), (b, second)) = (Manual::rig(|it| it), Manual::rig(|it| it));
    relay::<Ping, _>(&a, config().mailbox(9), awaits(&b, Ping));
    relay::<Ping, _>(&b, config().mailbox(9), awaits(&b, Number(0)));
    relay::<Number, _>(&b, config().mailbox(9), awaits(&a, Ping));
    a.manager.dispatch(Ping);
    assert_eq!(settle(&[&first, &second]), 0);
    assert_eq!([a.log.take(), b.log.take()].concat(), ["[]", "[Reentrant]", "[]"]);
    [a, b].iter().for_each(|rig| rig.manager.close());
}

#[test]
fn a_wait_that_has_ended_is_no_part_of_a_cycle_although_nobody_has_polled_it() {
    let (rig, executor) = Manual::rig(|it| it);
    let (work, rounds) = (sends(&rig, Number(0)), std::sync::Mutex::new(0..1));
    relay::<Ping, _>(&rig, config().mailbox(1), move || {
        rounds.lock().unwrap().next().map_or(async { Vec::new() }.boxed(), |_| work())
    });
    relay::<Number, _>(&rig, config().mailbox(1), awaits(&rig, Ping));
    rig.manager.dispatch(Ping);
    rig.manager.dispatch(Number(0));
    let [mut pings, mut numbers] = <[_; 2]>::try_from(executor.0.take()).unwrap().map(Polled::new);
    assert!(pings.run().is_none() && numbers.run().is_none());
    assert_eq!(rig.heard.kinds(), []);
    rig.manager.close();
}

#[test]
fn tasks_that_all_wait_for_room_need_the_reserve_once_and_no_sooner() {
    let (rig, executor) = Manual::rig(|it| it.max_tasks(3).max_reserve(0));
    relay::<Ping, _>(&rig, config(), sends(&rig, Number(0)));
    rig.manager.on_async(|_: Number| yield_now()).unwrap();
    (0..3).for_each(|_| _ = rig.manager.dispatch(Ping));
    assert_eq!(settle(&[&executor]), 0);
    assert_eq!(rig.log.take(), ["[Overloaded]", "[]", "[]"]);
    rig.manager.close();
}

#[test]
fn a_task_is_held_by_one_wait_that_cannot_end_although_another_can() {
    let (rig, executor) = Manual::rig(|it| it.max_tasks(1).max_reserve(0));
    let (mailed, sent) = (awaits(&rig, Parent(0)), sends(&rig, Number(0)));
    relay::<Ping, _>(&rig, config(), move || {
        futures::future::join(mailed(), sent()).map(|it| it.1)
    });
    rig.manager.on_async_with(config().mailbox(1), |_: Parent| yield_now()).unwrap();
    rig.manager.on_async(|_: Number| yield_now()).unwrap();
    rig.manager.dispatch(Ping);
    let mut tasks = executor.0.take().into_iter().map(Polled::new).collect::<Vec<_>>();
    assert!(tasks[1].run().is_none() && tasks[0].run().is_some() && tasks[1].run().is_some());
    assert_eq!(rig.log.take(), ["[Overloaded]"]);
    rig.manager.close();
}

#[test]
fn a_cycle_through_tasks_and_a_mailbox_uses_the_reserve() {
    let (rig, executor) = Manual::rig(|it| it.max_tasks(1));
    relay::<Ping, _>(&rig, config(), awaits(&rig, Parent(0)));
    relay::<Parent, _>(&rig, config().mailbox(1), sends(&rig, Number(0)));
    rig.manager.on_async(|_: Number| yield_now()).unwrap();
    rig.manager.dispatch(Ping);
    assert_eq!(settle(&[&executor]), 0);
    assert_eq!(rig.log.take(), ["[]"; 2]);
    rig.manager.close();
}

#[test]
fn a_loop_of_sends_that_nothing_paces_lets_other_tasks_run() {
    for (config, is_stopping) in
        [(None, false), (Some(config().mailbox(1)), true), (Some(config()), true)]
    {
        let ((rig, _executor), latch) = (Manual::rig(|it| it), Latch::default());
        config.into_iter().for_each(|config| slow(&rig, config, &latch));
        rig.manager.dispatch(Number(0));
        let _shutdown = is_stopping.then(|| Polled::pending(rig.manager.shutdown()));
        let producer = async {
            for n in 0..1000 {
                rig.manager.send(Number(n)).await;
            }
        };
        assert!(producer.now_or_never().is_none());
    }
}

#[test]
fn a_sender_that_leaves_does_not_cost_a_once_handler_its_event() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it);
    struct Both(Log);
    #[listener(mailbox = 1)]
    impl Both {
        #[register]
        fn ping(&mut self, _: &Ping) {}
        #[register(once)]
        fn number(&mut self, number: &Number) {
            self.0.push(number.0.to_string());
        }
    }
    manager.register(Both(log.clone())).unwrap();
    manager.dispatch(Ping);
    let [first, mut second] = [1, 2].map(|n| Polled::pending(manager.send(Number(n))));
    assert_eq!(kinds(manager.dispatch(Number(3)).failures()), [FailureKind::Overloaded]);
    drop(first);
    executor.finish();
    assert_eq!(second.run().unwrap().queued(), 1);
    assert_eq!(log.take(), ["2"]);
}

#[test]
fn send_takes_the_options_of_a_dispatch() {
    let Rig { manager, .. } = rig();
    let options = DispatchConfig::new().sticky();
    assert!(manager.send_with(Number(7), options).now_or_never().unwrap().is_dead());
    assert_eq!(manager.sticky::<Number>().map(|it| it.0), Some(7));
}

#[test]
fn send_decides_for_each_mailbox_and_can_stop_at_a_failure() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it);
    let add = |name: &'static str, filter: fn(&Number) -> bool| {
        let (log, options) = (log.clone(), named(name).mailbox(4).filter(filter));
        manager.on_with(options, move |it: &Number| log.push(format!("{name} {}", it.0))).unwrap()
    };
    add("odd", |it| it.0 % 2 == 1);
    add("touchy", |it| it.0 < 3 || quiet_panic("too much"));
    add("paused", |_| true).set_enabled(false);
    add("last", |_| true);
    let send = |n, options| {
        let sent = manager.send_with(Number(n), options).now_or_never().unwrap();
        (sent.queued(), sent.failures().len())
    };
    let usual = DispatchConfig::new();
    assert_eq!([1, 2, 3].map(|n| send(n, usual)), [(3, 0), (2, 0), (2, 1)]);
    assert_eq!(send(5, usual.fail_fast()), (1, 1));
    executor.finish();
    let mut calls = log.take();
    calls.sort();
    let expected =
        ["last 1", "last 2", "last 3", "odd 1", "odd 3", "odd 5", "touchy 1", "touchy 2"];
    assert_eq!(calls, expected);
}

#[test]
fn replays_wait_for_a_place() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it);
    struct Late(Log);
    #[listener(mailbox = 1)]
    impl Late {
        #[register]
        fn ping(&mut self, _: &Ping) {
            self.0.push("ping");
        }
        #[register]
        fn number(&mut self, _: &Number) {
            self.0.push("number");
        }
    }
    manager.dispatch_with(Ping, DispatchConfig::new().sticky());
    manager.dispatch_with(Number(1), DispatchConfig::new().sticky());
    manager.register(Late(log.clone())).unwrap();
    executor.finish();
    assert_eq!(log.take(), ["ping", "number"]);
}

#[test]
fn a_shutdown_from_outside_waits_for_the_mailbox_of_a_handler_that_awaits_one() {
    let ((rig, executor), latch) = (Manual::rig(|it| it), Latch::default());
    let (manager, log, wait) = (rig.manager.clone(), rig.log.clone(), latch.clone());
    let handler = move |Number(n): Number| {
        let (manager, log, wait) = (manager.clone(), log.clone(), wait.wait());
        async move {
            if n == 0 {
                manager.shutdown().await
            } else {
                wait.await
            }
            log.push(n.to_string());
        }
    };
    rig.manager.on_async_with(config().mailbox(2).name("quit"), handler).unwrap();
    (0..2).for_each(|n| _ = rig.manager.dispatch(Number(n)));
    let mut task = Polled::pending(executor.0.take().remove(0));
    assert!(task.run().is_none() && rig.manager.is_closed());

    let late = rig.manager.shutdown_until(async {}).now_or_never().unwrap();
    assert_mentions(late.unwrap_err(), &["quit"]);
    let mut outside = Polled::pending(rig.manager.shutdown_until(pending::<()>()));
    latch.open();
    task.run().unwrap();
    assert!(outside.is_woken() && outside.run().unwrap().is_ok());
    assert_eq!(rig.log.take(), ["0", "1"]);
}
