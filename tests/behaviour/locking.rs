//! Listeners with `&mut self` handlers.

use std::cell::Cell;

use crate::prelude::*;

/// A `Cell` is not `Sync`, which a locked listener need not be.
#[derive(Default)]
struct Counter(Cell<u32>);

#[listener]
impl Counter {
    #[register]
    fn count(&mut self, _: &Ping) {
        let before = self.0.get();
        thread::yield_now();
        self.0.set(before + 1);
    }

    #[register]
    fn act(&self, number: &Number, manager: &dyn EventManager) {
        match number.0 {
            0 => _ = manager.dispatch(Ping),
            1 => manager.post(Ping),
            2 => _ = manager.dispatch(Parent(0)),
            _ => quiet_panic("under the lock"),
        }
    }

    #[register]
    fn without_receiver(_: &Parent, log: &Log) {
        log.push("no lock");
    }
}

#[test]
fn other_threads_wait_and_no_event_is_dropped() {
    let Rig { manager, heard, .. } = rig();
    let counter = manager.register(Counter::default()).unwrap();
    let work = || {
        (0..500).for_each(|_| {
            assert!(manager.dispatch(Ping).delivered() == 1 && counter.with(|_| ()).is_some())
        })
    };
    thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(work)));
    assert_eq!((counter.with(|counter| counter.0.get()), heard.kinds()), (Some(2_000), vec![]));
}

#[test]
fn re_entry_fails_and_points_to_post() {
    let Rig { manager, heard, .. } = rig();
    let counter = manager.register(Counter::default()).unwrap();
    manager.dispatch(Number(0));
    let failures = heard.take();
    assert_eq!(kinds(&failures), [FailureKind::Reentrant]);
    assert_mentions(&failures[0], &["Counter::count", "`&mut self`", "`post`"]);

    manager.dispatch(Number(1));
    assert_eq!((counter.with(|counter| counter.0.get()), heard.kinds()), (Some(1), vec![]));
    assert_eq!(counter.with(|_| counter.with(|_| ())), Some(None));
}

#[test]
fn a_handler_without_a_receiver_takes_no_lock() {
    let Rig { manager, log, .. } = rig();
    manager.register(Counter::default()).unwrap();
    manager.dispatch(Number(2));
    assert_eq!(log.take(), ["no lock"]);
}

#[test]
fn a_panic_does_not_poison_the_listener() {
    let manager = rig().manager;
    let counter = manager.register(Counter::default()).unwrap();
    assert_eq!(kinds(manager.dispatch(Number(3)).failures()), [FailureKind::Panic]);
    on_another_thread(|| manager.dispatch(Ping));
    assert_eq!(counter.with(|counter| counter.0.get()), Some(1));
}

#[test]
fn a_refused_call_does_not_use_up_once() {
    let manager = rig().manager;
    let counter = manager.register_with(Counter::default(), config().once(true)).unwrap();
    manager.dispatch(Number(0));
    manager.dispatch(Ping);
    assert_eq!(counter.with(|counter| counter.0.get()), Some(1));
}

#[test]
fn a_cycle_between_threads_and_managers_fails_one_call() {
    struct Side(DefaultEventManager, Arc<Barrier>);
    #[listener]
    impl Side {
        #[register]
        fn cross(&mut self, _: &Ping, log: &Log) {
            self.1.wait();
            log.push(format!("{:?}", kinds(self.0.dispatch(Number(0)).failures())));
        }

        #[register]
        fn visited(&mut self, _: &Number) {}
    }

    let (rigs, all_are_locked) = ([rig(), rig(), rig()], Arc::new(Barrier::new(3)));
    for (index, rig) in rigs.iter().enumerate() {
        rig.manager
            .register(Side(rigs[(index + 1) % 3].manager.clone(), all_are_locked.clone()))
            .unwrap();
    }
    thread::scope(|scope| {
        rigs.iter().for_each(|rig| _ = scope.spawn(|| rig.manager.dispatch(Ping)))
    });
    let mut outcomes: Vec<_> = rigs.iter().flat_map(|rig| rig.log.take()).collect();
    outcomes.sort();
    assert_eq!(outcomes, ["[Reentrant]", "[]", "[]"]);
}

#[test]
fn listeners_with_only_shared_handlers_run_side_by_side() {
    struct Meeting(Barrier);
    #[listener]
    impl Meeting {
        #[register]
        fn meet(&self, _: &Ping, log: &Log) {
            log.push(self.0.wait().is_leader().to_string());
        }
    }

    let Rig { manager, log, .. } = rig();
    manager.register(Meeting(Barrier::new(2))).unwrap();
    thread::scope(|scope| (0..2).for_each(|_| _ = scope.spawn(|| manager.dispatch(Ping))));
    assert_eq!(log.take().len(), 2);
}
