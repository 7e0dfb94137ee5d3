use crate::prelude::*;

struct Poster;

#[listener]
impl Poster {
    #[register]
    fn outer(_: &Ping, manager: &dyn EventManager, log: &Log) {
        manager.post(Number(1));
        manager.dispatch(Parent(0));
        log.push("outer");
    }

    #[register]
    fn inner(_: &Parent, manager: &dyn EventManager, log: &Log) {
        manager.post(Number(2));
        log.push("inner");
    }

    #[register]
    fn posted(number: &Number, manager: &dyn EventManager, log: &Log) {
        if number.0 == 1 {
            manager.post(Number(3));
        }
        log.push(number.0.to_string());
    }
}

#[test]
fn posts_wait_for_the_outermost_dispatch_and_come_in_order() {
    let Rig { manager, log, .. } = rig();
    manager.register(Poster).unwrap();
    manager.on(log.handler::<Ping>("last handler")).unwrap();
    let mut emitter = manager.emitter();
    manager.dispatch(Ping);
    block_on(manager.dispatch_async(Ping));
    _ = [emitter.dispatch(Ping), emitter.dispatch(Ping)];
    assert_eq!(log.take(), ["inner", "outer", "last handler", "1", "2", "3"].repeat(4));
}

#[test]
fn outside_a_dispatch_a_post_is_dispatched_at_once() {
    let Rig { manager, log, .. } = rig();
    manager.register(Poster).unwrap();
    manager.post(Number(1));
    assert_eq!(log.take(), ["1", "3"]);
}

#[test]
fn a_waiting_dispatch_takes_its_posts_along_and_leaves_the_thread_free() {
    struct Suspending;
    #[listener]
    impl Suspending {
        #[register]
        async fn on(_: &Ping, manager: &dyn EventManager) {
            manager.post(Number(4));
            yield_now().await;
            manager.dispatch_async(Parent(0)).await;
        }
    }

    let Rig { manager, log, .. } = rig();
    manager.register_with(Suspending, at(1)).unwrap();
    manager.register(Poster).unwrap();
    let mut dispatch = Box::pin(manager.dispatch_async(Ping));
    assert!(poll_once(&mut dispatch).is_pending());
    manager.post(Number(9));
    assert_eq!(log.take(), ["9"]);
    on_another_thread(|| block_on(dispatch));
    assert_eq!(log.take(), ["inner", "inner", "outer", "4", "2", "1", "2", "3"]);
}

#[test]
fn a_waiting_dispatch_inside_a_plain_one_shares_its_queue() {
    let Rig { manager, log, .. } = rig();
    manager.register(Poster).unwrap();
    let (nested, seen) = (manager.clone(), log.clone());
    let blocks = move |_: &Request| {
        nested.post(Number(0));
        block_on(nested.dispatch_async(Parent(0)));
        seen.push("plain");
    };
    manager.on(blocks).unwrap();
    manager.dispatch(Request::default());
    assert_eq!(log.take(), ["inner", "plain", "0", "2"]);
}

#[test]
fn an_endless_chain_of_posts_ends_at_the_limit() {
    for (rig, limit) in [(rig(), 65_536), (rig_with(|builder| builder.max_posts(3)), 3)] {
        let Rig { manager, log, heard } = rig;
        let (again, seen) = (manager.clone(), log.clone());
        manager.on(move |_: &Ping| (seen.push(""), again.post(Ping)).1).unwrap();
        let ways: [&dyn Fn() -> Dispatched<Ping>; 2] =
            [&|| manager.dispatch(Ping), &|| block_on(manager.dispatch_async(Ping))];
        for way in ways {
            way();
            let failures = heard.take();
            assert_eq!(
                (log.take().len(), kinds(&failures)),
                (limit + 1, vec![FailureKind::Overloaded])
            );
            assert_mentions(&failures[0], &[&format!("{limit} posts"), "max_posts"]);
        }
    }
}

#[test]
fn a_post_to_another_manager_waits_too_and_can_be_dead() {
    let (Rig { manager, log, .. }, other) = (rig(), DefaultEventManager::new());
    other.on(log.handler::<DeadEvent<Number>>("dead")).unwrap();
    manager.on(move |_: &Ping| other.post(Number(0))).unwrap();
    manager.on(log.handler::<Ping>("ping")).unwrap();
    manager.dispatch(Ping);
    assert_eq!(log.take(), ["ping", "dead"]);
}

struct Editor(Latch);

#[listener]
impl Editor {
    #[register]
    fn start(_: &Ping, manager: &dyn EventManager) {
        manager.post(Number(1));
        manager.post(Parent(0));
    }

    #[register]
    async fn edit(&self, number: &mut Number) {
        self.0.wait().await;
        number.0 += 1;
    }

    #[register]
    async fn never_ends(_: &Number) {
        std::future::pending::<()>().await;
    }

    #[register]
    fn show(number: &Number, log: &Log) {
        log.push(number.0.to_string());
    }

    #[register]
    fn next(_: &Parent, log: &Log) {
        log.push("next");
    }
}

#[test]
fn a_waiting_dispatch_awaits_those_handlers_of_its_posts_that_need_it() {
    let ((Rig { manager, log, heard }, _executor), latch) =
        (Manual::rig(|it| it), Latch::default());
    manager.register(Editor(latch.clone())).unwrap();
    let mut dispatch = Polled::pending(manager.dispatch_async(Ping));
    latch.open();
    assert_eq!(dispatch.run().unwrap().delivered(), 1);
    assert_eq!((log.take(), heard.kinds()), (vec!["2".into(), "next".into()], vec![]));
}

#[test]
fn dropping_it_in_the_middle_of_a_post_delivers_the_rest() {
    let (Rig { manager, log, heard }, _executor) = Manual::rig(|builder| builder);
    manager.register(Editor(Latch::default())).unwrap();
    drop(Polled::pending(manager.dispatch_async(Ping)));
    assert_eq!(log.take(), ["1", "next"]);
    assert_mentions(&heard.take()[0], &["Editor::edit", "was dropped"]);
}

#[test]
fn the_posts_of_an_async_handler_keep_their_order_across_an_await() {
    struct Poster;
    #[listener]
    impl Poster {
        #[register]
        async fn on(_: &Ping, manager: &dyn EventManager) {
            manager.post(Number(1));
            yield_now().await;
            manager.post(Number(2));
        }
    }
    let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it);
    manager.register(Poster).unwrap();
    // The handler's task ends while its dispatch is still under way, as on another thread.
    manager.on(move |_: &Ping| _ = on_another_thread(|| executor.finish())).unwrap();
    let logs = log.clone();
    manager.on(move |number: &Number| logs.push(number.0.to_string())).unwrap();
    manager.dispatch(Ping);
    assert_eq!(log.take(), ["1", "2"]);
}
