use plugin_events::{Chat, Console, Joined, PlayerEvent, Warned};

use crate::prelude::*;

fn host() -> DefaultEventManager {
    DefaultEventManager::builder().provide("console", Console::default()).build().unwrap()
}

#[derive(Debug, Event)]
struct Roll(Vec<&'static str>);

#[derive(Clone, Debug, Event)]
struct Wake(Log);

#[derive(Debug, Event)]
struct Hello(Log);

#[derive(Default)]
struct Zebra;

#[listener(discover)]
impl Zebra {
    #[register]
    fn on(roll: &mut Roll) {
        roll.0.push("zebra");
    }

    #[register]
    fn greeted(hello: &Hello) {
        hello.0.push("zebra");
    }
}

struct Ant(&'static str);

fn shared_ant() -> Arc<Ant> {
    Arc::new(Ant("ant"))
}

#[listener(discover = shared_ant)]
impl Ant {
    #[register]
    fn on(&self, roll: &mut Roll) {
        roll.0.push(self.0);
    }

    #[register]
    fn woken(wake: &Wake, manager: &dyn EventManager) {
        manager.post(Hello(wake.0.clone()));
    }
}

#[test]
fn listeners_are_found_when_asked_in_order_of_path_and_once() {
    let manager = host();
    assert!(!manager.has_handlers::<Roll>());
    assert_eq!([(); 2].map(|()| manager.register_discovered().unwrap()), [4, 0]);
    assert_eq!(manager.dispatch(Roll(Vec::new())).event().0, ["ant", "zebra"]);
    assert!(manager.has_handlers::<Joined>());
}

#[test]
fn each_manager_gets_fresh_instances() {
    for manager in [host(), host()] {
        manager.register_discovered().unwrap();
        let warned = manager.next::<Warned>();
        manager.dispatch(Chat {
            player: PlayerEvent { name: "Ada".into() },
            cancelled: false,
            text: "spam".into(),
        });
        assert_eq!(block_on(warned).unwrap().strikes, 1);
    }
}

#[test]
fn discovery_registers_all_or_none() {
    let without_console = DefaultEventManager::new();
    assert!(matches!(
        without_console.register_discovered(),
        Err(RegisterError::MissingProvider { .. })
    ));
    assert!(!without_console.has_handlers::<Roll>());

    let manager = host();
    let obstacle = manager.on_with(config().before("censor"), |_: &Ping| {}).unwrap();
    assert!(matches!(
        manager.register_discovered(),
        Err(RegisterError::OrderAgainstPriority { .. })
    ));
    assert!(!manager.has_handlers::<Roll>());
    obstacle.unregister();
    assert_eq!(manager.register_discovered(), Ok(4));
}

#[test]
fn discovered_listeners_end_with_their_scope() {
    let manager = host();
    let plugins = manager.scope();
    plugins.register_discovered().unwrap();
    plugins.close();
    assert!(!manager.has_handlers::<Roll>());
    assert_eq!(plugins.register_discovered(), Err(RegisterError::ScopeClosed));
    manager.register_discovered().unwrap();
    manager.close();
    assert_eq!(manager.register_discovered(), Err(RegisterError::Closed));
}

#[test]
fn all_are_attached_before_any_gets_a_replay() {
    let Rig { manager, log, .. } =
        rig_with(|builder| builder.provide("console", Console::default()));
    manager.dispatch_with(Wake(log.clone()), sticky());
    manager.register_discovered().unwrap();
    assert_eq!(log.take(), ["zebra"]);
}
