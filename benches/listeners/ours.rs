//! kevent, with default settings.

use std::hint::black_box;
use std::sync::Arc;

use kevent_api::prelude::*;
use kevent_manager::{DefaultEventManager, EventManagerBuilder, ListenerInvoker};

use crate::case::{Case, awaiting, on_threads};
use crate::{STATEFUL, ten};

#[derive(Clone, Debug, Event)]
struct Hit {
    damage: u64,
    #[event(cancelled)]
    cancelled: bool,
}

fn hit(damage: u64) -> Hit {
    Hit { damage, cancelled: false }
}

trait Harmful: Event {
    fn damage(&self) -> u64;
}

#[derive(Debug, Event)]
#[event(views(dyn Harmful))]
struct Stab(#[event(parent)] Hit);

impl Harmful for Stab {
    fn damage(&self) -> u64 {
        self.0.damage
    }
}

#[derive(Debug, Event)]
struct Attack(u64);

/// Declares a family of listener types with one handler each.
macro_rules! listeners {
    ($($name:ident $(($($options:tt)*))? { $($handler:tt)* })*) => {$(
        #[derive(Default)]
        struct $name<const N: u64>(#[allow(dead_code)] u64);

        #[listener($($($options)*)?)]
        impl<const N: u64> $name<N> { #[register] $($handler)* }
    )*};
}

listeners! {
    Plain { fn on(&self, hit: &Hit) { black_box(hit.damage + N); } }
    Polite(ignore_cancelled) { fn on(&self, hit: &Hit) { black_box(hit.damage + N); } }
    Filtered(filter = |hit| hit.damage != u64::MAX - N) { fn on(&self, hit: &Hit) { black_box(hit.damage + N); } }
    Stateful(ignore_cancelled) { fn on(&mut self, hit: &Hit) { self.0 += hit.damage + N; } }
    Exclusive(exclusive) { fn on(&self, hit: &Hit) { black_box(hit.damage + N); } }
    Local(local) { fn on(&self, hit: &Hit) { black_box(hit.damage + N); } }
    Ready { async fn on(&self, hit: &Hit) { black_box(hit.damage + N); } }
    ByTrait { fn on(&self, event: &dyn Harmful) { black_box(event.damage() + N); } }
    PoliteByTrait(ignore_cancelled) { fn on(&self, event: &dyn Harmful) { black_box(event.damage() + N); } }
    Own { fn on(&self, stab: &Stab) { black_box(stab.0.damage + N); } }
    MutableOwn { fn on(&mut self, stab: &Stab) { self.0 += stab.0.damage + N; } }
    Mutable { fn on(&mut self, hit: &Hit) { self.0 += hit.damage + N; } }
    Injected { fn on(&self, stab: &Stab, armour: &u64) { black_box(stab.0.damage + armour + N); } }
    Posting { fn on(attack: &Attack, manager: &dyn EventManager) { manager.post(hit(attack.0)); } }
    Nesting { fn on(attack: &Attack, manager: &dyn EventManager) { manager.dispatch(hit(attack.0)); } }
}

struct PassThrough;

impl ListenerInvoker for PassThrough {}

fn builder() -> EventManagerBuilder {
    DefaultEventManager::builder().provide("armour", 3_u64)
}

/// A manager with ten types of one family.
macro_rules! with_ten {
    ($family:ident) => { with_ten!($family, builder()) };
    ($family:ident, $builder:expr) => {{
        let manager = $builder.build().unwrap();
        ten!(N => manager.register($family::<N>::default()).unwrap());
        manager
    }};
}

/// Times `dispatch`, once it is sure that ten handlers get the event. `kept` lives as long.
fn dispatching<E: Dispatchable>(
    name: &'static str,
    (manager, kept): (DefaultEventManager, impl Sized + 'static),
    event: impl Fn(u64) -> E + 'static,
) -> Case {
    assert_eq!(manager.dispatch(event(0)).delivered(), 10);
    Case::new((name, 10), move |n| {
        let _kept = &kept;
        manager.dispatch(event(n));
    })
}

pub fn cases() -> Vec<Case> {
    let hits = |name, manager| dispatching(name, (manager, ()), hit);
    let stabs = |name, manager| dispatching(name, (manager, ()), |n| Stab(hit(n)));
    let waiting = with_ten!(Ready);
    vec![
        hits("plain", with_ten!(Plain)),
        hits("ignore_cancelled", with_ten!(Polite)),
        hits("filter", with_ten!(Filtered)),
        hits(STATEFUL, with_ten!(Stateful)),
        stabs("mixed", mixed()),
        awaiting(("dispatch_async", 10), async move |n| {
            assert_eq!(waiting.dispatch_async(hit(n)).await.delivered(), 10);
        }),
        hits("ignore_cancelled, closures", closures()),
        stabs("ignore_cancelled, parent view", with_ten!(Polite)),
        stabs("ignore_cancelled, trait view", with_ten!(PoliteByTrait)),
        dispatching("weak", weak(), hit),
        hits("exclusive", with_ten!(Exclusive)),
        hits("invoker", with_ten!(Plain, builder().invoker(PassThrough))),
        dispatching("local", local(), hit),
        hits("async under dispatch", with_ten!(Ready)),
        relayed("post", Posting::<0>::default()),
        relayed("nested dispatch", Nesting::<0>::default()),
        contended("one listener, one thread", 1),
        contended("one listener, two threads", 2),
    ]
}

/// Three views in turn, two `&mut self`, two `ignore_cancelled` and one injected parameter.
fn mixed() -> DefaultEventManager {
    let manager = builder().build().unwrap();
    macro_rules! register {
        ($($listener:ty),*) => {$(manager.register(<$listener>::default()).unwrap();)*};
    }
    register!(Own<0>, Plain<1>, ByTrait<2>, MutableOwn<3>, Polite<4>, PoliteByTrait<5>);
    register!(Injected<6>, Mutable<7>, ByTrait<8>, Own<9>);
    manager
}

fn closures() -> DefaultEventManager {
    let (manager, polite) =
        (DefaultEventManager::new(), EventConfiguration::new().ignore_cancelled(true));
    ten!(N => manager.on_with(polite.clone(), |hit: &mut Hit| _ = black_box(hit.damage + N)).unwrap());
    manager
}

fn weak() -> (DefaultEventManager, Vec<Arc<dyn Send + Sync>>) {
    let (manager, mut owners) = (DefaultEventManager::new(), Vec::<Arc<dyn Send + Sync>>::new());
    ten!(N => {
        let owner = Arc::new(Plain::<N>::default());
        manager.register(Arc::downgrade(&owner)).unwrap();
        owners.push(owner);
    });
    (manager, owners)
}

fn local() -> (DefaultEventManager, kevent_manager::LocalScope) {
    let manager = DefaultEventManager::new();
    let scope = manager.local_scope();
    ten!(N => scope.register(Local::<N>::default()).unwrap());
    (manager, scope)
}

/// One handler passes the event on to ten plain ones.
fn relayed(name: &'static str, relay: impl Listener + Send + Sync) -> Case {
    let manager = with_ten!(Plain);
    manager.register(relay).unwrap();
    Case::new((name, 10), move |n| _ = manager.dispatch(Attack(n)))
}

fn contended(name: &'static str, threads: usize) -> Case {
    let manager = DefaultEventManager::new();
    manager.register(Stateful::<0>::default()).unwrap();
    on_threads((name, 10), vec![manager; threads], |manager, n| _ = manager.dispatch(hit(n)))
}
