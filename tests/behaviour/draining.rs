//! `drain` and `queued`.

use std::sync::OnceLock;

use futures::FutureExt;
use kevent_manager::HandlerScope;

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

#[test]
fn a_scope_closes_after_its_drain_although_the_future_is_dropped() {
    let ((Rig { manager, log, heard }, executor), latch) = (Manual::rig(|it| it), Latch::default());
    let plugin = manager.scope();
    let (ui, waits) = (plugin.local_scope(), latch.clone());
    plugin.on_with(config().mailbox(2), log_numbers(&log)).unwrap();
    ui.on_async(move |_: Number| waits.wait()).unwrap();
    manager.dispatch(Number(1));
    drop(plugin.drain());
    executor.finish();
    assert!(!plugin.is_closed());
    latch.open();
    ui.run_pending();
    assert_eq!((plugin.is_closed(), log.take().len(), heard.kinds()), (true, 1, vec![]));
}

#[test]
fn a_scope_closes_after_the_handler_that_has_awaited_its_drain() {
    let (Rig { manager, log, heard }, executor) = Manual::rig(|it| it);
    let (plugin, ui) = (Arc::new(manager.scope()), std::rc::Rc::new(manager.local_scope()));
    let last_words = |log: Log| move |()| yield_now().map(move |()| log.push("goodbye"));
    let (own, logs) = (Arc::downgrade(&plugin), log.clone());
    let unload = move |_: Ping| own.upgrade().unwrap().drain().then(last_words(logs.clone()));
    plugin.on_async_with(config().mailbox(1), unload).unwrap();
    let (own, logs) = (std::rc::Rc::downgrade(&ui), log.clone());
    ui.on_async(move |_: Ping| own.upgrade().unwrap().drain().then(last_words(logs.clone())))
        .unwrap();
    manager.dispatch(Ping);
    run_beside(&executor, ui.run());
    assert_eq!((plugin.is_closed(), log.take().len(), heard.kinds()), (true, 2, vec![]));
}

/// A mailbox of one place that drains `plugin` at a `Ping`, and logs that and each `Number`.
fn host(manager: &DefaultEventManager, plugin: Arc<HandlerScope>) {
    struct Host(Arc<HandlerScope>);
    #[listener(mailbox = 1)]
    impl Host {
        #[register]
        async fn unload(&mut self, _: &Ping, log: &Log) {
            self.0.drain().await;
            log.push(if self.0.is_closed() { "drained" } else { "gave up" });
        }
        #[register]
        fn save(&mut self, number: &Number, log: &Log) {
            log.push(number.0.to_string());
        }
    }
    manager.register(Host(plugin)).unwrap();
}

#[test]
fn a_mailbox_can_drain_a_local_scope_whose_futures_send_to_it() {
    let (Rig { manager, log, heard }, executor) = Manual::rig(|it| it);
    let plugin = Arc::new(manager.scope());
    let (ui, own) = (plugin.local_scope(), manager.clone());
    let save = move |_: Parent| {
        let manager = own.clone();
        async move {
            for n in 1..=3 {
                yield_now().then(|()| manager.send(Number(n))).await;
            }
        }
    };
    ui.on_async(save).unwrap();
    host(&manager, plugin);
    manager.dispatch(Ping);
    manager.dispatch(Parent(0));
    run_beside(&executor, ui.run());
    assert_eq!((log.take().join(" "), heard.kinds()), ("drained 1 2 3".into(), vec![]));
}

#[test]
fn a_mailbox_gives_a_drain_up_that_needs_the_thread_which_waits_for_the_mailbox() {
    let (Rig { manager, log, heard }, executor) = Manual::rig(|it| it);
    let plugin = Arc::new(manager.scope());
    let ui = plugin.local_scope();
    ui.on(log.handler::<Parent>("handled")).unwrap();
    on_another_thread(|| manager.dispatch(Parent(0)));
    host(&manager, plugin);
    let mut unload = Polled::pending(manager.dispatch_async(Ping));
    on_another_thread(|| executor.finish());
    assert!(unload.run().is_some() && !ui.is_closed());
    ui.run_pending();
    assert_eq!((ui.is_closed(), log.take().join(", ")), (true, "gave up, handled".into()));
    assert_eq!(heard.kinds(), []);
}

#[test]
fn a_task_can_drain_a_local_scope_whose_futures_wait_for_its_place() {
    let (Rig { manager, log, heard }, executor) = Manual::rig(|it| it.max_tasks(2));
    let plugin = Arc::new(manager.scope());
    let (ui, own, logs) = (plugin.local_scope(), manager.clone(), log.clone());
    let save = move |_: Parent| {
        let manager = own.clone();
        async move { _ = yield_now().then(|()| manager.send(Number(1))).await }
    };
    ui.on_async(save).unwrap();
    manager.on_async(move |_: Number| (logs.push("saved"), yield_now()).1).unwrap();
    manager.on_async(move |_: Ping| plugin.drain()).unwrap();
    manager.dispatch(Parent(0));
    manager.dispatch(Ping);
    run_beside(&executor, ui.run());
    assert_eq!((log.take().concat(), heard.kinds()), ("saved".into(), vec![]));
}
