use std::sync::Arc;

use kevent_api::EventManager;
use kevent_api::backend::Provider;

use crate::background::spawner;
use crate::dispatch::core::Core;

/// A built-in parameter that handlers can ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Injection {
    /// `manager: &dyn EventManager`
    Manager,
    /// `logger: &Logger`
    Logger,
    /// `scope: &TaskScope`
    Scope,
    /// `is_waiting: bool`
    IsWaiting,
    /// `is_sticky: bool`
    IsSticky,
    /// `config: &EventConfiguration`
    Config,
}

impl Injection {
    pub(super) const ALL: [Self; 6] =
        [Self::Manager, Self::Logger, Self::Scope, Self::IsWaiting, Self::IsSticky, Self::Config];

    pub(super) fn provider(self, core: &Core) -> Provider {
        let this = core.this.clone();
        match self {
            Self::Manager => Provider::per_handler("manager", move |_, _| {
                this.upgrade().map(|core| core as Arc<dyn EventManager>)
            }),
            Self::Scope => spawner::provider(core.tracker.clone(), core.executor.clone()),
            Self::Logger => Provider::logger(),
            Self::IsWaiting => Provider::is_waiting(),
            Self::IsSticky => Provider::is_sticky(),
            Self::Config => Provider::config(),
        }
    }
}
