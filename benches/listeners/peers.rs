//! The same work on other event crates, and without any.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::hint::black_box;
use std::ops::AddAssign;
use std::pin::Pin;
use std::sync::{Arc, Mutex, RwLock};

use crate::case::{Case, awaiting, on_threads};
use crate::ten;

#[derive(bevy_ecs::event::Event, evenio::event::GlobalEvent)]
struct Hit {
    damage: u64,
    cancelled: bool,
}

fn hit(damage: u64) -> Hit {
    Hit { damage, cancelled: false }
}

/// A closure with state, which checks the flag.
fn stateful<const N: u64>() -> impl FnMut(&Hit) + Send + Sync {
    let mut total = 0_u64;
    move |hit| {
        if !hit.cancelled {
            total.add_assign(hit.damage + N);
        }
    }
}

pub fn cases() -> [Case; 6] {
    [evenio(), bevy(), bevy_mixed(), map(), boxed_futures(), mutex()]
}

fn evenio() -> Case {
    use evenio::prelude::*;

    let mut world = World::new();
    ten!(N => {
        let mut handler = stateful::<N>();
        world.add_handler(move |hit: Receiver<Hit>| handler(hit.event))
    });
    Case::new(("evenio", 10), move |n| world.send(hit(n)))
}

fn bevy() -> Case {
    use bevy_ecs::prelude::*;

    let mut world = World::new();
    ten!(N => {
        let mut handler = stateful::<N>();
        world.add_observer(move |hit: On<Hit>| handler(&hit))
    });
    Case::new(("bevy_ecs", 10), move |n| world.trigger(hit(n)))
}

/// bevy has no views, so all ten observe the one event type.
fn bevy_mixed() -> Case {
    use bevy_ecs::prelude::*;

    #[derive(Resource)]
    struct Armour(u64);

    let mut world = World::new();
    world.insert_resource(Armour(3));
    ten!(N => {
        let mut total = 0;
        match N {
            3 | 7 => world.add_observer(move |hit: On<Hit>| *black_box(&mut total) += hit.damage + N),
            4 | 5 => world.add_observer(|hit: On<Hit>| _ = (!hit.cancelled).then(|| black_box(hit.damage + N))),
            6 => world.add_observer(|hit: On<Hit>, armour: Res<Armour>| _ = black_box(hit.damage + armour.0 + N)),
            _ => world.add_observer(|hit: On<Hit>| _ = black_box(hit.damage + N)),
        }
    });
    Case::new(("bevy_ecs, mixed", 10), move |n| world.trigger(hit(n)))
}

fn map() -> Case {
    let mut list = Vec::<Box<dyn Fn(&dyn Any)>>::new();
    ten!(N => {
        let handler = Mutex::new(stateful::<N>());
        list.push(Box::new(move |event| _ = event.downcast_ref().map(&mut *handler.lock().unwrap())))
    });
    let bus = RwLock::new(HashMap::from([(TypeId::of::<Hit>(), list)]));
    Case::new(("map of mutexes", 10), move |n| {
        let (bus, hit) = (bus.read().unwrap(), hit(n));
        bus[&TypeId::of::<Hit>()].iter().for_each(|handler| handler(&hit));
    })
}

fn boxed_futures() -> Case {
    type Handler = Box<dyn Fn(&Hit) -> Pin<Box<dyn Future<Output = ()> + Send + '_>>>;
    let mut list = Vec::<Handler>::new();
    ten!(N => list.push(Box::new(|hit| Box::pin(async move { _ = black_box(hit.damage + N) }))));
    awaiting(("boxed futures", 10), async move |n| {
        let hit = hit(n);
        for handler in black_box(&list) {
            handler(&hit).await;
        }
    })
}

fn mutex() -> Case {
    let handler = Arc::new(Mutex::new(stateful::<0>()));
    on_threads(("one mutex, two threads", 10), vec![handler; 2], |it, n| {
        it.lock().unwrap()(&hit(n))
    })
}
