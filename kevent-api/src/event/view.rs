//! The way from an erased event to one of its views.

use core::any::{Any, TypeId};
use core::fmt;

use super::{Cancellable, Dispatchable, Event, EventType, Flag, FlagPlace, TypeInfo};
use crate::downcast::downcast;

/// Leads from events of one concrete type to a `V`. Gives `None` for other events.
pub struct Lens<V: ?Sized + 'static> {
    /// To read.
    pub get: fn(&dyn Dispatchable) -> Option<&V>,
    /// To change.
    pub get_mut: fn(&mut dyn Dispatchable) -> Option<&mut V>,
}

impl<V: ?Sized> fmt::Debug for Lens<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lens").finish_non_exhaustive()
    }
}

/// The event as its concrete type.
#[inline]
pub fn cast<E: 'static>(event: &dyn Dispatchable) -> Option<&E> {
    <dyn Any>::downcast_ref(event)
}

/// The event as its concrete type.
#[inline]
pub fn cast_mut<E: 'static>(event: &mut dyn Dispatchable) -> Option<&mut E> {
    <dyn Any>::downcast_mut(event)
}

/// A quicker [`cast`], for a type that is known to be an event.
#[inline]
pub(crate) fn own<E: Dispatchable>(event: &dyn Dispatchable) -> Option<&E> {
    downcast!(downcast_ref(event): dyn Dispatchable => E)
}

#[inline]
pub(crate) fn own_mut<E: Dispatchable>(event: &mut dyn Dispatchable) -> Option<&mut E> {
    downcast!(downcast_mut(event): dyn Dispatchable => E)
}

/// The table entry for a view that `$event` coerces to. Coercion cannot be written generically.
#[doc(hidden)]
#[macro_export]
macro_rules! __kevent_view {
    ($event:ty => $view:ty) => {
        $crate::__private::ViewEntry::new::<$event, $view>(&$crate::__private::Lens {
            get: |__event| {
                ::core::option::Option::Some($crate::__private::cast::<$event>(__event)?)
            },
            get_mut: |__event| {
                ::core::option::Option::Some($crate::__private::cast_mut::<$event>(__event)?)
            },
        })
    };
}

/// One view in the static table of an event type.
#[derive(Clone, Copy, Debug)]
pub struct ViewEntry {
    /// The type that has the view. All instantiations of a generic event list the same entries.
    pub(super) owner: TypeId,
    view: TypeInfo,
    /// A `Lens` to the view.
    lens: &'static (dyn Any + Send + Sync),
}

impl ViewEntry {
    /// Every event's last view.
    pub(crate) const WHOLE: Self = Self::new::<(), dyn Dispatchable>(&Lens {
        get: |event| Some(event),
        get_mut: |event| Some(event),
    });

    /// The view `V` of `E`.
    pub const fn new<E: 'static, V: ?Sized + 'static>(lens: &'static Lens<V>) -> Self {
        Self { owner: TypeId::of::<E>(), view: TypeInfo::of::<V>(), lens }
    }

    /// The event's own type.
    pub const fn own<E: Dispatchable>() -> Self {
        const { Self::new::<E, E>(&Lens { get: own, get_mut: own_mut }) }
    }

    /// `dyn Event`.
    pub const fn event<E: Event>() -> Self {
        const { crate::__kevent_view!(E => dyn Event) }
    }

    #[inline(always)]
    pub(crate) fn lens<V: ?Sized + 'static>(&self) -> Option<&'static Lens<V>> {
        <dyn Any>::downcast_ref(self.lens)
    }

    pub(crate) const fn cancellable<E: Cancellable>() -> Self {
        const { crate::__kevent_view!(E => dyn Cancellable) }
    }
}

/// The way from one concrete event type to one of its views.
#[derive(Clone, Copy, Debug)]
pub struct Projection {
    pub(super) root: &'static EventType,
    /// How many parents up the entry stands.
    pub(super) depth: usize,
    pub(super) entry: &'static ViewEntry,
}

impl Projection {
    /// The identity of the view's type.
    pub fn id(&self) -> TypeId {
        self.entry.view.id()
    }

    /// The full name of the view's type.
    pub fn name(&self) -> &'static str {
        self.entry.view.name()
    }

    /// `event` as `V`. `None` if this projection is for another event type or another view.
    pub fn get<'a, V: ?Sized + 'static>(&self, event: &'a dyn Dispatchable) -> Option<&'a V> {
        (self.lens()?.get)(self.ancestor(event)?)
    }

    /// Like [`get`](Self::get), to change the event.
    pub fn get_mut<'a, V: ?Sized + 'static>(
        &self,
        event: &'a mut dyn Dispatchable,
    ) -> Option<&'a mut V> {
        (self.lens()?.get_mut)(self.ancestor_mut(event)?)
    }

    /// The view as an event type, if it is the event's own or an ancestor's.
    pub fn event_type(&self) -> Option<&'static EventType> {
        self.root.lineage().nth(self.depth).filter(|owner| owner.id() == self.id())
    }

    pub(crate) fn root(&self) -> &'static EventType {
        self.root
    }

    /// Whether the view is an event type whose cancelled flag is that of the whole event.
    pub(crate) fn shows_cancelled(&self) -> bool {
        let mut places = self.root.lineage().map(|event_type| event_type.flag);
        self.entry.owner == self.id()
            && places.by_ref().take(self.depth).all(|place| place == FlagPlace::Inherited)
            && places.next().is_some_and(|place| place != FlagPlace::Unknown)
    }

    #[inline]
    pub(crate) fn lens<V: ?Sized + 'static>(&self) -> Option<&'static Lens<V>> {
        self.entry.lens()
    }

    /// [`get_mut`](Self::get_mut) for a batch, which has the lens at hand and knows the event's type.
    #[inline]
    pub(crate) fn through<'a, V: ?Sized, F: Flag<V>>(
        &self,
        get_mut: fn(&mut dyn Dispatchable) -> Option<&mut V>,
        mut event: &'a mut dyn Dispatchable,
    ) -> Option<&'a mut V> {
        for _ in 0..self.depth {
            event = event.__parent_mut()?;
        }
        F::narrow(event, get_mut)
    }

    fn ancestor<'a>(&self, event: &'a dyn Dispatchable) -> Option<&'a dyn Dispatchable> {
        self.root
            .parents()
            .take(self.depth)
            .try_fold(event, |event, parent| (parent.lens.get)(event))
    }

    fn ancestor_mut<'a>(
        &self,
        event: &'a mut dyn Dispatchable,
    ) -> Option<&'a mut dyn Dispatchable> {
        self.root
            .parents()
            .take(self.depth)
            .try_fold(event, |event, parent| (parent.lens.get_mut)(event))
    }
}
