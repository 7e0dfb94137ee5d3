//! A plugin that welcomes players and relays their chat.

use kevent_api::prelude::*;
use plugin_events::{Chat, Console, Joined};

#[derive(Default)]
struct Greeter;

#[listener(discover)]
impl Greeter {
    #[register]
    fn welcome(&self, joined: &Joined, console: &Console) {
        console.say(format!("welcome, {}", joined.player.name));
    }

    #[register(ignore_cancelled)]
    fn relay(&self, chat: &Chat, console: &Console) {
        console.say(format!("<{}> {}", chat.player.name, chat.text));
    }
}
