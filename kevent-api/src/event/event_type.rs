use alloc::vec::Vec;
use core::any::{TypeId, type_name};
use core::fmt;
use core::iter::{from_fn, once};

use super::{
    Cancellable, CancelledFlag, DeadEvent, Dispatchable, FlagPlace, Lens, Projection, ViewEntry,
};
use crate::manager::Copier;

/// A type's identity and name.
#[derive(Clone, Copy)]
pub struct TypeInfo {
    id: TypeId,
    name: fn() -> &'static str,
}

impl TypeInfo {
    /// Describes `T`.
    pub const fn of<T: ?Sized + 'static>() -> Self {
        Self { id: TypeId::of::<T>(), name: type_name::<T> }
    }

    /// The type's identity.
    #[inline]
    pub fn id(&self) -> TypeId {
        self.id
    }

    /// The type's full name.
    pub fn name(&self) -> &'static str {
        (self.name)()
    }
}

impl fmt::Debug for TypeInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// An event's parent field.
#[derive(Debug)]
pub struct ParentLink {
    /// The parent's type.
    pub event_type: fn() -> &'static EventType,
    /// From the child to the field.
    pub lens: Lens<dyn Dispatchable>,
}

/// A concrete event type, as a manager sees it.
pub struct EventType {
    info: TypeInfo,
    views: &'static [Option<ViewEntry>],
    pub(super) parent: Option<ParentLink>,
    copier: Option<Copier>,
    pub(super) flag: FlagPlace,
    needs_drop: bool,
    dead: Option<fn() -> &'static EventType>,
    target: fn() -> Option<TypeInfo>,
}

impl EventType {
    /// Building a table is for generated code.
    #[doc(hidden)]
    pub const fn new<E: Dispatchable>(
        views: &'static [Option<ViewEntry>],
        parent: Option<ParentLink>,
        copier: Option<Copier>,
        flag: FlagPlace,
    ) -> Self {
        Self {
            info: TypeInfo::of::<E>(),
            views,
            parent,
            copier,
            flag,
            needs_drop: core::mem::needs_drop::<E>(),
            dead: Some(DeadEvent::<E>::__type),
            target: E::__target_type,
        }
    }

    pub(super) const fn of_dead<E: Dispatchable>(views: &'static [Option<ViewEntry>]) -> Self {
        Self {
            info: TypeInfo::of::<E>(),
            views,
            parent: None,
            copier: None,
            flag: FlagPlace::Unknown,
            needs_drop: core::mem::needs_drop::<E>(),
            dead: None,
            target: E::__target_type,
        }
    }

    /// Describes `E`.
    #[inline]
    pub fn of<E: Dispatchable>() -> &'static Self {
        E::__type()
    }

    /// Describes the type behind a trait object.
    pub fn of_value(event: &dyn Dispatchable) -> &'static Self {
        event.__type_of_value()
    }

    /// The type's identity.
    #[inline]
    pub fn id(&self) -> TypeId {
        self.info.id()
    }

    /// The type's full name.
    pub fn name(&self) -> &'static str {
        self.info.name()
    }

    /// Every view of the type, its own first, each once.
    pub fn views(&'static self) -> Vec<Projection> {
        let mut views = Vec::<Projection>::new();
        for view in self.paths() {
            if views.iter().all(|known| known.id() != view.id()) {
                views.push(view);
            }
        }
        views
    }

    /// The view with this identity. Does not allocate.
    pub fn view(&'static self, id: TypeId) -> Option<Projection> {
        self.paths().find(|view| view.id() == id)
    }

    /// The lens of the entry at `index`, if that is this type's own, and leads to `V`.
    #[cfg(feature = "static")]
    #[inline(always)]
    pub(crate) fn own_lens<V: ?Sized + 'static>(&self, index: usize) -> Option<&'static Lens<V>> {
        self.views.get(index)?.filter(|entry| entry.owner == self.id())?.lens()
    }

    /// Every way to a view. Where several lead to one, the first counts: the child's.
    fn paths(&'static self) -> impl Iterator<Item = Projection> {
        let listed = self.lineage().enumerate().flat_map(|(depth, owner)| {
            let entries = owner.views.iter().flatten().filter(|entry| entry.owner == owner.id());
            entries.map(move |entry| (depth, entry))
        });
        listed.chain([(0, &ViewEntry::WHOLE)]).map(move |(depth, entry)| Projection {
            root: self,
            depth,
            entry,
        })
    }

    /// This type, then its parent's, and so on.
    pub(super) fn lineage(&'static self) -> impl Iterator<Item = &'static Self> {
        once(self).chain(self.parents().map(|parent| (parent.event_type)()))
    }

    #[inline]
    pub(crate) fn cancelled_flag(&'static self) -> CancelledFlag {
        if self.flag != FlagPlace::Unknown {
            return CancelledFlag::Direct;
        }
        self.view(TypeId::of::<dyn Cancellable>())
            .map_or(CancelledFlag::Absent, CancelledFlag::Behind)
    }

    /// The link to the parent, then the one to its parent, and so on.
    pub(super) fn parents(&self) -> impl Iterator<Item = &ParentLink> {
        let mut last: Option<&ParentLink> = None;
        from_fn(move || {
            last = Some(last.map_or(self, |link| (link.event_type)()).parent.as_ref()?);
            last
        })
    }

    /// The type of this event's [`DeadEvent`]. A dead event has none.
    pub fn dead_type(&self) -> Option<&'static Self> {
        self.dead.map(|dead| dead())
    }

    /// Whether it is a [`DeadEvent`].
    #[inline]
    pub fn is_dead_event(&self) -> bool {
        self.dead.is_none()
    }

    /// The type of its target, which is its own or a parent's.
    pub fn target_type(&self) -> Option<TypeInfo> {
        (self.target)()
    }

    /// A way to copy events of this type, if the derive could see that it is `Clone`.
    pub fn copier(&self) -> Option<Copier> {
        self.copier
    }

    /// False if dropping an event of this type does nothing.
    #[inline]
    pub fn needs_drop(&self) -> bool {
        self.needs_drop
    }
}

impl fmt::Debug for EventType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.info.fmt(f)
    }
}
