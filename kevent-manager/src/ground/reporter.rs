//! Failures reach the exception handler, or the log.

use kevent_api::Failure;

use super::lineage;
use super::panics::catch;

pub(crate) type ExceptionHandler = Box<dyn Fn(&Failure) + Send + Sync>;

pub(crate) struct Reporter {
    pub handler: Option<ExceptionHandler>,
}

impl Reporter {
    pub fn announce(&self, failure: &Failure) {
        let Some(handler) = &self.handler else {
            return log::error!("{failure}");
        };
        if let Err(panic) = catch(|| handler(failure)) {
            log::error!("the exception handler panicked: {panic}. It was told: {failure}");
        }
    }

    /// Tells the exception handler of something that was refused. If it reacts by asking for more
    /// of the same, that second refusal is only logged, or the two would never stop.
    pub fn announce_refusal(&self, failure: &Failure) {
        if lineage::unless_refusing(|| self.announce(failure)).is_none() {
            log::error!("{failure}");
        }
    }
}
