use std::any::Any;
use std::fmt::{self, Debug, Display};

use crate::prelude::*;

trait Named: Event {
    fn name(&self) -> &'static str;
}

#[derive(Debug, Event)]
#[event(views(dyn Named))]
struct Base {
    #[event(cancelled)]
    cancelled: bool,
    value: u32,
}

#[derive(Debug, Event)]
struct Middle(u8, #[event(parent)] Base);

#[derive(Debug, Event)]
#[event(views(dyn Named, dyn Display))]
struct Leaf {
    #[event(parent)]
    middle: Middle,
}

impl Named for Base {
    fn name(&self) -> &'static str {
        "base"
    }
}

impl Named for Leaf {
    fn name(&self) -> &'static str {
        "leaf"
    }
}

impl Display for Leaf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "leaf {}", self.middle.0)
    }
}

fn middle() -> Middle {
    Middle(3, Base { cancelled: false, value: 1 })
}

#[derive(Clone, Debug, Event)]
#[event(views(Payload<dyn Any>, Payload<dyn Display> for Payload<u32> | Payload<char>))]
struct Payload<T: ?Sized> {
    value: T,
}

#[test]
fn a_write_through_a_grandparent_changes_the_event() {
    let manager = DefaultEventManager::new();
    manager.on(|base: &mut Base| base.value += 41).unwrap();
    assert_eq!(manager.dispatch(Leaf { middle: middle() }).event().middle.1.value, 42);
}

#[test]
fn a_view_with_two_paths_is_delivered_once_and_from_the_child() {
    let Rig { manager, log, .. } = rig();
    let seen = log.clone();
    manager.on(move |event: &dyn Named| seen.push(event.name())).unwrap();
    manager.dispatch(Leaf { middle: middle() });
    manager.dispatch(middle());
    assert_eq!(log.take(), ["leaf", "base"]);
}

#[test]
fn erased_events_offer_their_views_and_their_name() {
    let mut leaf = Leaf { middle: middle() };
    let event: &mut dyn Event = &mut leaf;
    event.view_mut::<Base>().unwrap().value = 9;
    assert_eq!(event.view::<Middle>().unwrap().1.value, 9);
    assert_eq!(event.view::<dyn Display>().unwrap().to_string(), "leaf 3");
    assert!(event.view::<Ping>().is_none());
    assert!(event.type_name().ends_with("views::Leaf"));

    let event: &dyn Dispatchable = &leaf;
    assert_eq!(event.view::<dyn Event>().unwrap().type_name(), event.type_name());
    assert_eq!(event.view::<dyn Dispatchable>().unwrap().type_name(), event.type_name());
}

#[test]
fn structs_of_any_shape_and_enums_are_events() {
    #[derive(Debug, Event)]
    enum Key {
        Up,
        Char(char),
    }
    #[derive(Debug, Dispatchable)]
    struct Signal;

    let Rig { manager, log, .. } = rig();
    let seen = log.clone();
    manager.on(move |key: &Key| seen.push(if let Key::Char(c) = key { *c } else { '^' })).unwrap();
    manager.on(log.handler::<dyn Event>("event")).unwrap();
    manager.on(log.handler::<dyn Dispatchable>("dispatchable")).unwrap();
    manager.dispatch(Key::Up);
    manager.dispatch(Key::Char('x'));
    manager.dispatch(Signal);
    assert_eq!(
        log.take(),
        ["^", "event", "dispatchable", "x", "event", "dispatchable", "dispatchable"]
    );
}

#[test]
fn generic_events_match_exactly() {
    #[derive(Clone, Debug, Event)]
    struct Wrapped<T>(#[event(parent)] Payload<T>);
    struct Strings;
    #[listener]
    impl Strings {
        #[register]
        fn on(payload: &Payload<String>, log: &Log) {
            log.push(format!("method {}", payload.value));
        }
    }

    let Rig { manager, log, .. } = rig();
    manager.dispatch_with(Payload { value: 1_u32 }, sticky());
    manager.register(Strings).unwrap();
    manager.on(log.handler::<Payload<String>>("closure")).unwrap();
    assert!(manager.dispatch(Payload { value: 1_u32 }).is_dead());
    assert!(manager.dispatch(Wrapped(Payload { value: 1_u32 })).is_dead());
    assert_eq!(log.take(), [""; 0]);

    manager.dispatch(Wrapped(Payload { value: "text".to_owned() }));
    assert_eq!(log.take(), ["method text", "closure"]);
}

#[test]
fn the_wildcard_gets_every_instantiation() {
    let manager = DefaultEventManager::new();
    manager
        .on(|payload: &mut Payload<dyn Any>| {
            _ = payload.value.downcast_mut().map(|n: &mut u32| *n += 1)
        })
        .unwrap();
    assert_eq!(manager.dispatch(Payload { value: 1_u32 }).event().value, 2);
    assert_eq!(manager.dispatch(Payload { value: "text" }).delivered(), 1);
}

#[test]
fn a_view_can_be_limited_to_named_instantiations() {
    let Rig { manager, log, .. } = rig();
    let seen = log.clone();
    manager.on(move |payload: &Payload<dyn Display>| seen.push(payload.value.to_string())).unwrap();
    manager.dispatch(Payload { value: 1_u32 });
    manager.dispatch(Payload { value: 'c' });
    assert!(manager.dispatch(Payload { value: 2_u64 }).is_dead());
    assert_eq!(log.take(), ["1", "c"]);
}

#[test]
fn a_trait_view_serves_where_the_parameter_is_not_last() {
    trait AnyPair: Event {
        fn count(&self) -> u32;
    }
    #[derive(Debug, Event)]
    #[event(views(dyn AnyPair))]
    struct Pair<T>(T, u32);
    impl<T: Debug + Send + Sync + 'static> AnyPair for Pair<T> {
        fn count(&self) -> u32 {
            self.1
        }
    }

    let Rig { manager, log, .. } = rig();
    let seen = log.clone();
    manager.on(move |pair: &dyn AnyPair| seen.push(pair.count().to_string())).unwrap();
    manager.dispatch(Pair('a', 1));
    manager.dispatch(Pair("b", 2));
    assert_eq!(log.take(), ["1", "2"]);
}

#[test]
fn a_child_inherits_the_cancelled_flag() {
    let manager = DefaultEventManager::new();
    manager.on(|event: &mut dyn Cancellable| event.set_cancelled(true)).unwrap();
    let leaf = manager.dispatch(Leaf { middle: middle() }).into_event();
    assert!(leaf.is_cancelled() && leaf.middle.1.cancelled);
    assert!(manager.dispatch(Child(Parent(0))).is_dead());
}

#[test]
fn cancelling_passes_over_only_those_who_ask_and_can_be_undone() {
    let Rig { manager, log, .. } = rig();
    let polite = || config().ignore_cancelled(true);
    manager.on_with(polite(), log.handler::<Base>("before")).unwrap();
    manager.on(|leaf: &mut Leaf| leaf.set_cancelled(true)).unwrap();
    manager.on_with(polite(), log.handler::<dyn Event>("while cancelled")).unwrap();
    manager.on(log.handler::<Base>("regardless")).unwrap();
    manager.on(|base: &mut Base| base.set_cancelled(false)).unwrap();
    manager.on_with(polite(), log.handler::<Middle>("after")).unwrap();
    assert_eq!(manager.dispatch(Leaf { middle: middle() }).delivered(), 5);
    assert_eq!(log.take(), ["before", "regardless", "after"]);
}

#[test]
fn an_enum_can_be_cancellable_by_hand() {
    #[derive(Debug, Event)]
    enum Vote {
        Open,
        Vetoed,
    }
    impl Cancellable for Vote {
        fn is_cancelled(&self) -> bool {
            matches!(self, Self::Vetoed)
        }

        fn set_cancelled(&mut self, cancelled: bool) {
            *self = if cancelled { Self::Vetoed } else { Self::Open };
        }
    }

    let manager = DefaultEventManager::new();
    manager.on_with(config().ignore_cancelled(true), |_: &Vote| {}).unwrap();
    assert_eq!([Vote::Open, Vote::Vetoed].map(|vote| manager.dispatch(vote).delivered()), [1, 0]);
}

#[test]
fn a_struct_that_ends_in_an_unsized_parameter_has_the_wildcard_without_asking() {
    use std::any::Any;

    #[derive(Debug, Event)]
    struct Plain<T: ?Sized + std::fmt::Debug>(u8, T);
    #[derive(Debug, Event)]
    struct Keyed<K, const N: usize, T>(K, std::sync::Mutex<T>)
    where
        T: ?Sized + Send + Sync + 'static;

    let manager = DefaultEventManager::new();
    manager.on(|plain: &Plain<dyn Any>| assert!(plain.1.is::<u32>())).unwrap();
    manager.on(|_: &Keyed<u8, 1, dyn Any + Send + Sync>| {}).unwrap();
    let plain = manager.dispatch(Plain(0, 1_u32));
    assert_eq!((plain.delivered(), plain.failures().len(), plain.event().0), (1, 0, 0));
    assert_eq!(manager.dispatch(Keyed::<_, 1, &str>(0_u8, "text".into())).delivered(), 1);
}

#[test]
fn types_that_cannot_unsize_to_the_wildcard_are_still_events() {
    #[derive(Debug, Event)]
    struct Boxed<T: ?Sized>(Box<T>);
    #[derive(Debug, Event)]
    struct Twice<T: ?Sized>(Option<Box<T>>, T);
    #[derive(Debug, Event)]
    struct Linked<T: ?Sized>(std::marker::PhantomData<fn(&Self)>, T);
    #[derive(Debug, Event)]
    struct Bounded<T: ?Sized + std::fmt::Display>(T);
    #[derive(Debug, Event)]
    struct Tied<K: AsRef<T>, T: ?Sized>(K, T);

    let manager = DefaultEventManager::new();
    manager.on(|_: &dyn Event| {}).unwrap();
    let events: [Box<dyn Dispatchable>; 5] = [
        Box::new(Boxed::<str>("text".into())),
        Box::new(Twice(None, 1)),
        Box::new(Linked(std::marker::PhantomData, 1)),
        Box::new(Bounded(1)),
        Box::new(Tied(Box::new(1), 1)),
    ];
    assert_eq!(events.map(|event| manager.dispatch_boxed(event).delivered()), [1; 5]);
}
