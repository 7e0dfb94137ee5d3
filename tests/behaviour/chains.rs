//! Depth through background work, and across managers.

use std::sync::OnceLock;

use FailureKind::{Overloaded, TooDeep};

use crate::prelude::*;

struct Pager(DispatchConfig<Number>);

#[listener]
impl Pager {
    #[register]
    async fn fetch(&self, page: &Number, manager: &dyn EventManager, log: &Log) {
        yield_now().await;
        log.push("");
        if page.0 < 1_000 {
            manager.dispatch_with(Number(page.0 + 1), self.0);
        }
    }
}

#[test]
fn paging_ends_at_the_limit_with_advice_and_goes_on_in_a_new_chain() {
    for (config, pages) in
        [(DispatchConfig::new(), 128), (DispatchConfig::new().new_chain(), 1_000)]
    {
        let (Rig { manager, log, heard }, executor) = Manual::rig(|builder| builder);
        manager.register(Pager(config)).unwrap();
        manager.dispatch(Number(1));
        let mut shutdown = Polled::pending(manager.shutdown());
        executor.finish();
        assert_eq!((log.take().len(), shutdown.run()), (pages, Some(())));
        let advice: Vec<_> =
            heard.take().iter().map(|it| it.to_string().contains("new_chain")).collect();
        assert_eq!(advice, vec![true; usize::from(pages == 128)]);
    }
}

#[test]
fn a_new_chain_still_counts_the_stack() {
    let Rig { manager, log, heard } = rig();
    let (own, seen) = (manager.clone(), log.clone());
    let again = DispatchConfig::new().new_chain();
    manager.on(move |_: &Ping| _ = (seen.push(""), own.dispatch_with(Ping, again))).unwrap();
    manager.dispatch(Ping);
    let failures = heard.take();
    assert_eq!((log.take().len(), kinds(&failures)), (128, vec![TooDeep]));
    assert!(!failures[0].to_string().contains("new_chain"));
}

struct Brancher;

#[listener]
impl Brancher {
    #[register]
    async fn by_handler(_: &Ping, manager: &dyn EventManager) {
        yield_now().await;
        _ = [manager.dispatch(Ping), manager.dispatch(Ping)];
    }

    #[register]
    fn by_spawn(_: &Number, manager: Arc<dyn EventManager>, scope: &TaskScope) {
        scope.spawn(async move { _ = [0, 1].map(|n| manager.dispatch(Number(n))) });
    }
}

#[test]
fn a_background_recursion_that_branches_ends_soon_after_its_first_refusal() {
    for (by_spawn, newest_first) in [(false, false), (true, false), (false, true)] {
        let (Rig { manager, heard, .. }, executor) =
            Manual::rig(|builder| builder.max_tasks(2_000));
        manager.register(Brancher).unwrap();
        if by_spawn {
            _ = manager.dispatch(Number(0))
        } else {
            _ = manager.dispatch(Ping)
        }
        let (mut tasks, mut calls) = (std::collections::VecDeque::from(executor.0.take()), 0);
        while let Some(task) = if newest_first { tasks.pop_back() } else { tasks.pop_front() } {
            block_on(task);
            tasks.extend(executor.0.take());
            calls += 1;
            // Every level would otherwise fill the limit, which makes 240,000 calls.
            assert!(calls < 20_000);
        }
        assert!(heard.kinds().contains(&TooDeep));
    }
}

#[test]
fn so_does_one_that_goes_round_several_handlers() {
    let (Rig { manager, .. }, executor) = Manual::rig(|builder| builder.max_tasks(2_000));
    for link in 0..5 {
        let own = manager.clone();
        let branch = move |_: Number| {
            let (own, next) = (own.clone(), Number((link + 1) % 5));
            async move { (yield_now().await, _ = [own.dispatch(next.clone()), own.dispatch(next)]).0 }
        };
        let config = config().name(link.to_string()).filter(move |it: &Number| it.0 == link);
        manager.on_async_with(config, branch).unwrap();
    }
    manager.dispatch(Number(0));
    assert!(executor.finish() < 20_000);
}

#[test]
fn a_finite_recursion_that_tries_again_after_each_refusal_runs_to_its_end() {
    struct Walker;
    #[listener]
    impl Walker {
        #[register]
        async fn on(level: &Number, manager: &dyn EventManager, log: &Log) {
            yield_now().await;
            log.push("");
            for _ in 0..[1, 1, 1, 1, 1, 4, 1_000, 0][level.0 as usize] {
                while let [refusal] = manager.dispatch(Number(level.0 + 1)).failures() {
                    assert_eq!(refusal.kind(), Overloaded);
                    yield_now().await;
                }
            }
        }
    }

    let (Rig { manager, log, heard }, executor) = Manual::rig(|builder| builder.max_tasks(7));
    manager.register(Walker).unwrap();
    manager.dispatch(Number(0));
    let mut tasks = executor.0.take();
    while !tasks.is_empty() {
        tasks.retain_mut(|task| poll_once(task).is_pending());
        tasks.extend(executor.0.take());
    }
    assert_eq!(log.take().len(), 4_010);
    assert!(heard.kinds().len() > 1_024);
}

#[test]
fn a_task_that_is_often_refused_is_no_recursion() {
    let (Rig { manager, heard, .. }, executor) = Manual::rig(|builder| builder.max_tasks(2));
    manager.on_async(|_: Ping| yield_now()).unwrap();
    let (own, latch) = (manager.clone(), Latch::default());
    let later = latch.wait();
    task_scope(&manager, &manager).0.spawn(async move {
        (0..=2_000).for_each(|_| _ = own.dispatch(Ping));
        later.await;
        own.dispatch(Ping).into_result().map(drop)
    });
    let mut producer = Polled::pending(executor.0.take().remove(0));
    executor.finish();
    latch.open();
    assert_eq!((producer.run(), heard.kinds()), (Some(()), vec![Overloaded; 2_000]));
}

#[test]
fn a_managers_limits_count_its_own_work() {
    let Rig { manager: inner, log, heard } = rig_with(|builder| builder.max_depth(4).max_posts(1));
    let (own, seen) = (inner.clone(), log.clone());
    inner.on(move |_: &Ping| _ = (seen.push("inner"), own.dispatch(Ping))).unwrap();
    inner.on(log.handler::<Parent>("posted")).unwrap();
    let outer = DefaultEventManager::new();
    let again = outer.clone();
    let descend = move |number: &Number| {
        again.post(Request::default());
        match number.0 {
            128 => inner.post(Parent(inner.dispatch(Ping).delivered() as u32)),
            depth => _ = again.dispatch(Number(depth + 1)),
        }
    };
    outer.on(descend).unwrap();
    outer.dispatch(Number(1));
    assert_eq!(log.take(), ["inner", "inner", "inner", "inner", "posted"]);
    assert_eq!(heard.kinds(), [TooDeep]);
    outer.close();
}

#[test]
fn a_ring_of_managers_ends_before_the_stack_does_and_through_the_background_too() {
    struct Link(Arc<OnceLock<Vec<Rig>>>, usize);
    #[listener]
    impl Link {
        /// A batch before the async handler makes for the deepest stack.
        #[register]
        fn first(_: &Number) {}

        #[register]
        async fn on(&self, number: &Number) {
            if number.0 == 1 {
                yield_now().await;
            }
            let ring = self.0.get().unwrap();
            ring[0].log.push("");
            ring[(self.1 + 1) % ring.len()].manager.dispatch(number.clone());
        }
    }

    let test = |size, in_background: bool| {
        let (ring, executor) = (Arc::new(OnceLock::new()), Manual::default());
        let rigs = (0..size).map(|index| {
            let tasks = executor.0.clone();
            let rig = rig_with(|builder| builder.spawner(move |task| tasks.push(task)));
            rig.manager.register(Link(ring.clone(), index)).unwrap();
            rig
        });
        let rigs = ring.get_or_init(|| rigs.collect());
        rigs[0].manager.dispatch(Number(in_background.into()));
        executor.finish();
        assert_eq!(rigs.iter().flat_map(|rig| rig.heard.kinds()).collect::<Vec<_>>(), [TooDeep]);
        rigs.iter().for_each(|rig| rig.manager.close());
        rigs[0].log.take().len()
    };
    let small_stack = thread::Builder::new().stack_size(2 << 20);
    let calls = small_stack.spawn(move || [test(2, false), test(50, false), test(2, true)]);
    assert_eq!(calls.unwrap().join().unwrap(), [160, 160, 256]);
}
