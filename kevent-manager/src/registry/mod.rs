//! Everything that is registered. It lives under one lock, which dispatch takes only to build a
//! route or to keep a sticky event, and under which no user code runs.

pub(crate) mod arrivals;
mod constraints;
pub(crate) mod index;
mod order;
pub(crate) mod removed;
mod routes;
pub(crate) mod scopes;
pub(crate) mod shared;
pub(crate) mod sticky;
