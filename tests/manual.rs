//! The code in the README and in `docs/` runs as doctests.

#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(feature = "tokio")]
#[doc = include_str!("../docs/guide.md")]
struct Guide;

#[doc = include_str!("../docs/k-event.md")]
struct ComingFromKEvent;
