//! Back-pressure slows producers down, and destroys no work that the manager has accepted.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures::FutureExt;
use futures::task::LocalSpawnExt;

use crate::prelude::*;

#[derive(Clone, Debug, Event)]
struct Order;
#[derive(Clone, Debug, Event)]
struct Charge;
#[derive(Clone, Debug, Event)]
struct Paid;

#[derive(Default)]
struct Orders {
    paid: usize,
}

#[listener(mailbox)]
impl Orders {
    #[register]
    async fn order(&mut self, _: &Order, manager: &dyn EventManager) {
        manager.send(Charge).await;
    }

    #[register]
    fn paid(&mut self, _: &Paid) {
        self.paid += 1;
    }
}

struct Payments {
    answers_with_send: bool,
}

#[listener(mailbox)]
impl Payments {
    #[register]
    async fn charge(&mut self, _: &Charge, manager: &dyn EventManager) {
        if self.answers_with_send {
            manager.send(Paid).await
        } else {
            manager.dispatch(Paid)
        };
    }
}

async fn produce<E: Event + Clone>(manager: &dyn EventManager, event: E, times: usize) {
    for _ in 0..times {
        manager.send(event.clone()).await;
    }
}

/// Counts the events of one type, in an async handler that suspends.
fn count<E: Event + Clone>(manager: &DefaultEventManager) -> Arc<AtomicUsize> {
    let count = Arc::<AtomicUsize>::default();
    let counts = count.clone();
    let handler = move |_: E| {
        let count = counts.clone();
        yield_now().map(move |()| _ = count.fetch_add(1, SeqCst))
    };
    manager.on_async(handler).unwrap();
    count
}

/// Answers each `E` by sending `reply`, `times` times.
fn relay<E: Event + Clone, R: Event + Clone>(
    manager: &DefaultEventManager,
    config: EventConfiguration,
    (reply, times): (R, usize),
) -> Registration<impl Sized + use<E, R>> {
    let own = manager.downgrade();
    let handler = move |_: E| {
        let (manager, reply) = (own.upgrade().unwrap(), reply.clone());
        async move { yield_now().then(|()| produce(&*manager, reply, times)).await }
    };
    manager.on_async_with(config, handler).unwrap()
}

#[test]
fn two_mailboxes_that_answer_each_other_lose_nothing() {
    for answers_with_send in [true, false] {
        let Rig { manager, heard, .. } = rig();
        manager.register(Orders::default()).unwrap();
        manager.register(Payments { answers_with_send }).unwrap();
        let paid = count::<Paid>(&manager);
        block_on(produce(&manager, Order, 10_000));
        assert!(block_on(manager.shutdown_until(std::future::pending::<()>())).is_ok());
        assert_eq!((paid.load(SeqCst), heard.kinds()), (10_000, vec![]));
    }
}

#[test]
fn a_ring_that_is_fed_through_send_stays_near_its_limits() {
    for answers_with_send in [true, false] {
        // An answer would be refused if the queues grew any further than this.
        let (Rig { manager, heard, .. }, executor) = Manual::rig(|it| it.max_reserve(2_048));
        let orders = manager.register(Orders::default()).unwrap();
        manager.register(Payments { answers_with_send }).unwrap();
        run_beside(&executor, produce(&manager, Order, 30_000));
        assert_eq!((orders.with(|it| it.paid), heard.kinds()), (Some(30_000), vec![]));
    }
}

#[test]
fn the_posts_of_a_mailbox_to_itself_all_arrive() {
    #[derive(Clone, Debug, Event)]
    struct Hit;
    #[derive(Clone, Debug, Event)]
    struct Died;
    struct Health(usize);
    #[listener(mailbox)]
    impl Health {
        #[register]
        fn hit(&mut self, _: &Hit, manager: &dyn EventManager) {
            manager.post(Died);
        }
        #[register]
        fn died(&mut self, _: &Died) {
            self.0 += 1;
        }
    }
    let (Rig { manager, heard, .. }, executor) = Manual::rig(|it| it.max_reserve(1_024));
    let health = manager.register(Health(0)).unwrap();
    run_beside(&executor, produce(&manager, Hit, 10_000));
    assert_eq!((health.with(|it| it.0), heard.kinds()), (Some(10_000), vec![]));
}

#[test]
fn a_pipeline_whose_first_stage_fills_the_tasks_loses_nothing() {
    for (max_tasks, events) in [(65_536, 100_000), (4, 5_000)] {
        let (Rig { manager, heard, .. }, executor) = Manual::rig(|it| it.max_tasks(max_tasks));
        relay::<Order, _>(&manager, config(), (Charge, 1));
        relay::<Charge, _>(&manager, config().mailbox(8), (Paid, 1));
        let paid = count::<Paid>(&manager);
        let mut pool = futures::executor::LocalPool::new();
        let mut producer =
            Polled::new(produce(&manager, Order, events).then(|()| manager.shutdown()));
        while producer.run().is_none() {
            executor
                .0
                .take()
                .into_iter()
                .for_each(|task| pool.spawner().spawn_local(task).unwrap());
            pool.run_until_stalled();
        }
        assert_eq!((paid.load(SeqCst), heard.kinds()), (events, vec![]));
    }
}

#[test]
fn a_mailbox_that_dispatches_to_a_slow_one_slows_its_own_producer_down() {
    let (Rig { manager, heard, log }, executor) = Manual::rig(|it| it.max_reserve(8));
    let own = manager.downgrade();
    let forward = move |_: &Order| _ = own.upgrade().unwrap().dispatch(Charge);
    manager.on_with(config().mailbox(4), forward).unwrap();
    let logs = log.clone();
    let slow = move |_: Charge| {
        let log = logs.clone();
        yield_now().then(|()| yield_now()).map(move |()| log.push(""))
    };
    manager.on_async_with(config().mailbox(4), slow).unwrap();
    run_beside(&executor, produce(&manager, Order, 1_000));
    assert_eq!((log.take().len(), heard.kinds()), (1_000, vec![]));
}

#[test]
fn a_producer_gets_into_a_mailbox_that_keeps_itself_beyond_its_limit() {
    struct Busy {
        has_stopped: bool,
    }
    #[listener(mailbox = 2)]
    impl Busy {
        #[register]
        fn start(&mut self, _: &Order, manager: &dyn EventManager) {
            (0..10).for_each(|_| manager.post(Charge));
        }
        #[register]
        fn go_round(&mut self, _: &Charge, manager: &dyn EventManager) {
            if !self.has_stopped {
                manager.post(Charge);
            }
        }
        #[register]
        fn stop(&mut self, _: &Paid) {
            self.has_stopped = true;
        }
    }
    let (Rig { manager, heard, .. }, executor) = Manual::rig(|it| it);
    let busy = manager.register(Busy { has_stopped: false }).unwrap();
    manager.dispatch(Order);
    let mut task = Polled::new(executor.0.take().remove(0));
    assert!(task.step().is_pending());
    assert_eq!(busy.queued(), 10);

    // A plain dispatch from outside never uses the reserve.
    assert_eq!(kinds(manager.dispatch(Paid).failures()), [FailureKind::Overloaded]);
    let mut producer = Polled::pending(manager.send(Paid));
    assert!(task.step().is_ready());
    assert_eq!((producer.run().unwrap().queued(), heard.take().len()), (1, 1));
}

#[test]
fn a_handler_that_floods_its_own_mailbox_is_stopped_at_the_end_of_the_reserve() {
    for (max_reserve, places) in [(None, 65_536 + 2), (Some(5), 5 + 2)] {
        let (Rig { manager, heard, log }, executor) =
            Manual::rig(|it| max_reserve.into_iter().fold(it, EventManagerBuilder::max_reserve));
        struct Flood;
        #[listener(mailbox = 2)]
        impl Flood {
            #[register]
            async fn flood(&mut self, _: &Order, manager: &dyn EventManager) {
                while manager.send(Charge).await.failures().is_empty() {}
            }
            #[register]
            fn count(&mut self, _: &Charge, log: &Log) {
                log.push("");
            }
        }
        manager.register(Flood).unwrap();
        run_beside(&executor, manager.send(Order));
        let failures = heard.take();
        assert_eq!((log.take().len(), kinds(&failures)), (places, vec![FailureKind::Overloaded]));
        assert_mentions(&failures[0], &["reserve", "without end", "max_reserve"]);
    }
}

#[test]
fn a_ring_across_managers_loses_nothing() {
    let (first, executor) = Manual::rig(|it| it.max_reserve(8));
    let tasks = executor.0.clone();
    let second = rig_with(|it| it.max_reserve(8).spawner(move |task| tasks.push(task)));
    let (there, back) = (second.manager.downgrade(), first.manager.downgrade());
    let pass_on = move |Number(hops): Number, to: &kevent_api::WeakManager| {
        let to = to.upgrade().unwrap();
        async move { _ = to.send(Number(hops + 1)).await }
    };
    let log = first.log.clone();
    let start_or_end = move |number: Number| {
        let next = (number.0 < 4).then(|| pass_on(number, &there));
        next.is_none().then(|| log.push(""));
        futures::future::OptionFuture::from(next).map(drop)
    };
    first.manager.on_async_with(config().mailbox(1), start_or_end).unwrap();
    second.manager.on_async_with(config().mailbox(1), move |it| pass_on(it, &back)).unwrap();
    run_beside(&executor, produce(&first.manager, Number(0), 500));
    assert_eq!(
        (first.log.take().len(), first.heard.kinds(), second.heard.kinds()),
        (500, vec![], vec![])
    );
}

/// A mailbox that needs several polls for each `Charge`. Returns how many it has handled.
fn slow_mailbox(manager: &DefaultEventManager) -> Arc<AtomicUsize> {
    let count = Arc::<AtomicUsize>::default();
    let counts = count.clone();
    let handler = move |_: Charge| {
        let count = counts.clone();
        yield_now().then(|()| yield_now()).map(move |()| _ = count.fetch_add(1, SeqCst))
    };
    manager.on_async_with(config().mailbox(4), handler).unwrap();
    count
}

#[test]
fn mailboxes_that_hold_more_than_the_reserve_of_the_next_one_can_take_pause() {
    for (mailboxes, charges_per_order) in [(1, 10), (10, 1)] {
        let (Rig { manager, heard, .. }, executor) = Manual::rig(|it| it.max_reserve(64));
        for _ in 0..mailboxes {
            let own = manager.downgrade();
            let fan_out = move |_: &Order| {
                (0..charges_per_order).for_each(|_| _ = own.upgrade().unwrap().dispatch(Charge));
            };
            manager.on_with(config().mailbox(100), fan_out).unwrap();
        }
        let charged = slow_mailbox(&manager);
        run_beside(&executor, produce(&manager, Order, 300));
        assert_eq!((charged.load(SeqCst), heard.kinds()), (3_000, vec![]));
    }
}

#[test]
fn an_event_in_the_reserve_does_not_overtake_sticky_replays() {
    struct Display;
    #[listener(mailbox = 1)]
    impl Display {
        #[register]
        fn open(&mut self, _: &Ping) {}
        #[register]
        fn show(&mut self, price: &Number, log: &Log) {
            log.push(price.0.to_string());
        }
    }
    let (Rig { manager, log, heard }, executor) = Manual::rig(|it| it);
    manager.dispatch_with(Ping, sticky());
    manager.dispatch_with(Number(10), sticky());
    let own = manager.downgrade();
    let raise = move |_: &Order| _ = own.upgrade().unwrap().dispatch_with(Number(20), sticky());
    manager.on_with(config().mailbox(1), raise).unwrap();
    manager.dispatch(Order);
    manager.register(Display).unwrap();
    executor.finish();
    assert_eq!((log.take().join(" "), heard.kinds()), ("10 20".into(), vec![]));
}
