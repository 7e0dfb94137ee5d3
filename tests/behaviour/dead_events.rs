use crate::prelude::*;

#[test]
fn dead_events_can_be_switched_off() {
    let Rig { manager, log, .. } = rig();
    manager.on(log.handler::<DeadEvent>("dead")).unwrap();
    assert!(manager.dispatch_with(Ping, DispatchConfig::new().dead_event(false)).is_dead());
    assert!(
        block_on(manager.dispatch_async_with(Ping, DispatchConfig::new().dead_event(false)))
            .is_dead()
    );

    let quiet = rig_with(|builder| builder.dead_events(false)).manager;
    quiet.on(log.handler::<DeadEvent>("dead")).unwrap();
    assert!(quiet.dispatch(Ping).is_dead());
    assert_eq!(log.take(), [""; 0]);
}

#[test]
fn there_is_no_dead_event_of_a_dead_event() {
    let Rig { manager, log, .. } = rig();
    let seen = log.clone();
    manager
        .on_with(config().silent(true), move |event: &dyn Dispatchable| {
            seen.push(format!("{event:?}"))
        })
        .unwrap();
    manager.dispatch_boxed(Box::new(Ping));
    assert_eq!(log.take(), ["Ping", "DeadEvent { event: Ping }"]);
}

#[test]
fn a_listener_for_dead_events_that_comes_or_goes_later_is_noticed() {
    let Rig { manager, log, .. } = rig();
    manager.dispatch(Ping);
    let registration = manager.on(log.handler::<DeadEvent>("dead")).unwrap();
    assert!(!manager.has_handlers::<Ping>());
    manager.dispatch(Ping);
    registration.unregister();
    manager.dispatch(Ping);
    assert_eq!(log.take(), ["dead"]);
}

#[test]
fn a_silent_handler_makes_an_event_worth_building() {
    let manager = DefaultEventManager::new();
    manager.on_with(config().silent(true), |_: &Parent| {}).unwrap();
    assert!(manager.has_handlers::<Child>());
}

#[test]
fn the_caller_sees_the_failures_of_dead_event_handlers() {
    let manager = rig().manager;
    manager.on(|_: &DeadEvent| Err("unexpected")).unwrap();
    let dispatched = manager.dispatch(Ping);
    assert_eq!(
        (dispatched.delivered(), kinds(dispatched.failures())),
        (0, vec![FailureKind::Error])
    );
}

#[test]
fn async_handlers_keep_events_alive_and_can_hear_of_dead_ones() {
    struct Mourner;
    #[listener]
    impl Mourner {
        #[register(awaited)]
        async fn on(dead: &DeadEvent, log: &Log) {
            yield_now().await;
            log.push(format!("{:?}", dead.event()));
        }
    }

    let Rig { manager, log, .. } = rig();
    manager.register(Mourner).unwrap();
    manager.on_async(|_: Ping| async {}).unwrap();
    assert!(!block_on(manager.dispatch_async(Ping)).is_dead());
    assert!(block_on(manager.dispatch_async(Number(1))).is_dead());
    assert_eq!(log.take(), ["Number(1)"]);
}
