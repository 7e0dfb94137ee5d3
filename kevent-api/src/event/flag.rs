//! Quick ways to an event's cancelled flag.

use super::{Cancellable, Dispatchable, Projection, View, cast_mut};

/// Where an event type's cancelled flag lies, as far as its derive can tell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FlagPlace {
    /// It has none, or only its table knows.
    Unknown,
    /// In the type itself.
    Own,
    /// In its parent.
    Inherited,
}

/// Reaches a view, and reads the flag from it. A type and not a pointer, so that it is inlined
/// into the hot loop.
pub trait Flag<V: ?Sized>: 'static {
    /// Only asked where the view [shows](Projection::shows_cancelled) the flag.
    fn is_cancelled(view: &V) -> bool;

    /// The view of the event or the ancestor that has it.
    #[inline]
    fn narrow(
        event: &mut dyn Dispatchable,
        lens: fn(&mut dyn Dispatchable) -> Option<&mut V>,
    ) -> Option<&mut V> {
        lens(event)
    }
}

/// For a view that is an event type, and so needs no lens.
#[derive(Debug)]
pub struct Own;

impl<V: View> Flag<V> for Own {
    #[inline]
    fn is_cancelled(view: &V) -> bool {
        view.__is_cancelled()
    }

    #[inline]
    fn narrow(
        event: &mut dyn Dispatchable,
        _: fn(&mut dyn Dispatchable) -> Option<&mut V>,
    ) -> Option<&mut V> {
        cast_mut(event)
    }
}

/// For a view that may be an event type.
#[derive(Debug)]
pub struct Shown;

impl<V: ?Sized + View> Flag<V> for Shown {
    #[inline]
    fn is_cancelled(view: &V) -> bool {
        view.__is_cancelled()
    }
}

/// For a trait view.
#[derive(Debug)]
pub struct Hidden;

impl<V: ?Sized> Flag<V> for Hidden {
    #[inline]
    fn is_cancelled(_: &V) -> bool {
        false
    }
}

/// Reads the flag from whole events of one type.
#[derive(Clone, Copy)]
pub(crate) enum CancelledFlag {
    Absent,
    Direct,
    Behind(Projection),
}

impl CancelledFlag {
    #[inline]
    pub(crate) fn is_set(&self, event: &dyn Dispatchable) -> bool {
        match self {
            Self::Absent => false,
            Self::Direct => event.__is_cancelled(),
            Self::Behind(view) => {
                view.get::<dyn Cancellable>(event).is_some_and(Cancellable::is_cancelled)
            }
        }
    }
}
