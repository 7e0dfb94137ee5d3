//! The events and services that a chat server shares with its plugins.

use std::sync::{Mutex, PoisonError};

use kevent_api::prelude::*;

#[derive(Clone, Debug, Event)]
pub struct PlayerEvent {
    pub name: String,
}

#[derive(Clone, Debug, Event)]
pub struct Joined {
    #[event(parent)]
    pub player: PlayerEvent,
}

/// An event that belongs in the audit trail.
pub trait Audited: Event {
    fn summary(&self) -> String;
}

#[derive(Clone, Debug, Event)]
#[event(views(dyn Audited))]
pub struct Chat {
    #[event(parent)]
    pub player: PlayerEvent,
    #[event(cancelled)]
    pub cancelled: bool,
    pub text: String,
}

impl Audited for Chat {
    fn summary(&self) -> String {
        let verb = if self.cancelled { "tried to say" } else { "said" };
        format!("{} {verb} {:?}", self.player.name, self.text)
    }
}

#[derive(Clone, Debug, Event)]
pub struct Warned {
    #[event(parent)]
    pub player: PlayerEvent,
    pub strikes: u32,
}

/// The host provides this to plugins as `console`.
#[derive(Debug, Default)]
pub struct Console(Mutex<Vec<String>>);

impl Console {
    pub fn say(&self, line: String) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(line);
    }

    pub fn lines(&self) -> Vec<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
