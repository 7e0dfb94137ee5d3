//! Under `--cfg kevent_shuttle` these are the model checker's, which then explores the real code.

#[cfg(not(kevent_shuttle))]
pub(crate) use core::sync::atomic::{AtomicU8, AtomicUsize};

#[cfg(kevent_shuttle)]
pub(crate) use shuttle::sync::atomic::{AtomicU8, AtomicUsize};
