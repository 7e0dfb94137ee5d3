//! A panic in a `Drop` or a `Display` is reported, and disturbs nothing.

use std::fmt;
use std::future::pending;
use std::task::{Context, Wake};

use FailureKind::Panic;

use crate::prelude::*;

/// A closure that panics when it is dropped.
fn bombed<V>() -> impl Fn(&V) + Send + Sync {
    let bomb = Bomb;
    move |_| _ = &bomb
}

/// An event whose copies and original all panic when they are dropped.
#[derive(Clone, Debug, Event)]
struct Explosive(Bomb);

#[derive(Debug)]
struct Unprintable;

impl fmt::Display for Unprintable {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        quiet_panic("no text")
    }
}

impl std::error::Error for Unprintable {}

#[test]
fn a_handler_can_panic_when_it_is_dropped_whoever_lets_go_of_it_last() {
    let endings: [fn(&DefaultEventManager, Registration); 5] = [
        |manager, _| _ = manager.dispatch(Ping),
        |manager, _| _ = block_on(manager.dispatch_async(Ping)),
        |manager, _| _ = manager.emitter().dispatch(Ping),
        |_, registration| _ = registration.unregister(),
        |manager, _| manager.close(),
    ];
    for ending in endings {
        let Rig { manager, heard, .. } = rig();
        ending(&manager, manager.on_with(named("spent").once(true), bombed::<Ping>()).unwrap());
        let failures = heard.take();
        assert_eq!(kinds(&failures), [Panic]);
        assert_mentions(&failures[0], &["`spent`", "bomb", "`Drop`"]);
    }

    let Rig { manager, heard, .. } = rig();
    let (batched, mut emitter) = (manager.on(bombed::<Ping>()).unwrap(), manager.emitter());
    emitter.dispatch(Ping);
    batched.unregister();
    assert!(emitter.dispatch(Ping).is_dead());
    assert_eq!(heard.kinds(), [Panic]);
}

#[test]
fn closing_goes_on_after_each_panic() {
    let (Rig { manager, heard, .. }, _executor) = Manual::rig(|it| it.provide("bomb", Bomb));
    let (drops, scope) = (Drops::default(), manager.local_scope());
    let (tasks, _) = task_scope(&manager, &manager);
    for _ in 0..2 {
        let (bomb, token) = (Bomb, drops.token());
        tasks.spawn(async move { (pending::<()>().await, drop((bomb, token))).0 });
        manager.on(bombed::<Ping>()).unwrap();
        scope.on(bombed::<Ping>()).unwrap();
    }
    on_another_thread(|| manager.close());
    drop(scope);
    assert_eq!((drops.count(), heard.kinds()), (2, vec![Panic; 6]));
    assert_mentions(logged(|| drop((manager, tasks))).concat(), &["settings panicked: bomb"]);
}

#[test]
fn events_that_the_manager_owns_can_panic_when_they_are_dropped() {
    let Rig { manager, heard, .. } = rig();
    let (own, scope) = (manager.clone(), manager.local_scope());
    let dispatch = |config| std::mem::forget(manager.dispatch_with(Explosive(Bomb), config));
    let panics = |count| assert_eq!(heard.kinds(), vec![Panic; count]);

    manager.on(move |_: &Ping| own.post(Explosive(Bomb))).unwrap();
    manager.post(Explosive(Bomb));
    _ = (manager.dispatch(Ping), block_on(manager.dispatch_async(Ping)));
    panics(3);
    // The second replaces the first, then a replay's copy goes, then the second.
    [sticky(), sticky()].into_iter().for_each(dispatch);
    scope.on(|_: &Explosive| {}).unwrap();
    manager.clear_sticky();
    panics(3);
    on_another_thread(|| dispatch(DispatchConfig::new()));
    scope.run_pending();
    on_another_thread(|| (0..2).for_each(|_| dispatch(DispatchConfig::new())));
    drop(scope);
    panics(3);
}

#[test]
fn an_error_can_panic_when_it_is_printed_and_the_pool_lives_on() {
    let manager = DefaultEventManager::new();
    manager.on_with(named("odd"), |_: &Ping| Err(Unprintable)).unwrap();
    let lines = logged(|| assert_eq!(manager.dispatch(Ping).failures().len(), 1));
    assert_mentions(lines.concat(), &["`odd`", "`Display` panicked: no text"]);

    let prints = DefaultEventManager::builder().exception_handler(|it| _ = it.to_string());
    for manager in [manager, prints.build().unwrap()] {
        manager.on_async(|_: Number| async { (yield_now().await, Err(Unprintable)).1 }).unwrap();
        (0..200).for_each(|n| _ = manager.dispatch(Number(n)));
        block_on(manager.shutdown());
    }
}

#[test]
fn so_can_a_panics_payload_a_spawner_and_a_waker() {
    struct Grumpy;
    impl Wake for Grumpy {
        fn wake(self: Arc<Self>) {
            quiet_panic("waker");
        }
    }

    let Rig { manager, heard, .. } = rig_with(|it| it.spawner(|_| quiet_panic("spawner")));
    manager.on(|_: &Ping| std::panic::resume_unwind(Box::new(Bomb))).unwrap();
    manager.on_async(|_: Ping| yield_now()).unwrap();
    assert_eq!(kinds(manager.dispatch(Ping).failures()), [Panic; 2]);
    assert!(!task_scope(&manager, &manager).0.spawn(async {}));
    assert_eq!(heard.kinds(), [Panic; 3]);

    let (mut next, waker) = (Box::pin(manager.next::<Number>()), Arc::new(Grumpy).into());
    assert!(next.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    assert_mentions(logged(|| manager.close()).concat(), &["a waker panicked"]);
}

#[test]
fn an_awaited_future_can_panic_when_its_dispatch_is_dropped() {
    let Rig { manager, heard, .. } = rig();
    let holds = |_: Ping| async {
        let _bomb = Bomb;
        pending::<()>().await;
    };
    manager.on_async(holds).unwrap();
    drop(Polled::pending(manager.dispatch_async(Ping)));
    assert_eq!(heard.kinds(), [Panic]);
}
