//! The streams and consumers on the server: finding them, making them, and keeping room in them.
//!
//! Start at `stream.rs`. Every call of JetStream's API goes through `api.rs`.

pub(crate) mod api;
pub(crate) mod group;
pub(crate) mod old;
pub(crate) mod stream;
pub(crate) mod trim;
