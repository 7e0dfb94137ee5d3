//! What code can do that knows only `&dyn EventManager`: wait, open scopes and keep a handle.

use futures::StreamExt;
use kevent_api::{Next, Scope, WeakManager};
use minimal_manager::MinimalManager;

use crate::prelude::*;

fn on_both(case: fn(&dyn EventManager)) {
    case(&rig().manager);
    case(&*MinimalManager::new([]));
}

fn drained<T>(stream: EventStream<T>) -> Vec<Result<T, u64>> {
    let mut all = Polled::new(stream.map(|item| item.map_err(Lagged::dropped)).collect());
    all.run().expect("it has not ended")
}

#[test]
fn any_manager_has_waiters_that_end_with_it() {
    on_both(|manager| {
        let (next, even) = (manager.next(), manager.next_where(|n: &Number| n.0 == 2));
        let (all, mut never) = (manager.stream(2), Polled::pending(manager.next::<Ping>()));
        (1..=3).for_each(|n| _ = manager.dispatch(Number(n)));
        assert_eq!([next, even].map(block_on), [Ok(Number(1)), Ok(Number(2))]);
        manager.close();
        assert_eq!(drained(all), [Err(1), Ok(Number(2)), Ok(Number(3))]);
        assert_eq!(never.run(), Some(Err(Closed)));
    });
}

#[test]
fn stream_map_streams_any_view() {
    on_both(|manager| {
        let texts = manager.stream_map(8, |event: &dyn Event| Some(format!("{event:?}")));
        let large = manager.stream_map(1, |parent: &Parent| Some(parent.0).filter(|n| *n > 1));
        _ = (manager.dispatch(Child(Parent(2))), manager.dispatch(Parent(1)));
        manager.close();
        assert_eq!(drained(texts), [Ok("Child(Parent(2))".into()), Ok("Parent(1)".into())]);
        assert_eq!(drained(large), [Ok(2)]);
    });
}

#[test]
fn a_scopes_waiters_end_with_it_even_while_an_emitter_holds_them() {
    macro_rules! check {
        ($manager:ident => $open:expr) => {{
            let manager = rig().manager;
            let $manager = &manager;
            let (scope, mut emitter) = ($open, manager.emitter());
            let (all, outside) = (scope.stream(4), manager.next_where(|n: &Number| n.0 == 3));
            let mut never = Polled::pending(scope.next_where(|_: &Number| false));
            on_another_thread(|| _ = manager.dispatch(Number(1)));
            emitter.dispatch(Number(2));
            drop(scope);
            assert_eq!(never.run(), Some(Err(Closed)));
            assert_eq!(drained(all), [Ok(Number(1)), Ok(Number(2))]);
            emitter.dispatch(Number(3));
            assert_eq!(block_on(outside), Ok(Number(3)));
        }};
    }
    check!(manager => manager.scope());
    check!(manager => manager.local_scope());
    check!(manager => (manager as &dyn EventManager).scope());
}

#[test]
fn a_handler_keeps_a_scope_a_waiter_and_a_handle_from_its_injected_manager() {
    struct Plugin(Option<(Scope, Next<Number>, WeakManager)>);

    #[listener]
    impl Plugin {
        #[register]
        fn start(&mut self, _: &Ping, manager: &dyn EventManager, log: &Log) {
            let scope = manager.scope();
            scope.on(log.handler::<Number>("scoped")).unwrap();
            self.0 = Some((scope, manager.next(), manager.downgrade()));
        }
    }

    let Rig { manager, log, .. } = rig();
    let plugin = manager.register(Plugin(None)).unwrap();
    manager.dispatch(Ping);
    let (scope, next, weak) = plugin.with_mut(|plugin| plugin.0.take()).flatten().unwrap();
    let child = scope.scope();
    child.on(log.handler::<Number>("child")).unwrap();
    on_another_thread(|| _ = weak.upgrade().unwrap().dispatch(Number(1)));
    scope.close();
    manager.dispatch(Number(2));
    assert_eq!(log.take(), ["scoped", "child"]);
    assert_eq!(block_on(next), Ok(Number(1)));
    assert_eq!(child.on(|_: &Ping| {}).unwrap_err(), RegisterError::ScopeClosed);
    assert_eq!(block_on(child.next::<Ping>()), Err(Closed));
}

#[test]
fn a_weak_handle_does_not_keep_its_manager_open() {
    let (manager, drops) = (DefaultEventManager::new(), Drops::default());
    let (weak, token) = (manager.downgrade(), drops.token());
    let (stored, upgraded) = (weak.clone(), weak.upgrade().unwrap());
    manager.on(move |_: &Ping| _ = (&stored, &token)).unwrap();
    drop(manager);
    assert!(weak.upgrade().is_none() && upgraded.is_closed());
    assert_eq!(drops.count(), 1);

    let minimal = MinimalManager::new([]);
    let weak = <dyn EventManager>::downgrade(&*minimal);
    assert!(weak.upgrade().is_some());
    drop(minimal);
    assert!(weak.upgrade().is_none());
}

#[test]
fn a_manager_without_scopes_says_so() {
    let scope = <dyn EventManager>::scope(&*MinimalManager::new([]));
    let error = scope.on_with(named("greet"), |_: &Ping| {}).unwrap_err();
    assert_eq!(error, RegisterError::unsupported("greet", "a scope"));
}

#[test]
fn the_prelude_leaves_these_names_to_the_traits_of_users() {
    trait Own {
        fn next(&self) -> u8 {
            1
        }

        fn scope(&self) -> u8 {
            2
        }

        fn downgrade(&self) -> u8 {
            3
        }
    }
    impl<M: EventManager> Own for M {}

    fn all(manager: &impl EventManager) -> [u8; 3] {
        [manager.next(), manager.scope(), manager.downgrade()]
    }
    assert_eq!(all(&rig().manager), [1, 2, 3]);
}
