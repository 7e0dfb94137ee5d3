//! What can be dispatched, and the views through which handlers see it.

mod dead;
mod event_type;
mod flag;
mod target;
mod view;

use alloc::boxed::Box;
use core::any::{Any, TypeId};
use core::fmt::Debug;

pub use dead::DeadEvent;
pub use event_type::{EventType, ParentLink, TypeInfo};
pub(crate) use flag::CancelledFlag;
pub use flag::{Flag, FlagPlace, Hidden, Own, Shown};
pub use target::{AsTarget, Target, TargetRef};
pub use view::{Lens, Projection, ViewEntry, cast, cast_mut};
pub(crate) use view::{own, own_mut};

use crate::manager::Contents;

/// A type that a handler can ask for: an event, or a trait object that events list in
/// `#[event(views(..))]`.
///
/// The derives implement it, and a trait with [`Event`] as its supertrait inherits it. To give a
/// closure any other trait view, write `impl View for dyn MyTrait {}`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an event",
    label = "a handler's first parameter is the event",
    note = "add `#[derive(Event)]` to the type, or put the event first and injected parameters \
            after it. A closure for `on_async` takes the event by value"
)]
pub trait View: 'static {
    /// Right for the types whose [`FlagPlace`] is known.
    #[doc(hidden)]
    fn __is_cancelled(&self) -> bool {
        false
    }

    /// Set for the event types that may have a target, and are not generic.
    #[doc(hidden)]
    fn __aimed_type() -> Option<&'static EventType>
    where
        Self: Sized,
    {
        None
    }
}

impl View for dyn Any {}
impl View for dyn Debug {}
impl View for dyn core::fmt::Display {}
impl View for dyn core::error::Error {}

/// Anything a manager can dispatch. Implement it with [`derive(Dispatchable)`](macro@crate::Dispatchable).
///
/// Most types derive [`Event`] instead. A plain `Dispatchable` does not reach handlers of
/// `&dyn Event`, which suits signals that are not part of the application's domain.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an event",
    label = "cannot be dispatched",
    note = "add `#[derive(Debug, Event)]` to the type; for a `Box<dyn Dispatchable>`, call \
            `dispatch_boxed`"
)]
pub trait Dispatchable: Any + Debug + Send + Sync + View {
    #[doc(hidden)]
    fn __type() -> &'static EventType
    where
        Self: Sized;

    #[doc(hidden)]
    fn __type_of_value(&self) -> &'static EventType;

    #[doc(hidden)]
    fn __parent_mut(&mut self) -> Option<&mut dyn Dispatchable> {
        None
    }

    #[doc(hidden)]
    fn __target_type() -> Option<TypeInfo>
    where
        Self: Sized,
    {
        None
    }

    #[doc(hidden)]
    fn __target(&self) -> Option<TargetRef<'_>> {
        None
    }

    /// Any view but `dyn Dispatchable`, in a form that the optimiser reduces to the reference.
    #[cfg(feature = "static")]
    #[doc(hidden)]
    fn __view<V: ?Sized + 'static>(&mut self) -> Option<&mut V>
    where
        Self: Sized;

    #[doc(hidden)]
    fn __into_contents(self: Box<Self>) -> Box<dyn Contents>;
}

/// An event of the application. Implement it with [`derive(Event)`](macro@crate::Event).
///
/// ```
/// use kevent_api::prelude::*;
///
/// #[derive(Debug, Event)]
/// struct PlayerEvent { id: u64 }
///
/// #[derive(Debug, Event)]
/// struct Joined { #[event(parent)] player: PlayerEvent }
///
/// let event: &dyn Event = &Joined { player: PlayerEvent { id: 7 } };
/// assert_eq!(event.view::<PlayerEvent>().map(|player| player.id), Some(7));
/// ```
pub trait Event: Dispatchable + DerivedEvent {}

/// Only the derive adds the view `dyn Event`, so only the derive may implement [`Event`].
#[diagnostic::on_unimplemented(note = "write `#[derive(Event)]` on the type instead")]
pub trait DerivedEvent {}

/// An event with a cancelled flag, from `#[event(cancelled)]` on a `bool` field or from its parent.
///
/// Cancelling stops nothing by itself. Handlers with `ignore_cancelled` are passed over while the
/// flag is set, and the caller reads it after the dispatch. An enum can implement the trait by hand.
pub trait Cancellable: Dispatchable {
    /// Whether the flag is set.
    fn is_cancelled(&self) -> bool;

    /// Sets or clears the flag.
    fn set_cancelled(&mut self, cancelled: bool);
}

impl dyn Dispatchable {
    /// The event as `V`, if that is one of its views.
    pub fn view<V: ?Sized + 'static>(&self) -> Option<&V> {
        self.__type_of_value().view(TypeId::of::<V>())?.get(self)
    }

    /// The event as `V`, to change it, if that is one of its views.
    pub fn view_mut<V: ?Sized + 'static>(&mut self) -> Option<&mut V> {
        self.__type_of_value().view(TypeId::of::<V>())?.get_mut(self)
    }

    /// The full name of the event's own type.
    pub fn type_name(&self) -> &'static str {
        self.__type_of_value().name()
    }
}

impl dyn Event {
    /// The event as `V`, if that is one of its views.
    pub fn view<V: ?Sized + 'static>(&self) -> Option<&V> {
        <dyn Dispatchable>::view(self)
    }

    /// The event as `V`, to change it, if that is one of its views.
    pub fn view_mut<V: ?Sized + 'static>(&mut self) -> Option<&mut V> {
        <dyn Dispatchable>::view_mut(self)
    }

    /// The full name of the event's own type.
    pub fn type_name(&self) -> &'static str {
        <dyn Dispatchable>::type_name(self)
    }
}
