//! Each job at ten times the size. Work that grows with the job should take ten times as long, and
//! work beside unrelated things the same time.

#[expect(dead_code, reason = "shared with the other benchmarks")]
mod case;

use std::sync::Arc;
use std::time::{Duration, Instant};

use kevent_api::prelude::*;
use kevent_manager::DefaultEventManager;

use crate::case::Case;

#[derive(Clone, Debug, Event)]
struct Tick;

#[derive(Clone, Debug, Event)]
struct Other<const A: u8 = 0, const B: u8 = 0, const C: u8 = 0>;

#[derive(Clone, Debug, Event)]
struct Hit(#[event(target)] usize);

struct Bystander;

#[listener]
impl Bystander {
    #[register]
    fn on(&self, _: &Other) {}
}

fn sticky<E: Event + Clone>() -> DispatchConfig<E> {
    DispatchConfig::new().sticky()
}

/// Registers `links` in this order, each after the one with the next lower number.
fn chain<E: Event>(manager: &DefaultEventManager, links: impl Iterator<Item = usize>) {
    for link in links {
        let config =
            EventConfiguration::new().name(format!("{}", link + 1)).after(format!("{link}"));
        manager.on_with(config, |_: &E| {}).unwrap();
    }
}

/// Registers a hub, and `spokes` handlers that are in turn before and after it.
fn hub<E: Event>(manager: &DefaultEventManager, spokes: usize) {
    manager.on_with(EventConfiguration::new().name("hub"), |_: &E| {}).unwrap();
    for spoke in 0..spokes {
        let config = EventConfiguration::new().name(format!("{spoke}"));
        let config = if spoke % 2 == 0 { config.before("hub") } else { config.after("hub") };
        manager.on_with(config, |_: &E| {}).unwrap();
    }
}

/// Times `job` on a new manager, without the making and dropping of either.
fn fresh<R>(id: case::Id, job: impl Fn(&DefaultEventManager) -> R + 'static) -> Case {
    let once = move |_| {
        let manager = DefaultEventManager::new();
        let (start, _dropped_afterwards) = (Instant::now(), job(&manager));
        start.elapsed()
    };
    Case::custom(id, move |runs| (0..runs).map(&once).sum::<Duration>())
}

/// Times `job` on a manager that `prepare` has filled.
fn beside<K: 'static>(
    id: case::Id,
    prepare: impl FnOnce(&DefaultEventManager) -> K,
    job: fn(&DefaultEventManager),
) -> Case {
    let manager = DefaultEventManager::new();
    let kept = prepare(&manager);
    Case::new(id, move |_| {
        let _kept = &kept;
        job(&manager);
    })
}

fn wait_and_dispatch(manager: &DefaultEventManager) {
    let _next = manager.next::<Tick>();
    assert_eq!(manager.dispatch(Tick).delivered(), 1);
}

/// Gives each of these targets a handler, and a route.
fn targets(manager: &DefaultEventManager, targets: usize) {
    for target in 0..targets {
        manager.on_with(EventConfiguration::new().target(target), |_: &Hit| {}).unwrap();
        manager.dispatch(Hit(target));
    }
}

/// 200 event types.
fn keepers() -> Vec<fn(&DefaultEventManager)> {
    macro_rules! keepers {
        ($a:tt $b:tt $c:tt) => { vec![(|it| _ = it.dispatch_with(Other::<$a, $b, $c>, sticky())) as fn(&DefaultEventManager)] };
        ($a:tt $b:tt) => { [keepers!($a $b 0), keepers!($a $b 1)].concat() };
        ($a:tt; $($b:tt)*) => { [$(keepers!($a $b)),*].concat() };
    }
    macro_rules! all {
        ($($a:tt)*) => { [$(keepers!($a; 0 1 2 3 4 5 6 7 8 9)),*].concat() };
    }
    all!(0 1 2 3 4 5 6 7 8 9)
}

type Job = (&'static str, usize, f64, fn(case::Id) -> Case);

/// The name, the smaller size, the largest ratio that meets the target, and the case.
const JOBS: [Job; 18] = [
    ("Registering a chain of `after`, and one dispatch", 200, 15.0, |id| {
        fresh(id, move |it| {
            (chain::<Tick>(it, 0..id.1), assert_eq!(it.dispatch(Tick).delivered(), id.1))
        })
    }),
    ("The same in a scattered order", 200, 15.0, |id| {
        let links = move || (0..id.1).map(move |link| link * 77 % id.1);
        fresh(id, move |it| {
            (chain::<Tick>(it, links()), assert_eq!(it.dispatch(Tick).delivered(), id.1))
        })
    }),
    ("The same while a sticky event is kept", 200, 15.0, |id| {
        fresh(id, move |it| (it.dispatch_with(Tick, sticky()), chain::<Tick>(it, 0..id.1)))
    }),
    ("Registering handlers before and after one hub", 200, 15.0, |id| {
        fresh(id, move |it| hub::<Tick>(it, id.1))
    }),
    ("One dispatch to handlers of two views in turn that all fail", 200, 15.0, |id| {
        let manager = DefaultEventManager::builder().exception_handler(|_| {}).build().unwrap();
        for _ in 0..id.1 / 2 {
            manager.on(|_: &Tick| Err("no")).unwrap();
            manager.on(|_: &dyn Event| Err("no")).unwrap();
        }
        Case::new(id, move |_| assert_eq!(manager.dispatch(Tick).failures().len(), id.1))
    }),
    ("Opening local scopes, and one dispatch to them all", 200, 15.0, |id| {
        fresh(id, move |manager| {
            let scopes: Vec<_> = (0..id.1).map(|_| manager.local_scope()).collect();
            scopes.iter().for_each(|scope| _ = scope.on(|_: &Tick| {}).unwrap());
            assert_eq!(manager.dispatch(Tick).delivered(), id.1);
            scopes
        })
    }),
    ("Delivering one event from another thread to local `once` handlers", 2_000, 15.0, |id| {
        fresh(id, move |manager| {
            let (ui, once) = (manager.local_scope(), EventConfiguration::new().once(true));
            (0..id.1).for_each(|_| _ = ui.on_with(once.clone(), |_: &Tick| {}).unwrap());
            std::thread::scope(|threads| _ = threads.spawn(|| manager.dispatch(Tick)));
            assert_eq!(ui.run_pending(), id.1);
            ui
        })
    }),
    ("`concurrent()` with handlers that send to a Tokio channel", 2_000, 15.0, |id| {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let (manager, (sender, mut receiver)) =
            (DefaultEventManager::new(), tokio::sync::mpsc::channel(id.1));
        for _ in 0..id.1 {
            let sender = sender.clone();
            let forward = move |_: Tick| {
                let sender = sender.clone();
                async move { sender.send(()).await }
            };
            manager.on_async(forward).unwrap();
        }
        Case::new(id, move |_| {
            runtime.block_on(manager.dispatch_async_with(Tick, DispatchConfig::new().concurrent()));
            assert_eq!(std::iter::from_fn(|| receiver.try_recv().ok()).count(), id.1);
        })
    }),
    ("A mailbox that sends to mailboxes which are all full", 200, 15.0, |id| {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        fresh(id, move |manager| {
            let (mailbox, own) = (EventConfiguration::new().mailbox(1), manager.downgrade());
            (0..id.1).for_each(|_| _ = manager.on_with(mailbox.clone(), |_: &Tick| {}).unwrap());
            let broadcast = move |_: Other| {
                let manager = own.upgrade().unwrap();
                async move {
                    for _ in 0..4 {
                        assert_eq!(manager.send(Tick).await.queued(), id.1);
                    }
                }
            };
            manager.on_async_with(mailbox, broadcast).unwrap();
            assert!(runtime.block_on(manager.dispatch_async(Other::<0>)).failures().is_empty());
            runtime.block_on(manager.shutdown());
        })
    }),
    ("Draining local scopes, each with a waiting copy", 200, 15.0, |id| {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        fresh(id, move |manager| {
            let scopes: Vec<_> = (0..id.1).map(|_| manager.local_scope()).collect();
            scopes.iter().for_each(|scope| _ = scope.on(|_: &Tick| {}).unwrap());
            std::thread::scope(|threads| _ = threads.spawn(|| manager.dispatch(Tick)));
            scopes.iter().for_each(|scope| runtime.block_on(scope.drain()));
            assert!(scopes.iter().all(|scope| scope.is_closed()));
        })
    }),
    ("`next()` and a dispatch, beside weak listeners of another type", 1_000, 1.5, |id| {
        let register = |manager: &DefaultEventManager| {
            let owners: Vec<_> = (0..id.1).map(|_| Arc::new(Bystander)).collect();
            owners.iter().for_each(|owner| _ = manager.register(Arc::downgrade(owner)).unwrap());
            owners
        };
        beside(id, register, wait_and_dispatch)
    }),
    ("The same, beside unrelated constraints", 200, 1.5, |id| {
        beside(id, |it| chain::<Other>(it, 0..id.1), wait_and_dispatch)
    }),
    ("The same, after a hub that handlers of another type surround", 200, 1.5, |id| {
        let prepare = |manager: &DefaultEventManager| {
            hub::<Other>(manager, id.1);
            manager.on_with(EventConfiguration::new().after("hub"), |_: &Tick| {}).unwrap();
        };
        beside(id, prepare, |manager| {
            let _next = manager.next::<Tick>();
            assert_eq!(manager.dispatch(Tick).delivered(), 2);
        })
    }),
    ("A sticky dispatch, beside unrelated constraints", 200, 1.5, |id| {
        beside(id, |it| chain::<Other>(it, 0..id.1), |it| _ = it.dispatch_with(Tick, sticky()))
    }),
    ("A constraint that comes and goes, beside unrelated ones", 200, 1.5, |id| {
        let prepare = |manager: &DefaultEventManager| {
            chain::<Other>(manager, 0..id.1);
            manager.on_with(EventConfiguration::new().name("first"), |_: &Tick| {}).unwrap();
        };
        beside(id, prepare, |manager| {
            let after = manager.on_with(EventConfiguration::new().after("first"), |_: &Tick| {});
            assert!(manager.dispatch(Tick).delivered() == 2 && after.unwrap().unregister());
        })
    }),
    ("Registering, beside sticky events of other types", 20, 1.5, |id| {
        let keep =
            |manager: &DefaultEventManager| keepers()[..id.1].iter().for_each(|keep| keep(manager));
        beside(id, keep, |it| assert!(it.on(|_: &Tick| {}).unwrap().unregister()))
    }),
    ("Registering, reaching and removing one target, beside others", 1_000, 1.5, |id| {
        let manager = DefaultEventManager::new();
        targets(&manager, id.1);
        Case::new(id, move |n| {
            let target = id.1 + n as usize;
            let entity = manager.on_with(EventConfiguration::new().target(target), |_: &Hit| {});
            assert!(manager.dispatch(Hit(target)).delivered() == 1 && entity.unwrap().unregister());
        })
    }),
    ("`next()` without a target and one dispatch, beside targets", 1_000, 1.5, |id| {
        beside(
            id,
            |it| targets(it, id.1),
            |manager| {
                let _next = manager.next::<Hit>();
                assert_eq!(manager.dispatch(Hit(0)).delivered(), 2);
            },
        )
    }),
];

fn main() {
    let cases = JOBS
        .iter()
        .flat_map(|(name, size, _, case)| [case((name, *size)), case((name, 10 * size))]);
    let times = case::measure(cases.collect());
    println!("\n| Job | Smaller size | Time at ten times the size (target) |\n|---|---|---|");
    for (name, size, target, _) in JOBS {
        println!(
            "| {name} | {size} | {} |",
            case::ratio(&times, (name, 10 * size), (name, size), Some(target))
        );
    }
}
