//! What users hold. These types compose the floors below.

pub(crate) mod builder;
pub(crate) mod emitter;
pub(crate) mod insight;
pub(crate) mod local_scope;
pub(crate) mod manager;
#[cfg(test)]
mod route_tests;
pub(crate) mod stopping;
