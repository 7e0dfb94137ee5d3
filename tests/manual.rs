//! The code in the README and in `docs/` runs as doctests. That of the bridge does so in `nats/lib.rs`.

macro_rules! pages {
    ($($(#[$condition:meta])* $name:ident: $path:literal,)*) => {
        $($(#[$condition])* #[doc = include_str!($path)] struct $name;)*
    };
}

pages! {
    Readme: "../README.md",
    Guide: "../docs/guide.md",
    Events: "../docs/guide/events.md",
    Games: "../docs/guide/games.md",
    #[cfg(feature = "tokio")]
    Async: "../docs/guide/async.md",
    Mailboxes: "../docs/guide/mailboxes.md",
    BackPressure: "../docs/guide/back-pressure.md",
    Waiting: "../docs/guide/waiting.md",
    Local: "../docs/guide/local.md",
    Invokers: "../docs/guide/invokers.md",
    Insight: "../docs/guide/insight.md",
    Recipes: "../docs/guide/recipes.md",
    #[cfg(feature = "static")]
    Platforms: "../docs/platforms.md",
    ComingFromKEvent: "../docs/k-event.md",
}

/// A generic event with two targets is refused when it is built, which `cargo check` does not do.
///
/// ```compile_fail,E0080
/// # use kevent_api::prelude::*;
/// #[derive(Debug, Event)] struct Hit(#[event(target)] u8);
/// #[derive(Debug, Event)] struct Stab<T>(#[event(parent)] Hit, #[event(target)] u8, T);
/// kevent_manager::DefaultEventManager::new().dispatch(Stab(Hit(1), 2, ()));
/// ```
struct TwoTargets;
