//! Players join and leave a server: `cargo run --example quickstart`

use kevent_api::prelude::*;
use kevent_manager::DefaultEventManager;

#[derive(Debug, Event)]
struct PlayerEvent {
    name: &'static str,
}

#[derive(Debug, Event)]
struct Join {
    #[event(parent)]
    player: PlayerEvent,
    #[event(cancelled)]
    cancelled: bool,
}

#[derive(Debug, Event)]
struct Leave {
    #[event(parent)]
    player: PlayerEvent,
}

#[derive(Debug, Event)]
struct Rain;

struct BanList(Vec<&'static str>);

#[derive(Default)]
struct Lobby {
    online: u32,
}

#[listener]
impl Lobby {
    // `bans` is injected: the manager has a provider of that name and type.
    #[register(priority = Priority::HIGH)]
    fn check(&self, join: &mut Join, bans: &BanList) {
        join.set_cancelled(bans.0.contains(&join.player.name));
    }

    #[register(ignore_cancelled)]
    fn greet(&mut self, join: &Join) {
        self.online += 1;
        println!("{} joined ({} online)", join.player.name, self.online);
    }

    #[register]
    fn part(&mut self, leave: &Leave) {
        self.online -= 1;
        println!("{} left ({} online)", leave.player.name, self.online);
    }

    // A handler of the parent gets both `Join` and `Leave`.
    #[register(priority = Priority::MONITOR)]
    fn audit(&self, event: &PlayerEvent) {
        println!("  audit: saw {}", event.name);
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let manager =
        DefaultEventManager::builder().provide("bans", BanList(vec!["Mallory"])).build()?;
    manager.register(Lobby::default())?;
    manager.on(|dead: &DeadEvent| println!("nobody handles {:?}", dead.event()))?;

    for name in ["Ada", "Mallory", "Grace"] {
        let join = manager.dispatch(Join { player: PlayerEvent { name }, cancelled: false });
        if join.event().is_cancelled() {
            println!("{name} is banned");
        }
    }
    manager.dispatch(Leave { player: PlayerEvent { name: "Ada" } });
    manager.dispatch(Rain);
    Ok(())
}
