//! A manager's settings.

mod error;
mod injection;

use std::any::TypeId;
use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use kevent_api::backend::Provider;
use kevent_api::{Failure, ProviderContext};

pub use error::BuildError;
pub use injection::Injection;

use super::manager::DefaultEventManager;
use crate::background::executor::Spawner;
use crate::background::task::Task;
use crate::dispatch::core::Core;
use crate::ground::exclusive::SharedExclusiveExecution;
use crate::ground::invoker::{DirectInvoker, IsolatingInvoker, ListenerInvoker};
use crate::ground::output::Contained;
use crate::ground::reporter::ExceptionHandler;
use crate::ground::settings::Settings;

impl DefaultEventManager {
    /// A manager with the default settings.
    pub fn new() -> Self {
        Self::builder().assemble()
    }

    /// Starts a manager with providers or other settings.
    pub fn builder() -> EventManagerBuilder {
        EventManagerBuilder::default()
    }
}

impl Default for DefaultEventManager {
    fn default() -> Self {
        Self::new()
    }
}

/// Settings that belong together, for [`EventManagerBuilder::with`]. Any function from builder to
/// builder is one.
pub trait Bundle {
    /// Adds the settings.
    fn apply(&self, builder: EventManagerBuilder) -> EventManagerBuilder;
}

impl<F: Fn(EventManagerBuilder) -> EventManagerBuilder> Bundle for F {
    fn apply(&self, builder: EventManagerBuilder) -> EventManagerBuilder {
        self(builder)
    }
}

/// Builds a [`DefaultEventManager`].
///
/// ```
/// # use kevent_api::prelude::*;
/// # use kevent_manager::*;
/// fn strict(builder: EventManagerBuilder) -> EventManagerBuilder {
///     builder.max_depth(16).exception_handler(|failure: &Failure| eprintln!("{failure}"))
/// }
///
/// let manager = DefaultEventManager::builder().with(strict).provide("port", 8080_u16).build()?;
/// # Ok::<(), BuildError>(())
/// ```
#[derive(Default)]
#[must_use]
pub struct EventManagerBuilder {
    settings: Settings,
    exception_handler: Option<ExceptionHandler>,
    spawner: Option<Spawner>,
    providers: Vec<Provider>,
    disabled: Vec<Injection>,
    error: Option<BuildError>,
}

impl EventManagerBuilder {
    /// Serves parameters of this name as `&T`, and as `T` where that is `Clone`. It shadows a
    /// built-in parameter of the same name and type.
    pub fn provide<T: Send + Sync + 'static>(
        self,
        name: impl Into<Cow<'static, str>>,
        value: T,
    ) -> Self {
        self.provide_shared(name, Arc::new(value))
    }

    /// Serves parameters of this name as `&T` or `Arc<T>`. `T` can be a trait object.
    pub fn provide_shared<T: ?Sized + Send + Sync + 'static>(
        self,
        name: impl Into<Cow<'static, str>>,
        value: Arc<T>,
    ) -> Self {
        self.provider(Provider::shared(name, value))
    }

    /// Serves parameters of this name as `T` or `&T`, with a fresh value for each call.
    pub fn provide_with<T: Send + Sync + 'static>(
        self,
        name: impl Into<Cow<'static, str>>,
        make: impl Fn(&ProviderContext<'_>) -> T + Send + Sync + 'static,
    ) -> Self {
        self.provider(Provider::per_call(name, make))
    }

    fn provider(mut self, new: Provider) -> Self {
        let (name, value_type) = (new.name(), new.value_type());
        if self
            .providers
            .iter()
            .any(|old| old.name() == name && old.value_type().id() == value_type.id())
        {
            let (name, type_name) = (name.into(), value_type.name());
            self.error.get_or_insert(BuildError::DuplicateProvider { name, type_name });
        }
        self.providers.push(new);
        self
    }

    /// Switches a built-in parameter off.
    pub fn disable(mut self, injection: Injection) -> Self {
        self.disabled.push(injection);
        self
    }

    /// Hears of every failure, also of those in the background. There can be one; the default
    /// logs through `log`, with the target `kevent_manager`. Without a logger, a failure that no
    /// caller gets goes to stderr. A panic in the handler is logged and contained.
    pub fn exception_handler(mut self, handler: impl Fn(&Failure) + Send + Sync + 'static) -> Self {
        if self.exception_handler.replace(Box::new(handler)).is_some() {
            self.error.get_or_insert(BuildError::TwoExceptionHandlers);
        }
        self
    }

    /// Wraps each handler call, inside the invokers added earlier.
    pub fn invoker<I: ListenerInvoker>(mut self, invoker: I) -> Self {
        self.settings.isolates_panics &= invoker.isolates_panics();
        // These two wrap nothing, so they need not take handlers off the fast path.
        if ![TypeId::of::<IsolatingInvoker>(), TypeId::of::<DirectInvoker>()]
            .contains(&TypeId::of::<I>())
        {
            self.settings.invokers.push(Arc::new(invoker));
        }
        self
    }

    /// Shares the `exclusive` state with the other managers that got a clone of `shared`.
    pub fn shared_exclusive(mut self, shared: SharedExclusiveExecution) -> Self {
        self.settings.exclusive = shared;
        self
    }

    /// Hands background work to your executor, in place of the thread pool or Tokio.
    ///
    /// A handler's first poll happens where it is dispatched, outside that executor. Handlers
    /// that use Tokio's timers or I/O therefore need `.tokio(handle)`, from the feature `tokio`.
    pub fn spawner(mut self, spawn: impl Fn(Task) + Send + Sync + 'static) -> Self {
        self.spawner = Some(Box::new(spawn));
        self
    }

    /// Runs background work on this runtime, and async handlers inside its context, whichever
    /// thread dispatches. Of this and [`spawner`](Self::spawner), the later call gets the tasks.
    #[cfg(feature = "tokio")]
    pub fn tokio(mut self, runtime: tokio::runtime::Handle) -> Self {
        self.settings.runtime.handle = Some(runtime.clone());
        self.spawner(move |task| drop(runtime.spawn(task)))
    }

    /// Whether an event that nobody handles is followed by a `DeadEvent`. On by default.
    pub fn dead_events(mut self, on: bool) -> Self {
        self.settings.dead_events = on;
        self
    }

    /// How deeply this manager's dispatches can nest before they fail with `TooDeep`. The default
    /// is 128.
    pub fn max_depth(mut self, dispatches: usize) -> Self {
        self.settings.max_depth = dispatches;
        self
    }

    /// How many background tasks can be unfinished before further async handlers fail with
    /// `Overloaded`, or `send` waits. The default is 65,536.
    pub fn max_tasks(mut self, tasks: usize) -> Self {
        self.settings.max_tasks = tasks;
        self
    }

    /// How many posts one outermost dispatch can lead to before they fail with `Overloaded`. The
    /// default is 65,536.
    pub fn max_posts(mut self, posts: usize) -> Self {
        self.settings.max_posts = posts;
        self
    }

    /// How many events from other threads can wait in a local scope before they fail with
    /// `Overloaded`, or `send` waits. An event counts once, however many handlers get it. The
    /// default is 1,024.
    pub fn max_local_queue(mut self, events: usize) -> Self {
        self.settings.max_local_queue = events;
        self
    }

    /// How many places each queue has beyond its limit, for the events that cannot wait for room:
    /// those that a mailbox's handler dispatches or posts, and those whose wait could never end.
    /// Beyond that they fail with `Overloaded`. The default is 65,536.
    ///
    /// A mailbox, a local scope and the background tasks each are one queue.
    pub fn max_reserve(mut self, places: usize) -> Self {
        self.settings.max_reserve = places;
        self
    }

    /// Adds a reusable set of settings.
    pub fn with(self, bundle: impl Bundle) -> Self {
        bundle.apply(self)
    }

    /// The manager, or the first conflict among the settings.
    pub fn build(mut self) -> Result<DefaultEventManager, BuildError> {
        self.error.take().map_or_else(|| Ok(self.assemble()), Err)
    }

    fn assemble(self) -> DefaultEventManager {
        let Self { settings, exception_handler, spawner, mut providers, disabled, .. } = self;
        DefaultEventManager::from_core(Arc::new_cyclic(|this| {
            let core = Core::new(this.clone(), settings, exception_handler, spawner);
            let built_in =
                Injection::ALL.into_iter().filter(|injection| !disabled.contains(injection));
            providers.extend(built_in.map(|injection| injection.provider(&core)));
            Core { providers: Contained(providers), ..core }
        }))
    }
}

impl fmt::Debug for EventManagerBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventManagerBuilder")
            .field("providers", &self.providers)
            .field("disabled", &self.disabled)
            .finish_non_exhaustive()
    }
}
