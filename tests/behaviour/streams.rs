use futures::executor::block_on_stream;
use futures::{FutureExt, StreamExt};

use crate::prelude::*;

#[test]
fn next_listens_from_the_call_and_leaves_no_handler() {
    let manager = DefaultEventManager::new();
    manager.on_with(at(-1000), |parent: &mut Parent| parent.0 += 1).unwrap();
    let parent = manager.next::<Parent>();
    manager.dispatch(Child(Parent(1)));
    assert_eq!(block_on(parent), Ok(Parent(2)));

    let next = manager.next::<Number>();
    assert_eq!([1, 2].map(|n| manager.dispatch(Number(n)).is_dead()), [false, true]);
    assert_eq!(block_on(next), Ok(Number(1)));

    drop(manager.next::<Number>());
    drop(manager.stream::<Number>(1));
    assert!(manager.dispatch(Number(3)).is_dead());
}

#[test]
fn next_where_waits_for_a_match_and_is_woken_from_another_thread() {
    let manager = DefaultEventManager::new();
    let mut next = manager.next_where(|number: &Number| number.0 > 1);
    manager.dispatch(Number(1));
    assert!(poll_once(&mut next).is_pending());
    let send = async { on_another_thread(|| manager.dispatch(Number(2))) };
    assert_eq!(block_on(futures::future::join(next, send)).0, Ok(Number(2)));
}

#[test]
fn sticky_events_are_ignored_unless_asked_for() {
    let manager = DefaultEventManager::new();
    manager.dispatch_with(Number(1), sticky());
    assert_eq!(manager.next::<Number>().now_or_never(), None);
    assert_eq!(manager.stream::<Number>(1).next().now_or_never(), None);

    let asked = || config().ignore_sticky_events(false);
    assert_eq!(manager.next_with(asked()).unwrap().now_or_never(), Some(Ok(Number(1))));
    assert_eq!(
        manager.stream_with(1, asked()).unwrap().next().now_or_never(),
        Some(Some(Ok(Number(1))))
    );
}

#[test]
fn a_burst_of_200_into_64_reports_136_and_goes_on() {
    let manager = DefaultEventManager::new();
    let mut stream = block_on_stream(manager.stream::<Number>(64));
    (0..200).for_each(|n| _ = manager.dispatch(Number(n)));
    assert_eq!(stream.next().unwrap().unwrap_err().dropped(), 136);
    manager.dispatch(Number(200));
    assert_eq!(stream.next().unwrap().unwrap_err().dropped(), 1);
    manager.close();
    assert_eq!(stream.map(|item| item.unwrap().0).collect::<Vec<_>>(), Vec::from_iter(137..=200));
}

#[test]
fn a_capacity_of_zero_holds_one_event() {
    let manager = DefaultEventManager::new();
    let mut stream = manager.stream::<Ping>(0);
    manager.dispatch(Ping);
    assert_eq!(block_on(stream.next()), Some(Ok(Ping)));
}

#[test]
fn waiting_ends_when_the_manager_closes_or_is_dropped() {
    let manager = DefaultEventManager::new();
    let next = manager.next_where(|_: &Ping| false);
    // Its cached route still holds the handler.
    let mut emitter = manager.emitter();
    emitter.dispatch(Ping);
    assert_eq!(block_on(futures::future::join(next, async { manager.close() })).0, Err(Closed));
    assert_eq!(
        (block_on(manager.next::<Ping>()), block_on(manager.stream::<Ping>(1).next())),
        (Err(Closed), None)
    );

    let next = DefaultEventManager::new().next::<Ping>();
    assert_eq!(block_on(next), Err(Closed));
}

#[test]
fn a_stream_of_one_ends_even_if_an_emitter_keeps_its_handler() {
    let manager = DefaultEventManager::new();
    let (stream, mut emitter) =
        (manager.stream_with::<Ping>(4, config().once(true)), manager.emitter());
    emitter.dispatch(Ping);
    assert_eq!(Polled::new(stream.unwrap().count()).run(), Some(1));
}

#[test]
fn a_reader_that_closes_when_the_rest_has_settled_reads_all_and_lets_the_shutdown_end() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it);
    let (own, tasks) = (manager.downgrade(), task_scope(&manager, &manager).0);
    // This mailbox raises its events when the shutdown has begun.
    let relay = move |parent: &Parent| _ = own.upgrade().unwrap().dispatch(Number(parent.0));
    manager.on_with(config().mailbox(8), relay).unwrap();
    let (numbers, read) = (manager.stream::<Number>(8).close_when(tasks.settled()), log.clone());
    tasks.spawn(numbers.map(move |it| read.push(it.unwrap().0.to_string())).collect::<()>());

    manager.dispatch(Number(1));
    _ = [2, 3].map(|n| manager.dispatch(Parent(n)));
    run_beside(&executor, manager.shutdown());
    assert_eq!(log.take(), ["1", "2", "3"]);
}

#[test]
fn a_stream_that_is_closed_yields_what_it_holds_and_listens_no_more() {
    let manager = DefaultEventManager::new();
    let stream = manager.stream::<Number>(8).close_when(async {});
    manager.dispatch(Number(1));
    let mut stream = block_on_stream(stream);
    assert_eq!(stream.next(), Some(Ok(Number(1))));
    assert!(manager.dispatch(Number(2)).is_dead());
    assert_eq!(stream.next(), None);
}

#[test]
fn readers_that_feed_each_other_all_read_to_the_end_in_whichever_order_they_began() {
    for stages in [[0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1]] {
        let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it);
        let tasks = task_scope(&manager, &manager).0;
        for stage in stages {
            let own_events = move |number: &Number| (number.0 == stage).then_some(());
            let events = manager.stream_map(64, own_events).close_when(tasks.settled());
            let (own, log) = (manager.clone(), log.clone());
            tasks.spawn(events.for_each(move |_| {
                let (manager, log) = (own.clone(), log.clone());
                async move {
                    yield_now().await;
                    manager.dispatch(Number(stage + 1));
                    log.push("");
                }
            }));
        }
        (0..20).for_each(|_| _ = manager.dispatch(Number(0)));
        run_beside(&executor, manager.shutdown());
        assert_eq!(log.take().len(), 4 * 20);
    }
}

#[test]
fn readers_that_never_run_dry_do_not_hold_the_shutdown_up() {
    let (Rig { manager, .. }, executor) = Manual::rig(|it| it);
    let tasks = task_scope(&manager, &manager).0;
    for _ in 0..2 {
        let (events, own) =
            (manager.stream::<Ping>(8).close_when(tasks.settled()), manager.clone());
        tasks.spawn(events.for_each(move |_| (own.dispatch(Ping), yield_now()).1));
    }
    manager.dispatch(Ping);
    run_beside(&executor, manager.shutdown());
    assert!(manager.is_closed());
}

#[test]
fn a_reader_that_has_the_only_place_among_the_tasks_holds_no_accepted_work_up() {
    let (Rig { manager, log, heard }, executor) = Manual::rig(|it| it.max_tasks(1));
    let (own, tasks) = (manager.clone(), task_scope(&manager, &manager).0);
    tasks.spawn(manager.stream::<Ping>(8).close_when(tasks.settled()).map(drop).collect::<()>());
    let relay = move |Parent(n): Parent| {
        let manager = own.clone();
        async move { _ = manager.send(Number(n)).await }
    };
    manager.on_async_with(config().mailbox(8), relay).unwrap();
    let logs = log.clone();
    let handler = move |Number(n): Number| (logs.push(n.to_string()), yield_now()).1;
    manager.on_async(handler).unwrap();
    _ = [1, 2].map(|n| manager.dispatch(Parent(n)));
    run_beside(&executor, manager.shutdown());
    assert_eq!((log.take().concat(), heard.kinds()), ("12".into(), vec![]));
}
