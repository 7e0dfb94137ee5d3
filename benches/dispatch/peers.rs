//! The same work on other event crates, and without any.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::hint::black_box;
use std::sync::RwLock;
use std::time::Instant;

use crate::case::Case;

#[derive(Clone, Debug)]
struct Tick(u64);

pub fn cases(handlers: usize) -> [Case; 7] {
    [floor, map, evenio, bevy, mod_events, jaeb_sync, jaeb_async].map(|case| case(handlers))
}

fn floor(handlers: usize) -> Case {
    type Handler = Box<dyn Fn(&Tick)>;
    let handler = |_| Box::new(|tick: &Tick| _ = black_box(tick.0)) as Handler;
    let list: Vec<_> = (0..handlers).map(handler).collect();
    Case::new(("floor", handlers), move |n| {
        let tick = Tick(n);
        black_box(&list).iter().for_each(|handler| handler(&tick));
    })
}

fn map(handlers: usize) -> Case {
    type Handler = Box<dyn Fn(&dyn Any)>;
    let handler = |_| {
        Box::new(|event: &dyn Any| _ = event.downcast_ref().map(|tick: &Tick| black_box(tick.0)))
            as Handler
    };
    let list: Vec<_> = (0..handlers).map(handler).collect();
    let bus = RwLock::new(HashMap::from([(TypeId::of::<Tick>(), list)]));
    Case::new(("map", handlers), move |n| {
        let (bus, tick) = (bus.read().unwrap(), Tick(n));
        bus[&TypeId::of::<Tick>()].iter().for_each(|handler| handler(&tick));
    })
}

fn evenio(handlers: usize) -> Case {
    use evenio::prelude::*;

    #[derive(GlobalEvent)]
    struct Tick(u64);

    let mut world = World::new();
    for _ in 0..handlers {
        // Without `no_type_id`, one function is added only once.
        world.add_handler((|tick: Receiver<Tick>| _ = black_box(tick.event.0)).no_type_id());
    }
    Case::new(("evenio", handlers), move |n| world.send(Tick(n)))
}

fn bevy(handlers: usize) -> Case {
    use bevy_ecs::prelude::*;

    #[derive(Event)]
    struct Tick(u64);

    let mut world = World::new();
    for _ in 0..handlers {
        world.add_observer(|tick: On<Tick>| _ = black_box(tick.0));
    }
    Case::new(("bevy_ecs", handlers), move |n| world.trigger(Tick(n)))
}

impl mod_events::Event for Tick {
    fn as_any(&self) -> &dyn Any {
        self
    }
}

fn mod_events(handlers: usize) -> Case {
    let dispatcher = mod_events::EventDispatcher::new();
    for _ in 0..handlers {
        dispatcher.on(|tick: &Tick| _ = black_box(tick.0));
    }
    Case::new(("mod-events", handlers), move |n| dispatcher.emit(Tick(n)))
}

struct Blocking;

impl jaeb::SyncEventHandler<Tick> for Blocking {
    fn handle(&self, tick: &Tick, _: &jaeb::EventBus) -> jaeb::HandlerResult {
        black_box(tick.0);
        Ok(())
    }
}

/// Counts its calls, because jaeb's `publish` does not wait for async handlers.
struct Ready;

thread_local!(static HANDLED: std::cell::Cell<u64> = const { std::cell::Cell::new(0) });

impl jaeb::EventHandler<Tick> for Ready {
    async fn handle(&self, tick: &Tick, _: &jaeb::EventBus) -> jaeb::HandlerResult {
        black_box(tick.0);
        HANDLED.set(HANDLED.get() + 1);
        Ok(())
    }
}

fn jaeb_sync(handlers: usize) -> Case {
    jaeb(("jaeb", handlers), 0, async |bus| bus.subscribe::<Tick, _, _>(Blocking).await)
}

fn jaeb_async(handlers: usize) -> Case {
    jaeb(("jaeb async", handlers), handlers as u64, async |bus| {
        bus.subscribe::<Tick, _, _>(Ready).await
    })
}

fn jaeb(
    id: crate::case::Id,
    background_calls: u64,
    subscribe: impl AsyncFn(&jaeb::EventBus) -> Result<jaeb::Subscription, jaeb::EventBusError>,
) -> Case {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let bus = runtime.block_on(jaeb::EventBus::builder().build()).unwrap();
    let subscriptions: Vec<_> =
        (0..id.1).map(|_| runtime.block_on(subscribe(&bus)).unwrap()).collect();
    Case::custom(id, move |events| {
        black_box(&subscriptions);
        runtime.block_on(async {
            HANDLED.set(0);
            let start = Instant::now();
            for n in 1..=events {
                bus.publish(Tick(black_box(n))).await.unwrap();
                while HANDLED.get() < n * background_calls {
                    tokio::task::yield_now().await;
                }
            }
            start.elapsed()
        })
    })
}
