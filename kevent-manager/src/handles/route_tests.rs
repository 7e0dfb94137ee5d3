//! The shape of routes, which decides their speed and shows in no behaviour.

use std::sync::Arc;

use kevent_api::backend::EventType;
use kevent_api::prelude::*;

use super::manager::DefaultEventManager;
use crate::route::plan::Route;

#[derive(Debug, Event)]
struct Tick;

#[listener]
impl Tick {
    #[register]
    fn on(&self, _: &Tick) {}
}

fn route(manager: &DefaultEventManager) -> Arc<Route> {
    manager.core.route(EventType::of::<Tick>()).clone().unwrap()
}

#[test]
fn consecutive_handlers_share_a_batch_unless_they_need_the_manager() {
    let manager = DefaultEventManager::new();
    assert!(route(&manager).is_unheard());
    manager.register(Tick).unwrap();
    // `Tick` cannot be cancelled, so there is nothing to check.
    manager.on_with(EventConfiguration::new().ignore_cancelled(true), |_: &Tick| {}).unwrap();
    assert!(route(&manager).sole_batch().is_some());

    manager.on(|_: &dyn Event| {}).unwrap();
    manager.on_with(EventConfiguration::new().filter(|_: &Tick| true), |_: &Tick| {}).unwrap();
    manager.on_with(EventConfiguration::new().once(true), |_: &dyn Event| {}).unwrap();
    let route = route(&manager);
    let shape: Vec<_> =
        route.stages().iter().map(|stage| (stage.steps.len(), stage.batch.is_some())).collect();
    assert_eq!(shape, [(4, true), (1, false)]);
}

#[derive(Clone, Debug, Event)]
struct Other;

#[test]
fn a_route_stays_current_until_its_own_handlers_change() {
    let (manager, weak) = (DefaultEventManager::new(), Arc::new(Tick));
    manager.register(Arc::downgrade(&weak)).unwrap();
    let before = route(&manager);
    manager.on(|_: &Other| {}).unwrap().unregister();
    assert!(!before.is_outdated() && Arc::ptr_eq(&before, &route(&manager)));

    drop(weak);
    assert!(before.is_outdated() && route(&manager).is_unheard());
}
