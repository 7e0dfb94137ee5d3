//! kevent, with default settings and `#[listener]` handlers.

use std::hint::black_box;
use std::time::Instant;

use kevent_api::IntoListener;
use kevent_api::prelude::*;
use kevent_manager::DefaultEventManager;

use crate::case::{self, Case};

#[derive(Clone, Debug, Event)]
struct Tick(u64);

trait Numbered: Event {
    fn number(&self) -> u64;
}

#[derive(Debug, Event)]
#[event(views(dyn Numbered))]
struct Child(#[event(parent)] Tick);

impl Numbered for Child {
    fn number(&self) -> u64 {
        self.0.0
    }
}

/// Declares a listener with one handler.
macro_rules! listeners {
    ($($name:ident { $($handler:tt)* })*) => {$(
        #[derive(Clone)]
        struct $name;

        #[listener]
        impl $name { $($handler)* }
    )*};
}

listeners! {
    Plain { #[register] fn on(&self, tick: &Tick) { black_box(tick.0); } }
    ByTrait { #[register] fn on(&self, event: &dyn Numbered) { black_box(event.number()); } }
    Injected { #[register] fn on(&self, tick: &Tick, port: &u16, host: &String) { black_box(tick.0); black_box(port); black_box(host); } }
    Ready { #[register] async fn on(&self, tick: &Tick) { black_box(tick.0); } }
}

fn manager<L>(handlers: usize, listener: impl IntoListener<L> + Clone) -> DefaultEventManager {
    let builder =
        DefaultEventManager::builder().provide("port", 80_u16).provide("host", String::new());
    let manager = builder.build().unwrap();
    for _ in 0..handlers {
        manager.register(listener.clone()).unwrap();
    }
    manager
}

/// Times `dispatch`, once it is sure that every handler gets the event.
fn dispatching<E: Dispatchable>(
    (name, handlers): (&'static str, usize),
    manager: DefaultEventManager,
    event: impl Fn(u64) -> E + 'static,
) -> Case {
    assert_eq!(manager.dispatch(event(0)).delivered(), handlers);
    Case::new((name, handlers), move |n| _ = manager.dispatch(event(n)))
}

pub fn cases(handlers: usize) -> [Case; 6] {
    let mut emitter = manager(handlers, Plain).emitter();
    assert_eq!(emitter.dispatch(Tick(0)).delivered(), handlers);
    [
        dispatching(("dispatch", handlers), manager(handlers, Plain), Tick),
        Case::new(("Emitter", handlers), move |n| _ = emitter.dispatch(Tick(n))),
        threads(("one thread", handlers), vec![manager(handlers, Plain)]),
        threads(("two threads", handlers), vec![manager(handlers, Plain); 2]),
        threads(
            ("two managers", handlers),
            vec![manager(handlers, Plain), manager(handlers, Plain)],
        ),
        awaiting(handlers),
    ]
}

pub fn variants() -> [Case; 5] {
    let erased: Box<dyn EventManager> = black_box(Box::new(manager(10, Plain)));
    [
        Case::new(("dyn manager", 10), move |n| _ = erased.dispatch(Tick(n))),
        dispatching(("parent view", 10), manager(10, Plain), |n| Child(Tick(n))),
        dispatching(("trait view", 10), manager(10, ByTrait), |n| Child(Tick(n))),
        dispatching(("injected", 10), manager(10, Injected), Tick),
        dispatching(("dead", 0), manager(0, Plain), Tick),
    ]
}

fn threads(id: case::Id, handles: Vec<DefaultEventManager>) -> Case {
    case::on_threads(id, handles, |manager, n| _ = manager.dispatch(Tick(n)))
}

fn awaiting(handlers: usize) -> Case {
    let manager = manager(handlers, Ready);
    case::awaiting(("dispatch_async", handlers), async move |n| {
        assert_eq!(manager.dispatch_async(Tick(n)).await.delivered(), handlers);
    })
}

/// Registers that many listeners, dispatches once, and unregisters each. The second case also
/// times dropping the manager and the `Registration`s, which is when the allocator tidies up.
pub fn churn(listeners: usize) -> [Case; 2] {
    let run = move |n| {
        let manager = DefaultEventManager::new();
        let registrations: Vec<_> =
            (0..listeners).map(|_| manager.register(Plain).unwrap()).collect();
        assert_eq!(manager.dispatch(Tick(n)).delivered(), listeners);
        assert!(registrations.iter().all(Registration::unregister));
        (manager, registrations)
    };
    let without_drop = move |n| {
        let (start, _dropped_afterwards) = (Instant::now(), run(n));
        start.elapsed()
    };
    [
        Case::custom(("churn", listeners), move |runs| (0..runs).map(without_drop).sum()),
        Case::new(("churn and drop", listeners), move |n| drop(run(n))),
    ]
}
