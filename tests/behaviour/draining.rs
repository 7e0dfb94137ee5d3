//! `drain` and `queued`.

use std::sync::OnceLock;

use futures::FutureExt;

use crate::prelude::*;

fn log_numbers(log: &Log) -> impl Fn(&Number) + Send + Sync + use<> {
    let log = log.clone();
    move |number| log.push(number.0.to_string())
}

#[test]
fn a_drained_listener_takes_nothing_new_handles_what_waits_and_is_unregistered() {
    let (Rig { manager, log, heard }, executor) = Manual::rig(|it| it);
    let listener = manager.on_with(config().mailbox(2), log_numbers(&log)).unwrap();
    _ = [1, 2].map(|n| manager.dispatch(Number(n)));
    let mut sender = Polled::pending(manager.send(Number(3)));
    assert_eq!(listener.queued(), 2);

    let mut drain = Polled::pending(listener.drain());
    assert!(manager.dispatch(Number(4)).is_dead() && listener.is_registered());
    executor.finish();
    assert_eq!((drain.run(), sender.run().unwrap().queued()), (Some(()), 1));
    assert_eq!((listener.is_registered(), listener.queued()), (false, 0));
    assert_eq!((log.take().concat(), heard.kinds()), ("123".into(), vec![]));
}

#[test]
fn a_drain_goes_on_without_its_future() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it);
    let listener = manager.on_with(config().mailbox(2), log_numbers(&log)).unwrap();
    manager.dispatch(Number(1));
    drop(listener.drain());
    executor.finish();
    assert_eq!((listener.is_registered(), log.take().len()), (false, 1));
}

#[test]
fn a_listener_that_has_nothing_to_do_is_drained_at_once() {
    let (manager, drops) = (rig().manager, Drops::default());
    for config in [config(), config().mailbox(1)] {
        let listener = manager.register_with(drops.token(), config).unwrap();
        assert_eq!((listener.drain().now_or_never(), listener.is_registered()), (Some(()), false));
        assert_eq!(listener.drain().now_or_never(), Some(()));
    }
    assert_eq!(drops.count(), 2);
}

#[test]
fn a_handler_can_await_its_own_drain() {
    let ((Rig { manager, log, .. }, executor), own) =
        (Manual::rig(|it| it), Arc::new(OnceLock::<Registration<_>>::new()));
    let (shared, logs) = (own.clone(), log_numbers(&log));
    let handler = move |number: Number| {
        logs(&number);
        shared.get().unwrap().drain()
    };
    own.set(manager.on_async_with(config().mailbox(2), handler).unwrap()).unwrap();
    _ = [1, 2].map(|n| manager.dispatch(Number(n)));
    executor.finish();
    assert_eq!((log.take().concat(), own.get().unwrap().is_registered()), ("12".into(), false));
}

#[test]
fn closing_the_manager_ends_a_drain() {
    let (Rig { manager, log, .. }, _executor) = Manual::rig(|it| it);
    let listener = manager.on_with(config().mailbox(2), log_numbers(&log)).unwrap();
    manager.dispatch(Number(1));
    let mut drain = Polled::pending(listener.drain());
    assert_mentions(logged(|| manager.close()).concat(), &["1 events", "dropped"]);
    assert_eq!(drain.run(), Some(()));
}

#[test]
fn a_scope_drains_its_listeners_and_those_of_its_children_and_then_closes() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it);
    let plugin = manager.scope();
    let child = plugin.scope();
    _ = [&plugin, &child].map(|it| it.on_with(config().mailbox(2), log_numbers(&log)).unwrap());
    manager.dispatch(Number(1));
    let mut drain = Polled::pending(plugin.drain());
    assert!(manager.dispatch(Number(2)).is_dead() && !child.is_closed());
    executor.finish();
    assert_eq!(
        (drain.run(), child.is_closed(), log.take().concat()),
        (Some(()), true, "11".into())
    );
}

#[test]
fn a_local_listener_is_drained_from_its_own_thread_or_from_another() {
    for is_at_home in [true, false] {
        let Rig { manager, log, .. } = rig();
        let ui = manager.local_scope();
        let listener = ui.on(log_numbers(&log)).unwrap();
        on_another_thread(|| [1, 2].map(|n| manager.dispatch(Number(n))));
        assert_eq!(listener.queued(), 2);
        let mut drain = Box::pin(listener.drain());
        if !is_at_home {
            assert!(on_another_thread(|| poll_once(&mut drain)).is_pending());
            ui.run_pending();
        }
        assert!(poll_once(&mut drain).is_ready() && !listener.is_registered());
        assert_eq!(log.take(), ["1", "2"]);
    }
}

#[test]
fn the_drain_of_a_local_scope_waits_for_the_futures_of_its_handlers() {
    for is_awaited in [false, true] {
        let (Rig { manager, heard, log }, latch) = (rig(), Latch::default());
        let (ui, waits, logs) = (manager.local_scope(), latch.clone(), log.clone());
        let handler = move |_: Ping| {
            let log = logs.clone();
            waits.wait().map(move |()| log.push("ended"))
        };
        ui.on_async(handler).unwrap();
        let mut dispatch = is_awaited.then(|| Polled::pending(manager.dispatch_async(Ping)));
        (!is_awaited).then(|| manager.dispatch(Ping));
        let mut drain = Polled::pending(ui.drain());
        latch.open();
        dispatch.iter_mut().for_each(|it| _ = it.run().unwrap());
        assert_eq!((drain.run(), ui.is_closed()), (Some(()), true));
        assert_eq!((log.take().len(), heard.kinds()), (1, vec![]));
    }
}
