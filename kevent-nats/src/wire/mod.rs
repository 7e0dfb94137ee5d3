//! The wire format: CloudEvents 1.0 with JSON data. It knows neither the server nor the manager.
//!
//! `write` makes the document of an event, and `read` turns a message back into an event.

pub(crate) mod attributes;
mod finite;
mod limits;
pub(crate) mod origin;
pub(crate) mod read;
#[cfg(test)]
mod tests;
pub(crate) mod write;
