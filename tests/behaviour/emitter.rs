use crate::prelude::*;

#[test]
fn an_emitter_sees_later_changes() {
    let Rig { manager, log, .. } = rig();
    let mut emitter = manager.emitter::<Child>();
    let mut outcome = || {
        let [first, second] = [(); 2].map(|()| emitter.dispatch(Child(Parent(1))));
        assert_eq!(format!("{first:?}"), format!("{second:?}"));
        (first.event().0.0, first.delivered(), first.is_dead(), first.failures().len())
    };
    manager.on(log.handler::<DeadEvent>("dead")).unwrap();
    assert_eq!((outcome(), log.take().len()), ((1, 0, true, 0), 2));
    let silent = manager.on_with(config().silent(true), |_: &Child| {}).unwrap();
    assert_eq!(outcome(), (1, 1, true, 0));
    silent.unregister();
    let own = manager.on(|child: &mut Child| child.0.0 += 1).unwrap();
    assert_eq!(outcome(), (2, 1, false, 0));
    manager.on(|parent: &mut Parent| parent.0 *= 10).unwrap();
    assert_eq!(outcome(), (20, 2, false, 0));
    own.unregister();
    assert_eq!(outcome(), (10, 1, false, 0));
    manager.close();
    assert_eq!(outcome(), (1, 0, false, 1));
}

#[test]
fn an_emitter_keeps_an_unregistered_listener_until_its_next_call_and_never_calls_it() {
    let (manager, drops) = (DefaultEventManager::new(), Drops::default());
    let registration = manager.register(drops.token()).unwrap();
    let mut emitter = manager.emitter();
    on_another_thread(|| emitter.dispatch(Ping));
    registration.unregister();
    assert_eq!(drops.count(), 0);
    assert_eq!((emitter.dispatch(Ping).delivered(), drops.count()), (0, 1));
}

#[test]
fn an_emitter_notices_a_weak_listener_that_is_gone() {
    let (manager, listener) = (DefaultEventManager::new(), Arc::new(Drops::default().token()));
    manager.register(Arc::downgrade(&listener)).unwrap();
    let mut emitter = manager.emitter();
    assert!(!emitter.dispatch(Ping).is_dead());
    drop(listener);
    assert!(emitter.dispatch(Ping).is_dead());
}

#[test]
fn a_warm_emitter_reports_failures_and_counts_as_a_level() {
    let Rig { manager, heard, .. } = rig_with(|builder| builder.max_depth(1));
    let inner = std::sync::Mutex::new(manager.emitter());
    manager.on(|_: &Number| {}).unwrap();
    inner.lock().unwrap().dispatch(Number(0));
    manager.on(|_: &Ping| quiet_panic("boom")).unwrap();
    manager.on(move |_: &Ping| _ = inner.lock().unwrap().dispatch(Number(0))).unwrap();
    let mut emitter = manager.emitter();
    for _ in 0..2 {
        let dispatched = emitter.dispatch(Ping);
        assert_eq!((dispatched.delivered(), dispatched.failures().len()), (2, 1));
        assert_eq!(heard.kinds(), [FailureKind::Panic, FailureKind::TooDeep]);
    }
}
