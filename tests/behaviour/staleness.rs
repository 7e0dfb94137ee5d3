//! A handler does not end on an old value, and what is gone has no effect.

use std::rc::Rc;

use crate::prelude::*;

fn watch(log: &Log<u32>) -> impl Fn(&Number) + Send + Sync + use<> {
    let log = log.clone();
    move |number| log.push(number.0)
}

/// A handler that holds each sticky `Number` up at its own latch.
fn hold_up(manager: &DefaultEventManager, priority: i32) -> [Latch; 3] {
    let latches = <[Latch; 3]>::default();
    let waits = latches.clone();
    let config = at(priority).ignore_sticky_events(true);
    manager.on_async_with(config, move |number: Number| waits[number.0 as usize].wait()).unwrap();
    latches
}

#[test]
fn a_late_replay_is_left_out_only_if_a_newer_event_has_reached_the_handler() {
    for (priority, expected) in [(1, &[2][..]), (-1, &[1, 2])] {
        let (manager, seen) = (rig().manager, Log::default());
        let latches = hold_up(&manager, 0);
        let mut first = Polled::pending(manager.dispatch_async_with(Number(1), sticky()));
        manager.on_with(at(priority), watch(&seen)).unwrap();
        let mut second = Polled::pending(manager.dispatch_async_with(Number(2), sticky()));
        for (latch, dispatch) in [(&latches[1], &mut first), (&latches[2], &mut second)] {
            latch.open();
            dispatch.run().unwrap();
        }
        assert_eq!((&seen.take()[..], manager.sticky()), (expected, Some(Number(2))));
    }
}

#[test]
fn a_newer_event_that_overtakes_a_replay_at_its_filter_stays_the_last() {
    let (manager, seen) = (rig().manager, Log::default());
    manager.dispatch_with(Number(1), sticky());
    let own = manager.clone();
    let overtaken = move |number: &Number| {
        number.0 == 2
            || on_another_thread(|| own.dispatch_with(Number(2), sticky())).delivered() == 1
    };
    manager.on_with(config().filter(overtaken), watch(&seen)).unwrap();
    assert_eq!(seen.take(), [2]);
}

#[test]
fn a_replay_that_waits_for_a_newer_event_does_not_hang() {
    let (manager, seen) = (rig().manager, Log::default());
    manager.dispatch_with(Number(1), sticky());
    let (own, watch) = (manager.clone(), watch(&seen));
    let updates = move |number: &Number| {
        watch(number);
        if number.0 == 1 {
            on_another_thread(|| own.dispatch_with(Number(2), sticky()));
        }
    };
    manager.on(updates).unwrap();
    assert_eq!(seen.take(), [1, 2]);
}

#[test]
fn an_event_that_its_own_handler_removes_is_not_kept() {
    let removals: [fn(&DefaultEventManager); 2] =
        [|manager| _ = manager.remove_sticky::<Number>(), |manager| manager.clear_sticky()];
    for remove in removals {
        let manager = rig().manager;
        let own = manager.clone();
        manager.on_with(config().once(true), move |_: &Number| remove(&own)).unwrap();
        let kept = [1, 2].map(|n| (manager.dispatch_with(Number(n), sticky()), manager.sticky()).1);
        assert_eq!(kept, [None, Some(Number(2))]);
    }
}

#[test]
fn the_copies_that_wait_in_a_scope_come_before_its_own_threads_event() {
    let (manager, seen) = (rig().manager, Log::<u32>::default());
    let (scope, other, own) = (manager.local_scope(), seen.clone(), manager.clone());
    scope.on(watch(&seen)).unwrap();
    scope.on(move |parent: &Parent| other.push(parent.0)).unwrap();
    on_another_thread(|| (manager.dispatch(Parent(0)), manager.dispatch(Number(1))));
    manager.dispatch(Number(2));
    assert_eq!((seen.take(), scope.run_pending()), (vec![0, 1, 2], 0));

    // From inside another of the scope's handlers too, which is not entered again.
    let clicks = Rc::new(std::cell::RefCell::new(0));
    let click = move |_: &Ping| {
        let mut clicks = clicks.borrow_mut();
        *clicks += 1;
        if *clicks == 1 {
            on_another_thread(|| (own.dispatch(Ping), own.dispatch(Number(3))));
            own.dispatch(Number(4));
        }
    };
    scope.on(click).unwrap();
    assert!(manager.dispatch(Ping).into_result().is_ok());
    assert_eq!((seen.take(), scope.run_pending()), (vec![3, 4], 1));
}

#[test]
fn copies_whose_handlers_dispatch_do_not_nest_in_each_other() {
    let (Rig { manager, heard, .. }, seen) = (rig(), Log::default());
    let (scope, own) = (manager.local_scope(), manager.clone());
    scope.on(move |parent: &Parent| _ = own.dispatch(Number(parent.0))).unwrap();
    scope.on(watch(&seen)).unwrap();
    on_another_thread(|| (0..1_000).for_each(|n| _ = manager.dispatch(Parent(n))));
    manager.dispatch(Number(1_000));
    assert_eq!((seen.take(), heard.kinds()), ((0..=1_000).collect(), vec![]));
}

#[test]
fn a_local_listener_that_is_unregistered_takes_its_copies_along() {
    let (manager, held) = (rig_with(|builder| builder.max_local_queue(1)).manager, Rc::new(()));
    let (scope, shared) = (manager.local_scope(), held.clone());
    let registration = scope.on(move |_: &Ping| _ = &shared).unwrap();
    scope.on(|_: &Number| {}).unwrap();
    on_another_thread(|| manager.dispatch(Ping));
    registration.unregister();
    assert_eq!(Rc::strong_count(&held), 1);
    assert_eq!(on_another_thread(|| manager.dispatch(Number(0))).queued(), 1);
}

#[test]
fn a_weak_listener_that_is_gone_has_no_constraints() {
    let (manager, drops) = (rig().manager, Drops::default());
    let mut owners: Vec<_> = (0..4).map(|_| Arc::new(drops.token())).collect();
    owners[..3].iter().for_each(|it| _ = manager.register(Arc::downgrade(it)).unwrap());
    manager.register_with(Arc::downgrade(&owners[3]), named("a").before("b")).unwrap();
    manager.dispatch(Ping);
    let register = || manager.on_with(named("b").before("a"), |_: &Ping| {});
    assert!(matches!(register(), Err(RegisterError::OrderCycle { .. })));
    owners.pop();
    assert!(register().is_ok());
}
