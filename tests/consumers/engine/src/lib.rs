//! Depends on `kevent-api` under another name, and re-exports it.

#![no_std]

pub use bus as events;
use bus::prelude::*;

/// Counts the handlers that saw it.
#[derive(Clone, Debug, Default, Event)]
#[event(crate = bus)]
pub struct Tick {
    /// The count.
    pub seen: u32,
    /// The flag.
    #[event(cancelled)]
    pub cancelled: bool,
}

#[derive(Default)]
struct Clock;

#[listener(crate = bus, discover)]
impl Clock {
    #[register]
    fn on(&self, tick: &mut Tick) {
        tick.seen += 1;
    }
}
