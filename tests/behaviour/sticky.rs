use crate::prelude::*;

struct Watcher;

#[listener]
impl Watcher {
    #[register]
    fn on(parent: &Parent, is_sticky: bool, log: &Log) {
        log.push(format!("{} {}", parent.0, if is_sticky { "replayed" } else { "live" }));
    }
}

#[test]
fn a_handler_of_the_parent_gets_an_event_that_had_no_handlers() {
    let Rig { manager, log, .. } = rig();
    manager.dispatch_with(Child(Parent(1)), sticky());
    manager.register(Watcher).unwrap();
    assert_eq!(log.take(), ["1 replayed"]);

    manager.on(|_: &Parent| {}).unwrap();
    manager.dispatch_with(Child(Parent(2)), sticky());
    assert_eq!(log.take(), ["2 live"]);
}

#[test]
fn the_event_is_kept_as_its_handlers_left_it_one_for_each_type() {
    let manager = DefaultEventManager::new();
    manager.on(|parent: &mut Parent| parent.0 += 100).unwrap();
    manager.dispatch_with(Parent(1), sticky());
    block_on(manager.dispatch_async_with(Parent(2), sticky()));
    manager.dispatch_with(Child(Parent(3)), sticky());
    manager.dispatch(Parent(4));
    assert_eq!((manager.sticky(), manager.sticky()), (Some(Parent(102)), Some(Child(Parent(103)))));

    assert_eq!([(); 2].map(|()| manager.remove_sticky()), [Some(Parent(102)), None]);
    assert!(manager.sticky::<Child>().is_some());
    manager.clear_sticky();
    assert_eq!(manager.sticky::<Child>(), None);
}

#[test]
fn replay_goes_oldest_first_in_order_and_gives_each_handler_its_own_copy() {
    struct Two;
    #[listener]
    impl Two {
        #[register]
        fn low(parent: &Parent, log: &Log) {
            log.push(format!("low {}", parent.0));
        }

        #[register(priority = 1)]
        fn high(parent: &mut Parent, log: &Log) {
            log.push(format!("high {}", std::mem::take(&mut parent.0)));
        }
    }

    let Rig { manager, log, .. } = rig();
    manager.dispatch_with(Parent(1), sticky());
    manager.dispatch_with(Child(Parent(2)), sticky());
    manager.dispatch_with(Parent(3), sticky());
    manager.register(Two).unwrap();
    assert_eq!(log.take(), ["high 2", "low 2", "high 3", "low 3"]);
    assert_eq!(manager.sticky(), Some(Parent(3)));
}

#[test]
fn the_dispatch_that_began_last_wins_even_if_it_is_removed() {
    for removes in [false, true] {
        let manager = DefaultEventManager::new();
        let nested = manager.clone();
        let dispatches_a_newer_one = move |number: &Number| {
            if number.0 == 1 {
                nested.dispatch_with(Number(2), sticky());
                removes.then(|| nested.remove_sticky::<Number>());
            }
        };
        manager.on(dispatches_a_newer_one).unwrap();
        manager.dispatch_with(Number(1), sticky());
        assert_eq!(manager.sticky(), (!removes).then_some(Number(2)));
    }
}

#[test]
fn a_registration_during_a_sticky_dispatch_gets_the_event_exactly_once() {
    let Rig { manager, log, .. } = rig();
    manager.register(Watcher).unwrap();
    let registrar = manager.clone();
    manager
        .on(move |_: &Parent| _ = on_another_thread(|| registrar.register(Watcher).unwrap()))
        .unwrap();
    assert_eq!(manager.dispatch_with(Parent(1), sticky()).delivered(), 2);
    assert_eq!(log.take(), ["1 live", "1 replayed"]);
}

#[test]
fn a_replay_never_follows_a_newer_event() {
    struct Updater;
    #[listener]
    impl Updater {
        #[register]
        fn update(_: &Ping, manager: &dyn EventManager) {
            manager.dispatch_with(Number(2), sticky());
        }

        #[register]
        fn watch(number: &Number, log: &Log) {
            log.push(number.0.to_string());
        }
    }

    let Rig { manager, log, .. } = rig();
    manager.dispatch_with(Ping, sticky());
    manager.dispatch_with(Number(1), sticky());
    manager.register(Updater).unwrap();
    assert_eq!(log.take(), ["2"]);
}

#[test]
fn a_replay_honours_options_and_reports_failures() {
    let Rig { manager, log, heard } = rig();
    manager.dispatch_with(Request { cancelled: true }, sticky());
    manager.dispatch_with(Child(Parent(1)), sticky());
    manager.on_with(config().ignore_cancelled(true), log.handler::<Request>("cancelled")).unwrap();
    manager.on_with(config().disallow_subtypes(true), log.handler::<Parent>("subtype")).unwrap();
    manager
        .on_with(config().filter(|_: &Parent| false), log.handler::<Parent>("filtered"))
        .unwrap();
    let once = manager.on_with(config().once(true), log.handler::<dyn Event>("once")).unwrap();
    manager.on(|_: &Child| Err("no")).unwrap();
    assert_eq!((log.take(), once.is_registered()), (vec!["once".into()], false));
    assert_eq!(heard.kinds(), [FailureKind::Error]);
}

#[test]
fn a_panic_in_clone_is_a_failure() {
    #[derive(Debug, Event)]
    struct Unique;
    impl Clone for Unique {
        fn clone(&self) -> Self {
            quiet_panic("no copies")
        }
    }

    let dispatched = rig().manager.dispatch_with(Unique, sticky());
    assert_eq!(dispatched.failures()[0].panic_message(), Some("no copies"));
}

#[test]
fn an_event_is_not_kept_if_a_handler_closes_the_manager() {
    let manager = DefaultEventManager::new();
    let closes = manager.clone();
    manager.on(move |_: &Ping| closes.close()).unwrap();
    manager.dispatch_with(Ping, sticky());
    assert_eq!(manager.sticky::<Ping>(), None);
}
