//! The program that the API was designed around.

use kevent_api::prelude::*;
use kevent_manager::DefaultEventManager;

#[derive(Clone, Debug, Event)]
struct PlayerEvent {
    id: u64,
}

trait Audited: Event {
    fn summary(&self) -> String;
}

#[derive(Clone, Debug, Event)]
#[event(views(dyn Audited))]
struct Chat {
    #[event(parent)]
    player: PlayerEvent,
    #[event(cancelled)]
    cancelled: bool,
    text: String,
}
impl Audited for Chat {
    fn summary(&self) -> String {
        self.text.clone()
    }
}

struct Server {
    banned: &'static str,
}
struct Moderation;

#[listener]
impl Moderation {
    #[register(priority = Priority::HIGH, name = "censor")]
    fn censor(&self, chat: &mut Chat, server: &Server) {
        if chat.text.contains(server.banned) {
            chat.set_cancelled(true);
        }
    }

    #[register]
    fn seen(&self, event: &PlayerEvent) {
        println!("player {}", event.id);
    }

    #[register(priority = Priority::MONITOR, silent)]
    fn audit(&self, event: &dyn Audited) {
        println!("{}", event.summary());
    }
}

#[test]
fn spam_is_cancelled() -> Result<(), Box<dyn std::error::Error>> {
    let manager =
        DefaultEventManager::builder().provide("server", Server { banned: "spam" }).build()?;
    manager.register(Moderation)?;
    manager.on(|dead: &DeadEvent| println!("nobody handles {:?}", dead.event()))?;

    let chat = Chat { player: PlayerEvent { id: 7 }, cancelled: false, text: "spam".into() };
    assert!(manager.dispatch(chat).event().is_cancelled());
    Ok(())
}
