//! Bytes on the heap. A program of its own, because counting allocations slows them down.

use std::alloc::System;
use std::hint::black_box;

use kevent_api::prelude::*;
use kevent_manager::DefaultEventManager;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static HEAP: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

#[derive(Clone, Debug, Event)]
struct Tick(u64);

#[derive(Debug, Event)]
struct Hit(#[event(target)] u64);

struct Entity;

#[listener]
impl Entity {
    #[register]
    fn on(&mut self, _: &Hit) {}
}

struct Slow;

#[listener(mailbox = 64)]
impl Slow {
    #[register]
    async fn on(&mut self, _: &Tick) {
        tokio::task::yield_now().await;
    }
}

struct Plain;

#[listener]
impl Plain {
    #[register]
    fn on(&self, tick: &Tick) {
        black_box(tick.0);
    }
}

#[derive(Clone, Debug, Event)]
struct Charge;

#[derive(Clone, Debug, Event)]
struct Paid;

/// With [`Payments`] it forms a ring.
struct Orders {
    paid: usize,
}

#[listener(mailbox)]
impl Orders {
    #[register]
    async fn order(&mut self, _: &Tick, manager: &dyn EventManager) {
        manager.send(Charge).await;
    }

    #[register]
    fn paid(&mut self, _: &Paid) {
        self.paid += 1;
    }
}

struct Payments;

#[listener(mailbox)]
impl Payments {
    #[register]
    async fn charge(&mut self, _: &Charge, manager: &dyn EventManager) {
        manager.send(Paid).await;
    }
}

/// How much more is in use after `work`.
fn growth(work: impl FnOnce()) -> isize {
    let in_use = || {
        HEAP.stats().bytes_allocated.cast_signed() - HEAP.stats().bytes_deallocated.cast_signed()
    };
    let before = in_use();
    work();
    in_use() - before
}

/// Each of 100,000 mailboxes that have been used and are idle, and the most that a flood adds
/// after its first tenth.
fn mailboxes() -> [isize; 2] {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let manager = DefaultEventManager::new();
    let idle = growth(|| {
        (0..100_000).for_each(|_| _ = manager.register(Slow).unwrap());
        assert_eq!(runtime.block_on(manager.dispatch_async(Tick(0))).delivered(), 100_000);
    });

    let manager = DefaultEventManager::new();
    manager.register(Slow).unwrap();
    let flood = || {
        runtime.block_on(async {
            for n in 0..1_000_000 {
                assert_eq!(manager.send(Tick(n)).await.queued(), 1);
            }
        });
    };
    flood();
    let totals = (1..10).scan(0, |total, _| (*total += growth(flood), Some(*total)).1);
    let most = totals.max().unwrap();
    runtime.block_on(manager.shutdown());
    [idle / 100_000, most]
}

/// The most that is in use during the first 100,000 orders through a ring, and during 1,000,000.
fn ring() -> [isize; 2] {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let manager = DefaultEventManager::new();
    let orders = manager.register(Orders { paid: 0 }).unwrap();
    let payments = manager.register(Payments).unwrap();
    let (mut in_use, mut most) = (0, [0; 2]);
    for hundreds in 0..10_000 {
        let order = |n| assert_eq!(runtime.block_on(manager.send(Tick(n))).queued(), 1);
        in_use += growth(|| (0..100).for_each(order));
        most = [if hundreds < 1_000 { in_use.max(most[0]) } else { most[0] }, in_use.max(most[1])];
    }
    while orders.with(|orders| orders.paid) != Some(1_000_000) {
        runtime.block_on(tokio::task::yield_now());
    }
    assert_eq!(orders.queued() + payments.queued(), 0);
    most
}

/// What stays when 200,000 listeners of a sticky event have come and gone.
fn sticky_listeners() -> isize {
    let manager = DefaultEventManager::new();
    manager.dispatch_with(Tick(0), DispatchConfig::new().sticky());
    let cycle = |_| assert!(manager.register(Plain).unwrap().unregister());
    cycle(0);
    growth(|| (0..200_000).for_each(cycle))
}

fn main() {
    const LISTENERS: usize = 100_000;
    let mut empty = None;
    let manager_size = growth(|| empty = Some(DefaultEventManager::new()));

    let manager = DefaultEventManager::new();
    let registered = growth(|| {
        (0..LISTENERS).for_each(|_| _ = manager.register(Plain).unwrap());
        assert_eq!(manager.dispatch(Tick(0)).delivered(), LISTENERS);
    });

    let manager = DefaultEventManager::new();
    let cycle = |n| {
        let registration = manager.register(Plain).unwrap();
        assert_eq!(manager.dispatch(Tick(n)).delivered(), 1);
        assert!(registration.unregister());
    };
    cycle(0);
    let cycled = growth(|| (0..1_000_000).for_each(cycle));

    let manager = DefaultEventManager::new();
    let spawn = |target: u64| {
        let entity = manager.register_with(Entity, EventConfiguration::new().target(target));
        assert_eq!(manager.dispatch(Hit(target)).delivered(), 1);
        entity.unwrap().guard()
    };
    drop([0, 1].map(spawn));
    let (mut entities, mut populated) = (Vec::with_capacity(1_000_000), 0);
    let emptied = growth(|| {
        populated = growth(|| entities.extend((0..1_000_000).map(spawn)));
        entities.clear();
    });

    println!("\n| Heap | Bytes (target) |\n|---|---|");
    println!("| An empty manager | {manager_size} |");
    println!(
        "| Each of 100,000 one-handler listeners, with its share of the route | {} (512) |",
        registered / LISTENERS.cast_signed()
    );
    println!("| Growth over 1,000,000 cycles of register, dispatch, unregister | {cycled} (0) |");
    println!(
        "| Each of 1,000,000 targets, with its listener and route | {} |",
        populated / 1_000_000
    );
    println!("| Growth when those have all gone | {emptied} (0) |");
    println!(
        "| Growth over 200,000 listeners of a sticky event that come and go | {} (0) |",
        sticky_listeners()
    );
    let [early, overall] = ring();
    println!(
        "| The most that two mailboxes which answer each other hold, in 100,000 orders | {early} |"
    );
    println!("| The same in 1,000,000 orders | {overall} |");
    let [idle, flooded] = mailboxes();
    println!(
        "| Each of 100,000 idle mailboxes, with its listener and its share of the route | {idle} (1024) |"
    );
    println!(
        "| Growth from the first million of 10,000,000 events sent to a slow listener | {flooded} (0) |"
    );
}
