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
