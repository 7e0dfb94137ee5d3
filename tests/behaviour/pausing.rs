//! Pausing a listener, and changing it from outside.

use std::rc::Rc;

use minimal_manager::MinimalManager;

use crate::prelude::*;

#[derive(Default)]
struct Counter(u32);

#[listener]
impl Counter {
    #[register]
    fn count(&mut self, _: &Ping) {
        self.0 += 1;
    }
}

#[derive(Default)]
struct LocalCounter(u32, Rc<()>);

#[listener(local)]
impl LocalCounter {
    #[register]
    fn count(&mut self, _: &Ping) {
        self.0 += Rc::strong_count(&self.1) as u32;
    }
}

#[test]
fn a_paused_listener_is_absent_and_keeps_its_state() {
    let manager = rig().manager;
    let (counter, mut emitter) = (manager.register(Counter(0)).unwrap(), manager.emitter());
    emitter.dispatch(Ping);

    assert!(counter.set_enabled(false));
    assert!(counter.is_registered() && !counter.is_enabled() && !manager.has_handlers::<Ping>());
    assert!(manager.explain::<Ping>().handlers().is_empty());
    assert!(!manager.to_mermaid().contains("Counter"));
    assert!(emitter.dispatch(Ping).is_dead() && manager.dispatch_with(Ping, sticky()).is_dead());

    assert!(counter.set_enabled(true) && counter.is_enabled());
    assert!(manager.to_mermaid().contains("Counter"));
    assert_eq!(emitter.dispatch(Ping).delivered(), 1);
    assert_eq!(counter.with(|counter| counter.0), Some(2));
}

#[test]
fn it_keeps_its_place_and_the_others_keep_theirs() {
    let Rig { manager, log, .. } = rig();
    manager.on_with(named("c").after("b"), log.handler::<Ping>("c")).unwrap();
    let b = manager.on_with(named("b").after("a"), log.handler::<Ping>("b")).unwrap();
    manager.on_with(named("a"), log.handler::<Ping>("a")).unwrap();
    for (is_enabled, order) in [(false, &["a", "c"][..]), (true, &["a", "b", "c"])] {
        b.set_enabled(is_enabled);
        manager.dispatch(Ping);
        assert_eq!(log.take(), order);
    }
}

#[test]
fn a_dispatch_under_way_passes_over_every_kind_of_handler_that_is_paused() {
    struct Later;

    #[listener]
    impl Later {
        #[register]
        async fn on(&self, _: &Ping) {}
    }

    let manager = rig().manager;
    let (counter, later) =
        (manager.register(Counter(0)).unwrap(), manager.register(Later).unwrap());
    let closures = [config(), config().once(true), config().exclusive(true)]
        .map(|config| manager.on_with(config, |_: &Ping| {}).unwrap());
    let enable = Arc::new(move |on| {
        let all = closures.iter().all(|closure| closure.set_enabled(on));
        assert!(all && counter.set_enabled(on) && later.set_enabled(on));
    });
    let pauses = enable.clone();
    manager.on_with(at(1).once(true), move |_: &Ping| pauses(false)).unwrap();

    assert_eq!(block_on(manager.dispatch_async(Ping)).delivered(), 1);
    enable(true);
    assert_eq!(block_on(manager.dispatch_async(Ping)).delivered(), 5);
}

#[test]
fn a_copy_that_waits_for_a_paused_local_listener_is_dropped() {
    let manager = rig().manager;
    let scope = manager.local_scope();
    let counter = scope.register(LocalCounter::default()).unwrap();
    on_another_thread(|| _ = manager.dispatch(Ping));
    counter.set_enabled(false);
    counter.set_enabled(true);
    assert_eq!(scope.run_pending(), 0);
    manager.dispatch(Ping);
    assert_eq!(counter.with(|counter| counter.0), Some(1));
}

#[test]
fn what_cannot_be_paused_or_resumed_says_so() {
    let manager = rig().manager;
    let counter = manager.register(Counter(0)).unwrap();
    assert!(counter.set_enabled(false) && counter.unregister());
    assert!(!counter.set_enabled(true) && !counter.is_enabled());
    assert!(!manager.has_handlers::<Ping>());

    let minimal = MinimalManager::new([]);
    let counter = minimal.register(Counter(0)).unwrap();
    assert!(!counter.set_enabled(false) && counter.is_enabled() && counter.set_enabled(true));
}

#[test]
fn with_mut_changes_a_listener_on_any_manager() {
    let (default, minimal) = (rig().manager, MinimalManager::new([]));
    for manager in [&default as &dyn EventManager, &*minimal] {
        let counter = manager.register(Counter(1)).unwrap();
        assert_eq!(counter.with_mut(|counter| std::mem::replace(&mut counter.0, 7)), Some(1));
        manager.dispatch(Ping);
        assert_eq!(counter.with(|counter| counter.0), Some(8));

        let nested = counter
            .with_mut(|_| (kinds(manager.dispatch(Ping).failures()), counter.with_mut(|_| ())));
        assert_eq!(nested, Some((vec![FailureKind::Reentrant], None)));
        counter.unregister();
        assert_eq!(counter.with_mut(|_| ()), None);
    }
}

#[test]
fn with_mut_reaches_a_local_listener_on_its_thread_only_and_a_shared_one_never() {
    struct Shared;

    #[listener]
    impl Shared {
        #[register]
        fn on(&self, _: &Ping) {}
    }

    let manager = rig().manager;
    let scope = manager.local_scope();
    let counter = scope.register(LocalCounter::default()).unwrap();
    assert_eq!(counter.with_mut(|counter| counter.0 = 4), Some(()));
    assert_eq!(on_another_thread(|| counter.with_mut(|counter| counter.0 = 9)), None);
    assert_eq!(counter.with(|counter| counter.0), Some(4));
    assert_eq!(manager.register(Shared).unwrap().with_mut(|_| ()), None);
}
