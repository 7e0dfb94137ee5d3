//! `before` and `after`.

use crate::prelude::*;

fn order_of(handlers: impl IntoIterator<Item = EventConfiguration>) -> String {
    let manager = DefaultEventManager::new();
    for config in handlers {
        manager.on_with(config, |_: &Ping| {}).unwrap();
    }
    plan::<Ping>(&manager)
}

fn plan<E: Dispatchable>(manager: &DefaultEventManager) -> String {
    manager.explain::<E>().handlers().iter().map(PlannedHandler::name).collect()
}

#[test]
fn the_handler_that_asks_is_the_one_that_moves() {
    assert_eq!(order_of([named("a"), named("b"), named("c").before("a")]), "cab");
    assert_eq!(order_of([named("a"), named("b"), named("c"), named("d").before("b")]), "adbc");
    assert_eq!(order_of([named("a").after("c"), named("b"), named("c"), named("d")]), "bcad");
    assert_eq!(
        order_of([named("a"), named("b").after("a"), named("c").before("d"), named("d")]),
        "abcd"
    );
}

#[test]
fn constraints_chain() {
    assert_eq!(
        order_of([named("x"), named("a"), named("b").before("a"), named("c").before("b")]),
        "xcba"
    );
    assert_eq!(
        order_of([named("a").after("b"), named("b").after("c"), named("c"), named("x")]),
        "cbax"
    );
    assert_eq!(
        order_of([named("a"), named("x"), named("b"), named("c").before("a").after("b")]),
        "xbca"
    );
}

#[test]
fn a_name_stands_for_all_handlers_that_have_it() {
    assert_eq!(order_of([named("z").after("a"), named("a"), named("x"), named("a")]), "axaz");
    assert_eq!(order_of([named("a"), named("x"), named("a"), named("z").before("a")]), "zaxa");
}

#[test]
fn an_unknown_name_and_an_agreeing_priority_change_nothing() {
    assert_eq!(order_of([named("a").after("nobody"), named("b").before("nobody")]), "ab");
    assert_eq!(
        order_of([named("a"), named("b").priority(1).before("a"), named("c").priority(1)]),
        "bca"
    );
}

#[test]
fn a_chain_passes_through_handlers_of_other_events_while_they_are_registered() {
    let manager = DefaultEventManager::new();
    manager.on_with(named("a").after("link"), |_: &Ping| {}).unwrap();
    manager.on_with(named("b"), |_: &Ping| {}).unwrap();
    assert_eq!(plan::<Ping>(&manager), "ab");

    let links =
        [(); 2].map(|()| manager.on_with(named("link").after("b"), |_: &Number| {}).unwrap());
    assert_eq!(plan::<Ping>(&manager), "ba");
    links[0].unregister();
    assert_eq!(plan::<Ping>(&manager), "ba");
    links[1].unregister();
    assert_eq!(plan::<Ping>(&manager), "ab");
}

#[test]
fn a_cycle_is_refused_with_its_chain_and_leaves_no_trace() {
    let manager = DefaultEventManager::new();
    manager.on_with(named("0").after("a"), |_: &Ping| {}).unwrap();
    manager.on_with(named("a").before("b"), |_: &Ping| {}).unwrap();
    manager.on_with(named("b").before("c"), |_: &Ping| {}).unwrap();
    let error = manager.on_with(named("c").before("a"), |_: &Ping| {}).unwrap_err();
    assert_mentions(error, &["cycle: `a` -> `b` -> `c` -> `a`. Remove"]);

    manager.on_with(named("c"), |_: &Ping| {}).unwrap();
    assert_eq!(plan::<Ping>(&manager), "a0bc");
    assert_mentions(
        manager.on_with(named("s").after("s"), |_: &Ping| {}).unwrap_err(),
        &["`s` -> `s`"],
    );
}

#[test]
fn a_constraint_against_priorities_is_refused_whichever_handler_comes_last() {
    for flipped in [false, true] {
        let manager = DefaultEventManager::new();
        let mut pair = [named("low").before("high"), named("high").priority(Priority::HIGH)];
        pair.rotate_left(flipped.into());
        let [first, second] = pair.map(|config| manager.on_with(config, |_: &Ping| {}));
        first.unwrap();
        assert_mentions(
            second.unwrap_err(),
            &["`low` (priority NORMAL) -> `high` (priority HIGH)"],
        );
        assert_eq!(manager.dispatch(Ping).delivered(), 1);
    }
}

#[test]
fn constraints_order_async_handlers_and_replays() {
    struct Pair;
    #[listener]
    impl Pair {
        #[register(after = "Pair::early")]
        fn late(_: &Ping, log: &Log) {
            log.push("late");
        }

        #[register]
        async fn early(_: &Ping, log: &Log) {
            log.push("early");
        }
    }

    let Rig { manager, log, .. } = rig();
    manager.dispatch_with(Ping, sticky());
    manager.register(Pair).unwrap();
    block_on(manager.dispatch_async(Ping));
    assert_eq!(log.take(), ["early", "late", "early", "late"]);
}

#[test]
fn a_link_on_another_event_reorders_a_route_when_it_comes_and_when_it_goes() {
    for is_weak in [false, true] {
        let (Rig { manager, log, .. }, link) = (rig(), Arc::new(Drops::default().token()));
        manager.on_with(named("a"), log.handler::<Number>("a")).unwrap();
        manager.on_with(named("b"), log.handler::<Number>("b")).unwrap();
        let order = || (manager.dispatch(Number(0)), log.take().concat()).1;
        assert_eq!(order(), "ab");

        let between = config().after("b").before("a");
        let registration = manager.register_with(Arc::downgrade(&link), between).unwrap();
        assert_eq!(order(), "ba");
        if is_weak {
            // It goes unannounced, and is missed when the route is next built.
            drop(link);
            manager.on(|_: &Number| {}).unwrap();
        } else {
            registration.unregister();
        }
        assert_eq!(order(), "ab");
    }
}

#[test]
fn a_cycle_is_found_wherever_a_long_chain_is_closed() {
    let manager = DefaultEventManager::new();
    let link = |at: usize| {
        let config = config().name(at.to_string()).after(((at + 99) % 100).to_string());
        manager.on_with(config, |_: &Ping| {})
    };
    let mut links: Vec<_> = (0..100).map(|at| link(at * 37 % 100)).collect();
    let Some(Err(RegisterError::OrderCycle { chain, .. })) = links.pop() else {
        panic!("no cycle")
    };
    assert_eq!(chain.len(), 101);
    assert!(links[40].as_ref().unwrap().unregister() && link(99 * 37 % 100).is_ok());
}

#[test]
fn a_link_that_comes_or_goes_reorders_a_route_at_any_distance() {
    for (length, gap) in [(1, 1), (2, 1), (33, 1), (34, 2), (35, 2), (100, 1), (100, 50)] {
        let Rig { manager, log, .. } = rig();
        let link = |n: u32| config().name(format!("{n}")).after(format!("{}", n - 1));
        manager.on_with(link(length + 1), log.handler::<Ping>("last")).unwrap();
        manager.on_with(named("0"), log.handler::<Ping>("first")).unwrap();
        for n in (1..=length).filter(|n| *n != gap) {
            manager.on_with(link(n), |_: &Number| {}).unwrap();
        }
        let order = || (manager.dispatch(Ping), log.take()).1;

        assert_eq!(order(), ["last", "first"]);
        let missing = manager.on_with(link(gap), |_: &Number| {}).unwrap();
        assert_eq!(order(), ["first", "last"], "{length}");
        missing.unregister();
        assert_eq!(order(), ["last", "first"], "{length}");
    }
}
