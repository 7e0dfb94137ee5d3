use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::prelude::*;

/// Runs `test` on a stack of 2 MiB, whatever the harness would give it.
fn on_a_small_stack(test: impl FnOnce() + Send + 'static) {
    thread::Builder::new().stack_size(2 << 20).spawn(test).unwrap().join().unwrap();
}

/// Registers a listener that recurses without end, and checks that 128 calls lead to one failure.
fn ends_too_deep<L: Listener + Send>(listener: L, start: fn(&DefaultEventManager)) {
    on_a_small_stack(move || {
        let (Rig { manager, log, heard }, executor) = Manual::rig(|builder| builder);
        manager.register(listener).unwrap();
        for _ in 0..2 {
            start(&manager);
            executor.finish();
            let failures = heard.take();
            assert_eq!((log.take().len(), kinds(&failures)), (128, vec![FailureKind::TooDeep]));
            assert_mentions(&failures[0], &["more than 128 deep", "max_depth"]);
        }
    });
}

macro_rules! endless {
    ($($test:ident: $start:expr, { $($handler:tt)* })*) => {$(
        #[test]
        fn $test() {
            struct Endless;
            #[listener]
            impl Endless { $($handler)* }
            ends_too_deep(Endless, $start);
        }
    )*};
}

fn plainly(manager: &DefaultEventManager) {
    manager.dispatch(Ping);
}

fn waiting(manager: &DefaultEventManager) {
    block_on(manager.dispatch_async(Ping));
}

endless! {
    sync_recursion_ends: plainly, {
        #[register]
        fn on(_: &Ping, manager: &dyn EventManager, log: &Log) {
            log.push("");
            manager.dispatch(Ping);
        }
    }
    recursion_through_first_polls_ends: plainly, {
        #[register]
        async fn on(_: &Ping, manager: &dyn EventManager, log: &Log) {
            log.push("");
            manager.dispatch(Ping);
        }
    }
    awaited_recursion_ends: waiting, {
        #[register]
        async fn on(_: &Ping, manager: &dyn EventManager, log: &Log) {
            log.push("");
            yield_now().await;
            manager.dispatch_async(Ping).await;
        }
    }
    awaited_recursion_in_the_background_ends: plainly, {
        #[register]
        async fn on(_: &Ping, manager: &dyn EventManager, log: &Log) {
            log.push("");
            yield_now().await;
            manager.dispatch_async(Ping).await;
        }
    }
    recursion_from_task_to_task_ends: plainly, {
        #[register]
        async fn on(_: &Ping, manager: &dyn EventManager, log: &Log) {
            log.push("");
            yield_now().await;
            manager.post(Ping);
        }
    }
    recursion_through_spawned_tasks_ends: plainly, {
        #[register]
        fn on(_: &Ping, manager: Arc<dyn EventManager>, scope: &TaskScope, log: &Log) {
            log.push("");
            scope.spawn(async move { _ = manager.dispatch(Ping) });
        }
    }
}

#[test]
fn recursion_through_replays_ends() {
    struct Breeder;
    #[listener]
    impl Breeder {
        #[register]
        fn on(_: &Ping, manager: &dyn EventManager) -> Result<(), RegisterError> {
            manager.register(Breeder).map(drop)
        }
    }

    on_a_small_stack(|| {
        let Rig { manager, heard, .. } = rig();
        manager.dispatch_with(Ping, sticky());
        manager.register(Breeder).unwrap();
        assert_eq!(heard.kinds(), [FailureKind::TooDeep]);
    });
}

#[test]
fn the_limit_can_be_set_and_the_refused_event_comes_back() {
    let Rig { manager, log, .. } = rig_with(|builder| builder.max_depth(3));
    let (nested, seen) = (manager.clone(), log.clone());
    let recurse = move |number: &Number| {
        let dispatched = nested.dispatch(Number(number.0 + 1));
        dispatched
            .failures()
            .iter()
            .for_each(|f| seen.push(format!("{:?} {:?}", dispatched.event(), f.handler())));
    };
    manager.on(recurse).unwrap();
    manager.dispatch(Number(1));
    assert_eq!(log.take(), ["Number(4) \"\""]);
}

#[test]
fn a_recursion_that_branches_ends_too() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    let Rig { manager, log, .. } = rig();
    let nested = manager.clone();
    let branch = move |_: &Ping| {
        // Without a limit there would be 2^128 calls. Failing is better than waiting for them.
        if CALLS.fetch_add(1, Ordering::SeqCst) < 10_000 {
            _ = [nested.dispatch(Ping), nested.dispatch(Ping)];
        }
    };
    manager.on(branch).unwrap();
    manager.dispatch(Ping);
    assert!((1_024..2_000).contains(&CALLS.load(Ordering::SeqCst)));

    manager.on(log.handler::<Number>("works")).unwrap();
    manager.dispatch(Number(0));
    assert_eq!(log.take(), ["works"]);
}

#[test]
fn nothing_more_nests_after_1_024_overflows() {
    let Rig { manager, log, .. } = rig_with(|builder| builder.max_depth(2));
    let (outer, inner, seen) = (manager.clone(), manager.clone(), log.clone());
    manager.on(move |_: &Ping| (0..2_000).for_each(|n| _ = outer.dispatch(Number(n)))).unwrap();
    manager.on(move |_: &Number| _ = (seen.push(""), inner.dispatch(Ping))).unwrap();
    manager.dispatch(Ping);
    assert_eq!(log.take().len(), 1_024);
}

#[test]
fn refusals_outside_any_dispatch_do_not_count_against_later_ones() {
    let refusing = rig_with(|builder| builder.max_depth(0)).manager;
    (0..2_000).for_each(|_| {
        assert_eq!(kinds(refusing.dispatch(Ping).failures()), [FailureKind::TooDeep])
    });
    assert!(rig().manager.dispatch(Ping).failures().is_empty());
}

#[test]
fn an_exception_handler_that_keeps_failing_ends() {
    on_a_small_stack(|| {
        let (cell, heard) =
            (Arc::new(OnceLock::<DefaultEventManager>::new()), Log::<Failure>::default());
        let (nested, hears) = (cell.clone(), heard.clone());
        let retry = move |failure: &Failure| {
            hears.push(failure.clone());
            nested.get().unwrap().dispatch(Ping);
        };
        let manager = cell.get_or_init(|| {
            DefaultEventManager::builder().exception_handler(retry).build().unwrap()
        });
        manager.on(|_: &Ping| Err("again")).unwrap();
        manager.dispatch(Ping);
        assert_eq!(
            heard.kinds(),
            [vec![FailureKind::Error; 128], vec![FailureKind::TooDeep]].concat()
        );

        manager.close();
        assert_mentions(logged(|| _ = manager.dispatch(Ping)).concat(), &["closed"]);
        assert_eq!(heard.kinds(), [FailureKind::Closed]);
    });
}
