use alloc::borrow::Cow;
use alloc::boxed::Box;
use alloc::sync::Arc;
use core::any::Any;
use core::fmt;
use core::panic::Location;

use super::{Logger, TaskScope};
use crate::event::TypeInfo;
use crate::handler::{Call, Handler};
use crate::{Dispatchable, EventConfiguration, HandlerInfo};

pub(super) type Value = Box<dyn Any + Send + Sync>;
pub(super) type ComputeFn = dyn Fn(&ProviderContext<'_>) -> Value + Send + Sync;
type BindFn = dyn Fn(&'static HandlerInfo, &EventConfiguration) -> Option<Value> + Send + Sync;
type ScopeFn = dyn Fn(&'static HandlerInfo, &EventConfiguration) -> TaskScope + Send + Sync;

#[derive(Clone)]
pub(super) enum Source {
    /// Gives an `Arc<T>`, or a `fn(&Call) -> &'static T`, when the handler is registered.
    Bound(Arc<BindFn>),
    /// Gives a `Box<T>` for each call.
    PerCall(Arc<ComputeFn>),
    /// Like `Bound`, but the submission keeps what it gave.
    Scope(Arc<ScopeFn>),
}

/// A source of values for the handler parameters of one name and type.
#[derive(Clone)]
pub struct Provider {
    name: Cow<'static, str>,
    value_type: TypeInfo,
    pub(super) source: Source,
}

impl Provider {
    /// Serves one value to every handler.
    pub fn shared<T: ?Sized + Send + Sync + 'static>(
        name: impl Into<Cow<'static, str>>,
        value: Arc<T>,
    ) -> Self {
        Self::per_handler(name, move |_, _| Some(value.clone()))
    }

    /// Makes a value for each handler, when that is registered. `None` counts as no provider.
    pub fn per_handler<T: ?Sized + Send + Sync + 'static>(
        name: impl Into<Cow<'static, str>>,
        make: impl Fn(&'static HandlerInfo, &EventConfiguration) -> Option<Arc<T>>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        let source =
            Source::Bound(Arc::new(move |info, config| Some(Box::new(make(info, config)?))));
        Self { name: name.into(), value_type: TypeInfo::of::<T>(), source }
    }

    /// Makes a value for each call.
    pub fn per_call<T: Send + Sync + 'static>(
        name: impl Into<Cow<'static, str>>,
        make: impl Fn(&ProviderContext<'_>) -> T + Send + Sync + 'static,
    ) -> Self {
        let source = Source::PerCall(Arc::new(move |context| Box::new(Box::new(make(context)))));
        Self { name: name.into(), value_type: TypeInfo::of::<T>(), source }
    }

    /// The built-in `logger: &Logger`.
    pub fn logger() -> Self {
        Self::per_handler("logger", |_, config| Some(Arc::new(Logger::new(config.get_name()?))))
    }

    /// The built-in `scope: &TaskScope`, made for each handler. The manager finds it again in
    /// [`Submission::spawners`](crate::backend::Submission::spawners).
    pub fn task_scope(
        make: impl Fn(&'static HandlerInfo, &EventConfiguration) -> TaskScope + Send + Sync + 'static,
    ) -> Self {
        let source = Source::Scope(Arc::new(make));
        Self { name: "scope".into(), value_type: TypeInfo::of::<TaskScope>(), source }
    }

    /// The built-in `config: &EventConfiguration`.
    pub fn config() -> Self {
        Self::per_handler("config", |_, config| Some(Arc::new(config.clone())))
    }

    /// The built-in `is_waiting: bool`.
    pub fn is_waiting() -> Self {
        Self::flag("is_waiting", |call| if call.is_waiting() { &true } else { &false })
    }

    /// The built-in `is_sticky: bool`.
    pub fn is_sticky() -> Self {
        Self::flag("is_sticky", |call| if call.is_sticky() { &true } else { &false })
    }

    fn flag(name: &'static str, read: fn(&Call) -> &'static bool) -> Self {
        let source = Source::Bound(Arc::new(move |_, _| Some(Box::new(read))));
        Self { name: name.into(), value_type: TypeInfo::of::<bool>(), source }
    }

    /// The parameter name that it serves.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type that it serves, without a `&`.
    pub fn value_type(&self) -> &TypeInfo {
        &self.value_type
    }
}

impl fmt::Display for Provider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.name, self.value_type.name())
    }
}

impl fmt::Debug for Provider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Provider({self})")
    }
}

/// What a provider that runs for each call can see.
#[derive(Debug)]
pub struct ProviderContext<'a> {
    event: &'a dyn Dispatchable,
    handler: &'a Handler,
    call: &'a Call,
}

impl<'a> ProviderContext<'a> {
    pub(crate) fn new(event: &'a dyn Dispatchable, handler: &'a Handler, call: &'a Call) -> Self {
        Self { event, handler, call }
    }

    /// The event, as earlier handlers left it.
    pub fn event(&self) -> &'a dyn Dispatchable {
        self.event
    }

    /// The name of the handler that is about to run.
    pub fn handler(&self) -> &'a str {
        self.handler.name()
    }

    /// That handler's options.
    pub fn config(&self) -> &'a EventConfiguration {
        self.handler.config()
    }

    /// Where the event was dispatched.
    pub fn location(&self) -> &'static Location<'static> {
        self.call.location()
    }
}
