use kevent_api::prelude::*;

#[derive(Clone, Debug, Event)]
struct Chat;

trait Audited: Event {}
impl<V: Audited + ?Sized> KeyLimit<V> for dyn Audited {}
const RETAIN: Key<u32, Only<dyn Audited>> = Key::new("retain", 30);

struct Moderation;

#[listener]
impl Moderation {
    const LAST: Priority = Priority::MONITOR;

    #[register(priority = Priority::MONITOR)]
    fn monitor(&self, _: &mut Chat) {} // error

    #[register(priority = Self::LAST)]
    fn hidden_monitor(&self, _: &mut Chat) {} // error

    #[register(ignore_cancelled)]
    fn not_cancellable(&self, _: &Chat) {} // error

    #[register(set(RETAIN = 7))] // error
    fn limited_key(&self, _: &Chat) {}

    #[register(disallow_subtypes)] // error
    fn never_matches(&self, _: &dyn Audited) {}
}

fn main() {
    let manager = kevent_manager::DefaultEventManager::new();
    manager.register(Moderation).unwrap();
    _ = manager.on_with(EventConfiguration::new().set(&RETAIN, 7), |_: &Chat| {}); // error
}
