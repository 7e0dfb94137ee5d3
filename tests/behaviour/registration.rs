use std::cell::Cell;
use std::sync::Weak;

use crate::prelude::*;

#[test]
fn the_same_instance_is_registered_once() {
    let manager = DefaultEventManager::new();
    let listener = Arc::new(Drops::default().token());
    manager.register(listener.clone()).unwrap();
    let error = manager.register(listener.clone()).unwrap_err();
    assert_mentions(&error, &["Token", "already registered", "Unregister it first"]);
    assert_eq!(manager.register(Arc::downgrade(&listener)).unwrap_err(), error);
    assert_eq!(manager.dispatch(Ping).delivered(), 1);

    assert_eq!([(); 2].map(|()| manager.unregister(&listener)), [true, false]);
    manager.register(listener).unwrap();
    assert_eq!(manager.dispatch(Ping).delivered(), 1);
}

#[test]
fn a_weak_listener_goes_with_its_last_owner() {
    let (Rig { manager, log, heard }, drops) = (rig(), Drops::default());
    manager.on(log.handler::<DeadEvent>("dead")).unwrap();
    let listener = Arc::new(drops.token());
    let registration = manager.register(Arc::downgrade(&listener)).unwrap();
    assert_eq!((manager.dispatch(Ping).delivered(), registration.with(|_| 1)), (1, Some(1)));

    drop(listener);
    assert_eq!((drops.count(), registration.is_registered()), (1, false));
    assert!(manager.dispatch(Ping).is_dead() && !manager.has_handlers::<Ping>());
    assert_eq!((log.take(), heard.kinds()), (vec!["dead".into()], vec![]));
    assert!(!registration.unregister());
    assert!(matches!(manager.register(Weak::<Token>::new()), Err(RegisterError::Dropped { .. })));
}

#[test]
fn a_weak_listener_that_goes_during_a_dispatch_is_passed_over() {
    let manager = DefaultEventManager::new();
    let owners = Log::<Arc<Token>>::default();
    let listener = Arc::new(Drops::default().token());
    manager.register(Arc::downgrade(&listener)).unwrap();
    owners.push(listener);
    manager.on_with(at(1), move |_: &Ping| drop(owners.take())).unwrap();
    let dispatched = manager.dispatch(Ping);
    assert_eq!((dispatched.delivered(), dispatched.failures().len()), (1, 0));
}

#[test]
fn a_weak_listener_for_dead_events_is_removed_too() {
    struct Mourner;
    #[listener]
    impl Mourner {
        #[register]
        fn on(_: &DeadEvent) {}
    }
    const MARK: Key<Option<Token>> = Key::new("mark", None);

    let (manager, drops, listener) =
        (DefaultEventManager::new(), Drops::default(), Arc::new(Mourner));
    manager
        .register_with(Arc::downgrade(&listener), config().set(&MARK, Some(drops.token())))
        .unwrap();
    manager.dispatch(Ping);
    drop(listener);
    manager.dispatch(Ping);
    assert_eq!(drops.count(), 1);
}

#[test]
fn weak_listeners_whose_events_never_come_do_not_pile_up() {
    let (manager, drops) = (DefaultEventManager::new(), Drops::default());
    for _ in 0..1_000 {
        let (listener, token) = (Arc::new(Drops::default().token()), drops.token());
        let holding = config().filter(move |_: &Ping| size_of_val(&token) > 0);
        manager.register_with(Arc::downgrade(&listener), holding).unwrap();
    }
    assert_eq!(drops.count(), 999);
}

#[test]
fn a_registration_owns_nothing_and_a_guard_unregisters() {
    let manager = DefaultEventManager::new();
    let registration = manager.on(|_: &Ping| {}).unwrap();
    drop(registration.clone());
    assert!(manager.has_handlers::<Ping>());
    drop(registration.guard());
    assert!(!manager.has_handlers::<Ping>() && !registration.unregister());
}

#[test]
fn with_reads_the_listener_while_it_is_registered() {
    let manager = DefaultEventManager::new();
    let listener = Arc::new(Drops::default().token());
    let registration = manager.register(listener.clone()).unwrap();
    assert_eq!(registration.with(|token| std::ptr::eq(token, &*listener)), Some(true));
    assert!(registration.unregister());
    assert_eq!(registration.with(|_| ()), None);
    assert_eq!(manager.on(|_: &Ping| {}).unwrap().with(|()| ()), None);
}

#[test]
fn listeners_without_handlers_are_registered_apart() {
    struct Empty(u8);
    #[listener]
    impl Empty {}

    let manager = DefaultEventManager::new();
    let [first, second] = [1, 2].map(|n| manager.register(Empty(n)).unwrap());
    first.unregister();
    assert_eq!((first.with(|empty| empty.0), second.with(|empty| empty.0)), (None, Some(2)));
}

#[test]
fn an_unregistered_listener_is_dropped_at_once_whichever_threads_have_called_it() {
    let (manager, drops) = (DefaultEventManager::new(), Drops::default());
    let registration = manager.register(drops.token()).unwrap();
    let idle = Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| (manager.dispatch(Ping), idle.wait(), idle.wait()));
        on_another_thread(|| manager.dispatch(Ping));
        manager.dispatch(Ping);
        idle.wait();
        registration.unregister();
        let dropped = drops.count();
        idle.wait();
        assert_eq!(dropped, 1);
    });
}

#[test]
fn an_unregistered_listener_is_dropped_when_the_dispatch_under_way_ends() {
    let (manager, drops) = (DefaultEventManager::new(), Drops::default());
    let inside = Arc::new(Barrier::new(2));
    let stays = inside.clone();
    manager.on(move |_: &Ping| _ = (stays.wait(), stays.wait())).unwrap();
    let registration = manager.register(drops.token()).unwrap();
    thread::scope(|scope| {
        let dispatcher = scope.spawn(|| (manager.dispatch(Ping).delivered(), drops.count()));
        inside.wait();
        registration.unregister();
        inside.wait();
        assert_eq!(dispatcher.join().unwrap(), (1, 1));
    });
}

#[test]
fn nested_dispatches_of_one_type_keep_no_listener_alive() {
    let (manager, drops) = (DefaultEventManager::new(), Drops::default());
    let (nested, token) = (manager.clone(), drops.token());
    let registration = manager
        .on(move |n: &Number| _ = (&token, n.0.checked_sub(1).map(|n| nested.dispatch(Number(n)))))
        .unwrap();
    manager.dispatch(Number(3));
    registration.unregister();
    assert_eq!(drops.count(), 1);
}

#[test]
fn a_handler_can_register_unregister_and_dispatch() {
    for as_replay in [false, true] {
        struct Meddler;
        #[listener]
        impl Meddler {
            #[register]
            fn meddle(&self, _: &Ping, manager: &dyn EventManager, log: &Log) {
                let config = config().ignore_sticky_events(true);
                manager.on_with(config, log.handler::<Ping>("added")).unwrap();
                manager.on(log.handler::<Number>("nested")).unwrap();
                manager.dispatch(Number(0));
                log.push("back");
                assert!(manager.unregister(&VICTIM.take().unwrap()));
            }

            #[register]
            fn removed(&self, _: &Ping, log: &Log) {
                log.push("removed");
            }
        }
        thread_local!(static VICTIM: Cell<Option<Arc<Meddler>>> = const { Cell::new(None) });

        let Rig { manager, log, heard } = rig();
        let meddler = Arc::new(Meddler);
        VICTIM.set(Some(meddler.clone()));
        if as_replay {
            manager.dispatch_with(Ping, sticky());
        }
        manager.register(meddler).unwrap();
        if !as_replay {
            assert_eq!(manager.dispatch(Ping).delivered(), 1);
        }
        assert_eq!((log.take(), heard.kinds()), (vec!["nested".into(), "back".into()], vec![]));
        manager.dispatch(Ping);
        assert_eq!(log.take(), ["added"]);
    }
}

/// Calls the manager from `Clone` and `Drop`, which would hang under a lock of the registry.
#[derive(Debug, Event)]
struct Meddlesome(DefaultEventManager);

impl Clone for Meddlesome {
    fn clone(&self) -> Self {
        self.0.on(|_: &Number| {}).map(|registration| registration.unregister()).ok();
        Self(self.0.clone())
    }
}

impl Drop for Meddlesome {
    fn drop(&mut self) {
        self.0.on(|_: &Number| {}).map(|registration| registration.unregister()).ok();
    }
}

#[listener]
impl Meddlesome {
    #[register]
    fn on(&self, _: &Meddlesome) {}
}

#[test]
fn no_user_code_runs_under_a_lock_of_the_registry() {
    let manager = DefaultEventManager::new();
    let new = || Meddlesome(manager.clone());
    manager.dispatch_with(new(), sticky());
    assert!(manager.register(new()).unwrap().unregister());
    assert!(manager.register_with(new(), named("x").before("x")).is_err());
    assert!(manager.scope().register(new()).is_ok());
    manager.register_with(new(), config().once(true)).unwrap();
    manager.dispatch_with(new(), sticky());
    assert!(
        manager.sticky::<Meddlesome>().is_some() && manager.remove_sticky::<Meddlesome>().is_some()
    );
    manager.dispatch_with(new(), sticky());
    manager.clear_sticky();
    manager.dispatch_with(new(), sticky());
    manager.register(new()).unwrap();
    manager.close();
    assert!(manager.register(new()).is_err());
}

#[test]
fn a_thread_can_dispatch_while_it_ends() {
    struct Farewell(DefaultEventManager);
    impl Drop for Farewell {
        fn drop(&mut self) {
            self.0.dispatch(Ping);
        }
    }
    thread_local!(static FAREWELL: Cell<Option<Farewell>> = const { Cell::new(None) });

    let (Rig { manager, log, .. }, drops) = (rig(), Drops::default());
    manager.on(log.handler::<Ping>("ping")).unwrap();
    let registration = manager.register(drops.token()).unwrap();
    on_another_thread(|| (FAREWELL.set(Some(Farewell(manager.clone()))), manager.dispatch(Ping)));
    registration.unregister();
    assert_eq!((log.take().len(), drops.count()), (2, 1));
}
