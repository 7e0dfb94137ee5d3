//! A plugin that censors chat, counts strikes and keeps an audit trail.

use std::collections::HashMap;

use kevent_api::prelude::*;
use plugin_events::{Audited, Chat, Console, Warned};

struct Moderation {
    banned: &'static str,
    strikes: HashMap<String, u32>,
}

#[listener(discover = Self::against_spam)]
impl Moderation {
    fn against_spam() -> Self {
        Self { banned: "spam", strikes: HashMap::new() }
    }

    #[register(priority = Priority::HIGH, name = "censor")]
    fn censor(&mut self, chat: &mut Chat, manager: &dyn EventManager) {
        if chat.text.contains(self.banned) {
            chat.set_cancelled(true);
            let strikes = self.strikes.entry(chat.player.name.clone()).or_default();
            *strikes += 1;
            // This listener is locked until the handler returns, so `dispatch` could not reach it.
            manager.post(Warned { player: chat.player.clone(), strikes: *strikes });
        }
    }

    #[register]
    fn warn(&self, warned: &Warned, console: &Console) {
        let Warned { player, strikes } = warned;
        console.say(format!("{}: no {}, please (strike {strikes})", player.name, self.banned));
    }

    #[register(priority = Priority::MONITOR, silent)]
    fn audit(event: &dyn Audited, console: &Console) {
        console.say(format!("audit: {}", event.summary()));
    }
}
