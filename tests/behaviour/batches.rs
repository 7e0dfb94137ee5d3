//! Options and locks act the same however handlers are grouped on their route.

use std::any::Any;
use std::panic::{AssertUnwindSafe, Location, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, Weak};

use kevent_api::backend::{self, Batch, Call, EventType, Handler, Progress, Submission, Ticket};

use crate::prelude::*;

/// Its flag is its parent's.
#[derive(Clone, Debug, Default, Event)]
struct Inherits(#[event(parent)] Request);

/// Its parent has no flag.
#[derive(Debug, Event)]
struct Adds(#[event(parent)] Parent, #[event(cancelled)] bool);

/// Its parent has a flag too, which only a generic type gets away with.
#[derive(Debug, Event)]
struct Shadows<T: ?Sized>(#[event(parent)] Request, #[event(cancelled)] bool, T);

#[derive(Debug, Event)]
struct Wraps<E>(#[event(parent)] E);

/// Can be cancelled through a `&`.
#[derive(Debug, Default, Event)]
struct ByHand(AtomicBool);

impl Cancellable for ByHand {
    fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::SeqCst)
    }

    fn set_cancelled(&mut self, cancelled: bool) {
        *self.0.get_mut() = cancelled;
    }
}

/// Three polite handlers of `V` before the event is cancelled and three after, in every way.
fn assert_passed_over<V: kevent_api::View + ?Sized, E: Event>(event: impl Fn() -> E) {
    let (manager, polite) = (DefaultEventManager::new(), config().ignore_cancelled(true));
    let register = || (0..3).for_each(|_| _ = manager.on_with(polite.clone(), |_: &mut V| {}));
    register();
    manager.on(|event: &mut dyn Cancellable| event.set_cancelled(true)).unwrap();
    register();
    let mut emitter = manager.emitter();
    let ways = [
        manager.dispatch(event()),
        emitter.dispatch(event()),
        block_on(manager.dispatch_async(event())),
    ];
    assert_eq!(ways.map(|it| it.delivered()), [4; 3], "{}", std::any::type_name::<(&V, E)>());
}

#[test]
fn ignore_cancelled_reads_the_whole_events_flag_through_any_view() {
    assert_passed_over::<Request, _>(Request::default);
    assert_passed_over::<Request, _>(Inherits::default);
    assert_passed_over::<Inherits, _>(Inherits::default);
    assert_passed_over::<dyn Event, _>(Inherits::default);
    assert_passed_over::<Parent, _>(|| Adds(Parent(0), false));
    assert_passed_over::<Request, _>(|| Shadows(Request::default(), false, 0));
    assert_passed_over::<Shadows<dyn Any>, _>(|| Shadows(Request::default(), false, 0));
    assert_passed_over::<Request, _>(|| Wraps(Inherits::default()));
    assert_passed_over::<Wraps<Request>, _>(|| Wraps(Request::default()));
    assert_passed_over::<ByHand, _>(ByHand::default);

    // A flag that is not the whole event's cancels nothing.
    let manager = DefaultEventManager::new();
    (0..2).for_each(|_| _ = manager.on_with(config().ignore_cancelled(true), |_: &Request| {}));
    assert_eq!(manager.dispatch(Shadows(Request { cancelled: true }, false, 0)).delivered(), 2);
}

#[test]
fn it_is_read_anew_for_each_handler_whatever_its_neighbours_are() {
    let (manager, polite) = (DefaultEventManager::new(), config().ignore_cancelled(true));
    let erased = || Submission::from_fn::<ByHand>(polite.clone(), |_, _| Ok(())).unwrap();
    manager.attach(erased()).unwrap();
    manager
        .on_with(polite.clone(), |event: &ByHand| event.0.store(true, Ordering::SeqCst))
        .unwrap();
    manager.on_with(polite.clone(), |_: &ByHand| {}).unwrap();
    manager.attach(erased()).unwrap();
    let mut emitter = manager.emitter();
    let ways = [(); 3].map(|()| emitter.dispatch(ByHand::default()).delivered());
    assert_eq!((ways, manager.dispatch(ByHand::default()).delivered()), ([2; 3], 2));
}

struct Counter(u32);

#[listener]
impl Counter {
    #[register]
    fn count(&mut self, number: &Number, manager: &dyn EventManager) -> Result<(), &'static str> {
        self.0 += 1;
        match number.0 {
            1 => _ = manager.dispatch(Ping),
            2 => quiet_panic("under the lock"),
            3 => return Err("under the lock"),
            _ => {}
        }
        Ok(())
    }
}

#[test]
fn a_call_that_has_to_wait_is_filtered_and_counted_once_and_the_rest_follow() {
    let Rig { manager, log, .. } = rig();
    let (asked, (arrived, is_waiting)) = (log.clone(), mpsc::channel());
    let filter = move |_: &Number| (asked.push("filter"), arrived.send(())).1.is_ok();
    manager.on(log.handler::<dyn Event>("before")).unwrap();
    let counter = manager.register_with(Counter(0), config().filter(filter)).unwrap();
    manager.on(log.handler::<Number>("after")).unwrap();
    let delivered = thread::scope(|threads| {
        let waiter = counter.with(|_| {
            let waiter = threads.spawn(|| manager.dispatch(Number(0)).delivered());
            is_waiting.recv().unwrap();
            waiter
        });
        waiter.unwrap().join().unwrap()
    });
    assert_eq!((delivered, log.take().join(" ")), (3, "before filter after".into()));
}

#[test]
fn however_a_locked_call_ends_those_who_wait_get_their_turn() {
    let manager = rig_with(|builder| builder.invoker(DirectInvoker)).manager;
    let counter = manager.register(Counter(0)).unwrap();
    manager.on(|_: &Ping| thread::yield_now()).unwrap();
    let work = || {
        (0..2_000)
            .for_each(|n| _ = catch_unwind(AssertUnwindSafe(|| manager.dispatch(Number(n % 4)))))
    };
    thread::scope(|threads| (0..4).for_each(|_| _ = threads.spawn(work)));
    assert_eq!(counter.with(|counter| counter.0), Some(8_000));
}

#[test]
fn a_filter_that_panics_is_no_delivery() {
    let manager = rig().manager;
    manager.on_with(config().filter(|_: &Ping| quiet_panic("filter")), |_: &Ping| {}).unwrap();
    manager.on(|_: &Ping| {}).unwrap();
    let dispatched = manager.dispatch(Ping);
    assert_eq!((dispatched.delivered(), dispatched.failures().len()), (1, 1));
}

#[test]
fn an_invoker_runs_under_the_listeners_lock_and_may_retry_on_another_thread() {
    struct Twice(Log<Registration<Counter>>);
    impl ListenerInvoker for Twice {
        fn invoke(&self, call: &mut Invocation<'_>) -> HandlerResult {
            assert!(self.0.take().iter().all(|own| own.with(|_| ()).is_none()));
            let shared = &*call;
            assert_eq!(on_another_thread(|| shared.name().to_owned()), "Counter::count");
            call.proceed().and(on_another_thread(|| call.proceed()))
        }
    }

    let own = Log::default();
    let manager = rig_with(|builder| builder.invoker(Twice(own.clone()))).manager;
    let counter = manager.register(Counter(0)).unwrap();
    own.push(counter.clone());
    assert!(manager.dispatch(Number(0)).into_result().is_ok());
    assert_eq!(counter.with(|counter| counter.0), Some(2));
}

struct Steps(Latch);

#[listener]
impl Steps {
    #[register]
    async fn fails(_: &Request) -> Result<(), &'static str> {
        Err("first")
    }

    #[register]
    async fn waits(&self, request: &mut Request) {
        self.0.wait().await;
        request.cancelled = true;
    }

    #[register(ignore_cancelled)]
    async fn polite(_: &Request) {}

    #[register(filter = |request| request.cancelled)]
    async fn panics(_: &Request) {
        yield_now().await;
        quiet_panic("late")
    }

    #[register]
    async fn stalls(_: &Request, log: &Log) {
        log.push("stalls");
        std::future::pending::<()>().await;
    }

    #[register]
    async fn lost(_: &Request, log: &Log) {
        log.push("lost");
    }
}

#[test]
fn awaited_handlers_go_on_after_each_failure_and_a_deadline_names_the_right_one() {
    let (Rig { manager, log, .. }, latch) = (rig(), Latch::default());
    manager.register(Steps(latch.clone())).unwrap();
    let mut dispatch = Polled::pending(manager.dispatch_async(Request::default()));
    latch.open();
    assert!(dispatch.run().is_none());
    let unfinished = block_on(manager.shutdown_until(async {})).unwrap_err();
    assert!(unfinished.handlers().eq(["Steps::stalls"]));

    let dispatched = dispatch.run().unwrap();
    let failed: Vec<_> = dispatched.failures().iter().map(Failure::handler).collect();
    assert_eq!(
        (dispatched.delivered(), &failed[..]),
        (4, &["Steps::fails", "Steps::panics", ""][..])
    );
    assert_eq!(log.take(), ["stalls"]);
}

/// Keeps what is submitted, as a manager of one's own would.
#[derive(Default)]
struct Collector(Mutex<Vec<Handler>>);

impl Registrar for Collector {
    fn providers(&self) -> &[backend::Provider] {
        &[]
    }

    fn attach(&self, submission: Submission) -> Result<Weak<dyn Ticket>, RegisterError> {
        self.0.lock().unwrap().extend_from_slice(submission.handlers());
        Err(RegisterError::Closed)
    }

    fn find(&self, _: backend::Identity) -> Option<Arc<dyn Ticket>> {
        None
    }

    fn is_closed(&self) -> bool {
        false
    }
}

#[test]
fn a_plain_batch_applies_no_option_and_fails_a_call_that_it_cannot_make() {
    let (collector, owner) = (Collector::default(), Arc::new(Drops::default().token()));
    _ = collector.on_with(config().filter(|_: &Ping| false), |_: &Ping| {});
    _ = collector.register(Arc::downgrade(&owner));
    _ = collector.on(|_: &Ping| {});
    drop(owner);
    let handlers = collector.0.into_inner().unwrap();
    let batch =
        Batch::new(&EventType::of::<Ping>().views()[0], &handlers.iter().collect::<Vec<_>>());
    let (batch, call, mut progress) =
        (batch.unwrap(), Call::new(Location::caller()), Progress::default());
    let error = batch.run(&mut Ping, &call, &mut progress).unwrap_err();
    assert_eq!((error.kind(), progress.current()), (FailureKind::Closed, 1));
    assert_eq!((batch.run(&mut Ping, &call, &mut progress).is_ok(), progress.called()), (true, 3));
}

#[test]
fn a_handler_that_is_removed_while_its_filter_runs_is_not_called() {
    struct Plain;
    struct Gated;
    struct Async;

    #[listener]
    impl Plain {
        #[register]
        fn on(&self, _: &Ping) {}
    }

    #[listener]
    impl Gated {
        #[register(exclusive)]
        fn on(&self, _: &Ping) {}
    }

    #[listener]
    impl Async {
        #[register]
        async fn on(&self, _: &Ping) {}
    }

    fn delivered<L>(listener: impl kevent_api::IntoListener<L>) -> usize {
        let (manager, own) = (rig().manager, Log::<RegistrationGuard>::default());
        let guards = own.clone();
        let removes = config().filter(move |_: &Ping| guards.take().len() == 1);
        own.push(manager.register_with(listener, removes).unwrap().guard());
        let delivered = block_on(manager.dispatch_async(Ping)).delivered();
        assert!(own.take().is_empty());
        delivered
    }

    assert_eq!([delivered(Plain), delivered(Gated), delivered(Async)], [0; 3]);
}
