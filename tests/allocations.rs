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
    println!("allocations: 1 passed, 0 failed");
}
