//! A sync dispatch allocates nothing once its route is built.

use std::alloc::System;
use std::sync::Arc;

use kevent_api::prelude::*;
use kevent_tests::*;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static HEAP: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

struct Varied(u32);

#[listener]
impl Varied {
    #[register]
    fn injected(
        _: &Parent,
        _log: &Log,
        _logger: &Logger,
        _is_sticky: bool,
        manager: &dyn EventManager,
    ) {
        manager.dispatch(Number(1));
    }

    #[register(exclusive, filter = |child| child.0.0 == 0)]
    fn locked(&mut self, _: &mut Child) {
        self.0 += 1;
    }

    #[register(ignore_cancelled)]
    fn polite(request: &Request) {
        assert!(<dyn Event>::view::<dyn Cancellable>(request).is_some());
    }
}

fn allocations(work: impl FnOnce()) -> usize {
    let region = Region::new(HEAP);
    work();
    region.change().allocations + region.change().reallocations
}

fn lending_and_aiming() {
    #[derive(Debug, Event)]
    struct Hit(#[event(target)] u32);

    let manager = rig().manager;
    let spawn = |id: u32| {
        let aimed = EventConfiguration::new().target(id);
        manager.on_with(aimed, |_: &Hit, hits: &mut u32| *hits += 1).unwrap()
    };
    let hit = |id| manager.dispatch_in((&mut 0_u32, "text"), Hit(id)).delivered();
    spawn(0);
    assert_eq!(hit(0), 1);
    assert_eq!(allocations(|| assert_eq!((0..100).map(hit).sum::<usize>(), 1)), 0);

    // Targets that have come and gone leave nothing, even if they were all there at once.
    let come_and_go = |targets: u32| {
        let entities: Vec<_> = (1..=targets).map(spawn).collect();
        (1..=targets).for_each(|id| assert_eq!(hit(id), 1));
        entities.iter().for_each(|entity| assert!(entity.unregister()));
    };
    // So do weak listeners, to whose targets nobody dispatches again.
    let vanish = |targets: u32| {
        let register = |id| {
            let owner = Arc::new(Drops::default().token());
            manager.register_with(Arc::downgrade(&owner), config().target(id)).unwrap();
            owner
        };
        drop(Vec::from_iter((1..=targets).map(register)));
        spawn(1).unregister();
    };
    come_and_go(100);
    vanish(100);
    let region = Region::new(HEAP);
    come_and_go(10_000);
    vanish(10_000);
    let change = region.change();
    assert!(change.bytes_allocated < change.bytes_deallocated + 1_024, "{change:?}");
}

/// A thread that empties a mailbox reuses the small copies for what it sends there itself.
fn mailing() {
    #[derive(Clone, Debug, Event)]
    struct Large([u8; 129]);

    let (Rig { manager, .. }, executor) = Manual::rig(|it| it);
    let queued = || config().mailbox(1_000);
    manager.on_with(queued(), |_: &Number| {}).unwrap();
    manager.on_with(queued(), |large: &Large| assert_eq!(large.0[128], 7)).unwrap();
    let burst = |letters, send: &dyn Fn() -> usize| {
        allocations(|| {
            (0..letters).for_each(|_| assert_eq!(send(), 1));
            assert_eq!(executor.finish(), 1);
        })
    };
    let small = || manager.dispatch(Number(1)).queued();
    let large = || manager.dispatch(Large([7; 129])).queued();
    burst(100, &small);
    assert_eq!(burst(100, &small), burst(1, &small));
    burst(100, &large);
    assert_eq!(burst(100, &large), burst(1, &large) + 99);

    // A thread keeps a few copies, however many it has seen.
    let region = Region::new(HEAP);
    burst(1_000, &small);
    let change = region.change();
    assert!(change.allocations < change.deallocations + 140, "{change:?}");
}

fn main() {
    #[derive(Debug, Dispatchable)]
    struct Unheard;
    #[derive(Debug, Dispatchable)]
    struct Mourned;

    let (manager, weak) = (rig().manager, Arc::new(Drops::default().token()));
    manager.register(Varied(0)).unwrap();
    manager.register(Arc::downgrade(&weak)).unwrap();
    manager.on(|_: &DeadEvent<Mourned>| {}).unwrap();
    let nested = manager.clone();
    manager
        .on(move |number: &Number| _ = (number.0 > 0).then(|| nested.dispatch(Number(0))))
        .unwrap();
    let (erased, mut emitter): (&dyn EventManager, _) = (&manager, manager.emitter());
    let mut dispatch_all = || {
        assert_eq!(manager.dispatch(Child(Parent(0))).delivered(), 2);
        assert_eq!(erased.dispatch(Request::default()).delivered(), 1);
        assert_eq!(emitter.dispatch(Number(0)).delivered() + manager.dispatch(Ping).delivered(), 2);
        assert!(manager.dispatch(Unheard).is_dead() && manager.dispatch(Mourned).is_dead());
    };
    assert!(allocations(&mut dispatch_all) > 0, "building the routes should be counted");
    assert_eq!(allocations(|| (0..100).for_each(|_| dispatch_all())), 0);

    // A post allocates its parcel, and nothing else.
    let posts = manager.clone();
    manager.on(move |_: &DeadEvent<Unheard>| posts.post(Number(0))).unwrap();
    dispatch_all();
    assert_eq!(allocations(&mut dispatch_all), 1);

    // A change for one type leaves the routes of the others alone.
    #[derive(Debug, Dispatchable)]
    struct Unrelated;
    manager.on(|_: &Unrelated| {}).unwrap().unregister();
    assert_eq!(allocations(&mut dispatch_all), 1);
    lending_and_aiming();
    mailing();
    println!("allocations: 1 passed, 0 failed");
}
