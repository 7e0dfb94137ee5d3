//! The lowest floor: what every other part stands on. Nothing here knows of routes or tasks.

pub(crate) mod barrier;
pub(crate) mod chain;
pub(crate) mod exclusive;
pub(crate) mod invoker;
pub(crate) mod lending;
pub(crate) mod lifecycle;
pub(crate) mod lineage;
pub(crate) mod lock;
pub(crate) mod output;
pub(crate) mod panics;
pub(crate) mod repeatable;
pub(crate) mod reporter;
pub(crate) mod runtime;
pub(crate) mod settings;
pub(crate) mod signal;
pub(crate) mod stack;
pub(crate) mod sync;
pub(crate) mod table;
pub(crate) mod trace;
