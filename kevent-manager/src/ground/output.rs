//! The last resort for what no caller and no exception handler hears of: the log, else stderr.

use std::io::Write;
use std::ops::{Deref, DerefMut};

use log::{Level, Metadata};

use super::panics::catch;

const TARGET: &str = "kevent_manager";

/// Writes a line to the log, if there is one.
pub(crate) fn log(level: Level, text: impl FnOnce() -> String) {
    _ = catch(|| log::log!(target: TARGET, level, "{}", text()));
}

/// Writes a line that nobody would learn of otherwise. Without a logger it goes to stderr.
pub(crate) fn tell(level: Level, text: impl FnOnce() -> String) {
    // `log` cannot be asked whether a logger is installed. This is how it behaves without one.
    let errors = Metadata::builder().level(Level::Error).target(TARGET).build();
    if log::max_level() >= Level::Error || catch(|| log::logger().enabled(&errors)).unwrap_or(false)
    {
        return log(level, text);
    }
    let line = format!("kevent: {}\n", text().replace(['\r', '\n'], " "));
    _ = std::io::stderr().write_all(line.as_bytes());
}

/// Runs user code that belongs to no handler and no event.
pub(crate) fn contain(what: &str, code: impl FnOnce()) {
    if let Err(panic) = catch(code) {
        tell(Level::Error, || format!("{what} panicked: {panic}"));
    }
}

/// Values that the builder was given, whose `Drop` may panic on whichever thread lets go last.
#[derive(Default)]
pub(crate) struct Contained<T: Default>(pub T);

impl<T: Default> Deref for Contained<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Default> DerefMut for Contained<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T: Default> Drop for Contained<T> {
    fn drop(&mut self) {
        contain("dropping a manager's settings", || self.0 = T::default());
    }
}
