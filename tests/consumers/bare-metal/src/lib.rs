//! Events and listeners without `std`.

#![no_std]

use kevent_api::prelude::*;

/// A sensor's reading.
#[derive(Clone, Debug, Event)]
pub struct Reading(pub i16, #[event(cancelled)] pub bool);

/// A reading that is out of range.
#[derive(Clone, Debug, Event)]
pub struct Alarm(#[event(parent)] pub Reading);

struct Peak(i16);

#[listener]
impl Peak {
    #[register(ignore_cancelled)]
    fn on(&mut self, reading: &Reading, limit: i16, manager: &dyn EventManager) {
        self.0 = self.0.max(reading.0);
        if reading.0 > limit {
            manager.post(Alarm(Reading(reading.0, true)));
        }
    }

    #[register]
    async fn report(alarm: &Alarm, logger: &Logger) {
        logger.warn(core::future::ready(alarm.0.0).await);
    }
}

/// Registers the listener.
///
/// # Errors
///
/// If the manager does not provide `limit: i16`.
pub fn install(manager: &dyn EventManager) -> Result<(), RegisterError> {
    manager.register(Peak(i16::MIN)).map(drop)
}
