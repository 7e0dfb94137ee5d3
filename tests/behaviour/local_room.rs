//! Room in a local scope, and waits that depend on the scope's own thread.

use std::cell::Cell;
use std::rc::Rc;

use futures::future::{join, select};
use futures::{FutureExt, pin_mut};

use crate::prelude::*;

/// A mailbox that answers a `Ping` by sending `rows` numbers.
fn loader(manager: &DefaultEventManager, rows: u32) {
    let own = manager.downgrade();
    let load = move |_: Ping| {
        let manager = own.upgrade().unwrap();
        async move {
            for row in 0..rows {
                manager.send(Number(row)).await;
            }
        }
    };
    manager.on_async_with(config().mailbox(1), load).unwrap();
}

fn collect_rows(ui: &LocalScope) -> Log<u32> {
    let rows = Log::default();
    let shown = rows.clone();
    ui.on(move |row: &Number| shown.push(row.0)).unwrap();
    rows
}

/// A local async handler. Returns how many of its calls are under way, and the most that were.
fn count_calls(ui: &LocalScope) -> Rc<Cell<(usize, usize)>> {
    let calls = Rc::new(Cell::new((0, 0)));
    let counts = calls.clone();
    let handler = move |_: Ping| {
        let calls = counts.clone();
        calls.update(|(now, most)| (now + 1, usize::max(most, now + 1)));
        yield_now().map(move |()| calls.update(|(now, most)| (now - 1, most)))
    };
    ui.on_async(handler).unwrap();
    calls
}

#[test]
fn a_thread_can_await_a_mailbox_that_sends_more_to_its_scope_than_fits() {
    for has_idle_runner in [false, true] {
        let Rig { manager, heard, .. } = rig();
        let ui = manager.local_scope();
        let rows = collect_rows(&ui);
        loader(&manager, 2_000);
        // A UI toolkit does not poll its futures while one of its callbacks blocks.
        let _runner = has_idle_runner.then(|| Polled::pending(ui.run()));
        assert_eq!(block_on(manager.dispatch_async(Ping)).delivered(), 1);
        assert_eq!((rows.take(), ui.run_pending()), (vec![], 2_000));
        assert_eq!((rows.take(), heard.kinds()), (Vec::from_iter(0..2_000), vec![]));
    }
}

#[test]
fn a_thread_can_send_more_to_its_own_async_handler_than_max_tasks() {
    let Rig { manager, heard, .. } = rig_with(|it| it.max_tasks(8));
    let ui = manager.local_scope();
    let calls = count_calls(&ui);
    (0..20).for_each(|_| _ = block_on(manager.send(Ping)));
    ui.run_pending();
    assert_eq!((calls.get(), heard.kinds()), ((0, 20), vec![]));
}

#[test]
fn a_thread_that_runs_its_scope_while_it_sends_keeps_to_max_tasks() {
    let Rig { manager, heard, .. } = rig_with(|it| it.max_tasks(8));
    let ui = manager.local_scope();
    let calls = count_calls(&ui);
    let producer = async {
        for _ in 0..500 {
            manager.send(Ping).await;
        }
        manager.shutdown().await;
    };
    block_on(join(ui.run(), producer));
    assert_eq!((calls.get(), heard.kinds()), ((0, 8), vec![]));
}

#[test]
fn a_scope_that_runs_beside_the_wait_takes_more_than_the_reserve_holds() {
    let Rig { manager, heard, .. } = rig_with(|it| it.max_local_queue(2).max_reserve(2));
    let ui = manager.local_scope();
    let rows = collect_rows(&ui);
    loader(&manager, 500);
    let (run, load) = (ui.run(), manager.dispatch_async(Ping));
    pin_mut!(run, load);
    block_on(select(run, load));
    ui.run_pending();
    assert_eq!((rows.take(), heard.kinds()), (Vec::from_iter(0..500), vec![]));
}

#[test]
fn the_limit_counts_events_and_not_their_copies() {
    let Rig { manager, log, heard } = rig_with(|it| it.max_local_queue(2));
    let ui = manager.local_scope();
    (0..2_000).for_each(|_| _ = ui.on(log.handler::<Ping>("")).unwrap());
    let queued = on_another_thread(|| [(); 2].map(|()| manager.dispatch(Ping).queued()));
    assert_eq!((queued, heard.kinds()), ([2_000; 2], vec![]));
    assert_eq!(on_another_thread(|| manager.dispatch(Ping).queued()), 0);
    assert_eq!((ui.run_pending(), log.take().len()), (4_000, 4_000));
}

#[test]
fn a_modal_handler_leaves_its_own_copies_in_the_queue() {
    struct Dialog(std::rc::Weak<LocalScope>, Log);
    #[listener(local)]
    impl Dialog {
        #[register]
        fn on(&mut self, number: &Number) {
            self.1.push(format!("open {}", number.0));
            self.0.upgrade().unwrap().run_pending();
            self.1.push(format!("close {}", number.0));
        }
    }
    let Rig { manager, log, heard } = rig();
    let ui = Rc::new(manager.local_scope());
    ui.register(Dialog(Rc::downgrade(&ui), log.clone())).unwrap();
    ui.on(log.handler::<Ping>("redraw")).unwrap();
    on_another_thread(|| {
        _ = [1, 2].map(|n| manager.dispatch(Number(n)));
        manager.dispatch(Ping)
    });
    ui.run_pending();
    assert_eq!(log.take(), ["open 1", "redraw", "close 1", "open 2", "close 2"]);
    assert_eq!(heard.kinds(), []);
}

#[test]
fn the_copies_that_an_unregistered_listener_leaves_are_logged() {
    let manager = rig().manager;
    let ui = manager.local_scope();
    let label = ui.on_with(named("label"), |_: &Ping| {}).unwrap();
    on_another_thread(|| [(); 3].map(|()| manager.dispatch(Ping)));
    assert_mentions(logged(|| _ = label.unregister()).concat(), &["WARN", "3 events", "`label`"]);
}

#[test]
fn a_thread_that_blocks_is_refused_at_the_end_of_the_reserve_even_if_it_once_polled_its_scope() {
    let (Rig { manager, heard, .. }, executor) =
        Manual::rig(|it| it.max_local_queue(2).max_reserve(3));
    let ui = manager.local_scope();
    let rows = collect_rows(&ui);
    loader(&manager, 10);
    for _ in 0..2 {
        let mut load = Polled::pending(manager.dispatch_async(Ping));
        let mut loader = executor.0.take().remove(0);
        // This stands for a frame loop that runs beside the wait.
        while (ui.run_pending(), on_another_thread(|| poll_once(&mut loader))).1.is_pending() {}
        assert!(load.run().is_some());
        ui.run_pending();
        assert_eq!((rows.take().len(), heard.kinds()), (10, vec![]));
    }
    // The mailbox pauses after the first of these. The thread waits for it, so it must go on.
    let mut loader = None;
    for _ in 0..2 {
        let mut load = Polled::pending(manager.dispatch_async(Ping));
        let loader = loader.get_or_insert_with(|| executor.0.take().remove(0));
        on_another_thread(|| (0..100).any(|_| poll_once(loader).is_ready()));
        assert!(load.run().is_some());
    }
    let failures = heard.take();
    assert_eq!((ui.run_pending(), kinds(&failures)), (5, vec![FailureKind::Overloaded; 15]));
    assert_mentions(&failures[0], &["local scope", "`run()`"]);
}

#[test]
fn a_modal_handler_hears_the_event_that_ends_it_although_its_own_copies_fill_the_reserve() {
    struct Dialog(std::rc::Weak<LocalScope>, Rc<Cell<bool>>);
    #[listener(local)]
    impl Dialog {
        #[register]
        fn open(&mut self, _: &Parent) {
            let closes =
                (0..100).any(|_| (self.0.upgrade().unwrap().run_pending(), self.1.get()).1);
            assert!(closes);
        }
        #[register]
        fn progress(&mut self, _: &Number) {}
    }
    let Rig { manager, heard, .. } = rig_with(|it| it.max_local_queue(1).max_reserve(2));
    let (ui, is_closed) = (Rc::new(manager.local_scope()), Rc::new(Cell::new(false)));
    ui.register(Dialog(Rc::downgrade(&ui), is_closed.clone())).unwrap();
    ui.on(move |_: &Ping| is_closed.set(true)).unwrap();
    let _senders = on_another_thread(|| {
        manager.dispatch(Parent(0));
        let mut senders =
            Vec::from_iter((0..10).map(|n| manager.send(Number(n)).map(drop).boxed()));
        senders.push(manager.send(Ping).map(drop).boxed());
        senders.iter_mut().for_each(|sender| assert!(poll_once(sender).is_pending()));
        senders
    });
    ui.run_pending();
    assert_eq!(heard.kinds(), []);
}

#[test]
fn a_place_that_is_promised_to_a_local_future_does_not_hold_its_thread_up() {
    let (first, (second, executor)) = (rig(), Manual::rig(|it| it.max_tasks(1)));
    let (ui, to, log) = (first.manager.local_scope(), second.manager.clone(), second.log.clone());
    let pass_on = move |_: Ping| {
        let to = to.clone();
        async move { _ = to.send(Number(2)).await }
    };
    ui.on_async(pass_on).unwrap();
    let handler = move |Number(n): Number| (log.push(n.to_string()), yield_now()).1;
    second.manager.on_async(handler).unwrap();
    second.manager.dispatch(Number(1));
    first.manager.dispatch(Ping);
    run_beside(&executor, second.manager.send(Number(3)));
    ui.run_pending();
    assert_eq!((second.log.take().concat(), second.heard.kinds()), ("132".into(), vec![]));
}
