//! What generated code calls. Not public API: it changes together with `kevent-macros`.

use alloc::borrow::Cow;
use alloc::boxed::Box;
use core::marker::PhantomData;

use crate::backend::{Copier, EventType};
use crate::config::{Admits, Limit};
use crate::inject::Injector;
use crate::listener::CopyFn;
use crate::{Cancellable, Dispatchable, EventConfiguration, Key, Priority, RegisterError, View};

pub use crate::event::{DerivedEvent, Lens, ParentLink, ViewEntry, cast, cast_mut};
pub use crate::handler::finish;
pub use crate::inject::Slot;
pub use crate::listener::{Binder, ConfigCell, Hold, Local, LocalMut, Locked, Shared, Storage};
pub use crate::manager::Contents;
pub use crate::{__kevent_discover as discover, __kevent_view as view};
#[cfg(feature = "discovery")]
pub use {crate::listener::Discovered, inventory};

/// What every expansion imports, under names that cannot shadow the user's.
pub mod probe {
    pub use alloc::boxed::Box as __Box;
    pub use core::panic::Location as __Location;

    pub use super::{Otherwise as _, OtherwiseSized as _, Probe as __Probe};
}

/// Submits a listener for discovery.
#[cfg(feature = "discovery")]
#[doc(hidden)]
#[macro_export]
macro_rules! __kevent_discover {
    ($listener:ty, $build:expr) => {
        $crate::__private::inventory::submit! {
            $crate::__private::Discovered::new::<$listener>(|providers| {
                $crate::__private::Discovered::prepare::<$listener>($build, providers)
            })
        }
    };
}

/// Refuses `discover` where nothing would find the listener.
#[cfg(not(feature = "discovery"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __kevent_discover {
    ($($ignored:tt)*) => {
        ::core::compile_error!(
            "`discover` needs the feature `discovery` of kevent-api: turn it on, or remove \
             `discover` and call `manager.register(..)`"
        );
    };
}

/// The slots of a handler without injected parameters. One function serves them all.
pub fn no_slots(_: &mut Injector<'_>) -> Result<(), RegisterError> {
    Ok(())
}

/// Asks what a concrete type can do. An inherent item applies where its bounds hold; elsewhere
/// the name resolves to the one in [`Otherwise`].
#[derive(Debug)]
pub struct Probe<T: ?Sized>(PhantomData<T>);

impl<T: Clone> Probe<T> {
    pub const CLONE: Option<fn(&T) -> T> = Some(T::clone);
    pub const BOXED_CLONE: Option<CopyFn<T>> = Some(|value| Box::new(value.clone()));
}

impl<T: Dispatchable> Probe<T> {
    pub const EVENT_TYPE: Option<fn() -> &'static EventType> = Some(T::__type);
}

impl<T: Dispatchable + Clone> Probe<T> {
    pub const COPIER: Option<Copier> = Some(Copier::of::<T>());
}

impl<T: Cancellable> Probe<T> {
    pub const CANCELLABLE: Option<ViewEntry> = Some(ViewEntry::cancellable::<T>());
}

pub trait Otherwise<T: ?Sized> {
    const BOXED_CLONE: Option<CopyFn<T>> = None;
    const EVENT_TYPE: Option<fn() -> &'static EventType> = None;
    const COPIER: Option<Copier> = None;
    const CANCELLABLE: Option<ViewEntry> = None;
}

impl<T: ?Sized> Otherwise<T> for Probe<T> {}

pub trait OtherwiseSized<T> {
    const CLONE: Option<fn(&T) -> T> = None;
}

impl<T> OtherwiseSized<T> for Probe<T> {}

/// Reads a priority of either type in a constant.
#[derive(Debug)]
pub struct Level<'a, T>(pub &'a T);

impl Level<'_, i32> {
    pub const fn is_monitor(&self) -> bool {
        *self.0 == Priority::MONITOR.value()
    }
}

impl Level<'_, Priority> {
    pub const fn is_monitor(&self) -> bool {
        Level(&self.0.value()).is_monitor()
    }
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a handler name",
    label = "expected a string",
    note = "write it like `name = \"audit\"`"
)]
pub trait Name {
    fn into_name(self) -> Cow<'static, str>;
}

#[diagnostic::do_not_recommend]
impl<T: Into<Cow<'static, str>>> Name for T {
    fn into_name(self) -> Cow<'static, str> {
        self.into()
    }
}

#[diagnostic::on_unimplemented(
    message = "`ignore_cancelled` does nothing here: `{Self}` cannot be cancelled",
    label = "needs a cancellable event",
    note = "give the event a `#[event(cancelled)] cancelled: bool` field, or write \
            `ignore_cancelled = false` on this handler"
)]
pub trait CanBeCancelled {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized + Cancellable> CanBeCancelled for T {}

#[diagnostic::on_unimplemented(
    message = "this async handler runs on a copy of the event, but `{Self}` is not `Clone`",
    label = "cannot be copied",
    note = "derive `Clone` for the event; or write `fn h(&self, e: &mut E) -> impl Future<Output \
            = ()> + use<>` and move what the future needs into it",
    note = "outside a local listener, `#[register(awaited)]` borrows the event instead, under \
            `dispatch_async` only"
)]
pub trait CopyForAsync {
    fn copier() -> CopyFn<Self>;
}

#[diagnostic::do_not_recommend]
impl<T: Clone> CopyForAsync for T {
    fn copier() -> CopyFn<T> {
        |event| Box::new(event.clone())
    }
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a parent: it is not an event",
    label = "not an event",
    note = "add `#[derive(Event)]` to it, or remove `#[event(parent)]`"
)]
pub trait Parent {
    const EVENT_TYPE: fn() -> &'static EventType;

    fn erase(&self) -> &dyn Dispatchable;
    fn erase_mut(&mut self) -> &mut dyn Dispatchable;
}

#[diagnostic::do_not_recommend]
impl<T: Dispatchable> Parent for T {
    const EVENT_TYPE: fn() -> &'static EventType = T::__type;

    fn erase(&self) -> &dyn Dispatchable {
        self
    }

    fn erase_mut(&mut self) -> &mut dyn Dispatchable {
        self
    }
}

#[diagnostic::on_unimplemented(
    message = "`discover` cannot build `{Self}`: it has no `Default`",
    label = "needs a constructor",
    note = "derive `Default`, or write `discover = path::to::constructor`"
)]
pub trait Construct: Sized {
    fn construct() -> Self;
}

#[diagnostic::do_not_recommend]
impl<T: Default> Construct for T {
    fn construct() -> T {
        T::default()
    }
}

pub const fn check_view<V: ?Sized + View>() {}

pub const fn check_cancellable<V: ?Sized + CanBeCancelled>() {}

/// Sets a key on the handler of `V`, if the key's limit admits `V`.
pub fn set<V: ?Sized, T: Send + Sync + 'static, K: Limit + Admits<V>>(
    config: EventConfiguration,
    key: &Key<T, K>,
    value: T,
) -> EventConfiguration {
    config.set(key, value).with_limit()
}
