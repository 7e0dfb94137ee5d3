use crate::prelude::*;

#[test]
fn closing_drops_listeners_and_sticky_events_and_refuses_more() {
    #[derive(Clone, Debug, Event)]
    struct Holding(#[expect(dead_code)] Arc<Token>);

    let (Rig { manager, heard, .. }, drops) = (rig(), Drops::default());
    let registration = manager.register(drops.token()).unwrap();
    manager.dispatch(Ping);
    manager.dispatch_with(Holding(Arc::new(drops.token())), sticky());
    manager.dispatch(Number(0));
    assert!(!manager.is_closed());
    manager.close();
    manager.close();
    assert_eq!((drops.count(), manager.is_closed(), registration.unregister()), (2, true, false));

    assert_mentions(manager.on(|_: &Ping| {}).unwrap_err(), &["closed", "build a new manager"]);
    for dispatched in [manager.dispatch(Number(1)), block_on(manager.dispatch_async(Number(1)))] {
        assert_eq!(
            (dispatched.event(), kinds(dispatched.failures())),
            (&Number(1), vec![FailureKind::Closed])
        );
    }
    manager.post(Ping);
    assert_eq!(heard.kinds(), [FailureKind::Closed; 3]);
    assert!(!manager.has_handlers::<Ping>());
}

#[test]
fn a_handler_that_closes_the_manager_is_the_last_to_run() {
    let Rig { manager, log, .. } = rig();
    let closes = manager.clone();
    manager.on(move |_: &Ping| closes.close()).unwrap();
    manager.on(log.handler::<Ping>("later")).unwrap();
    assert_eq!((manager.dispatch(Ping).delivered(), log.take().len()), (1, 0));
}

#[test]
fn dropping_the_last_handle_drops_listeners_providers_and_tasks() {
    struct Holding(#[expect(dead_code)] Token);
    #[listener]
    impl Holding {
        #[register]
        async fn on(&self, _: &Ping, _manager: &dyn EventManager, _scope: &TaskScope) {
            std::future::pending::<()>().await;
        }
    }

    let drops = Drops::default();
    let (Rig { manager, heard, .. }, _executor) =
        Manual::rig(|builder| builder.provide("token", drops.token()));
    manager.register(Holding(drops.token())).unwrap();
    manager.dispatch(Ping);
    let second_handle = manager.clone();
    assert_eq!((logged(|| drop(manager)).len(), drops.count()), (0, 0));
    assert_mentions(
        logged(|| drop(second_handle)).concat(),
        &["WARN", "1 background tasks", "shutdown()"],
    );
    assert_eq!((drops.count(), heard.kinds()), (2, vec![]));
    assert_eq!(logged(|| drop(DefaultEventManager::new())), [""; 0]);
}
