use alloc::vec::Vec;
use core::any::{TypeId, type_name};
use core::fmt;

use super::{Dispatchable, Projection, view};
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

/// A concrete event type, as a manager sees it.
pub struct EventType {
    info: TypeInfo,
    visit: fn(&mut dyn FnMut(Projection)),
    dead: fn() -> Option<&'static EventType>,
    copier: fn() -> Option<Copier>,
}

impl EventType {
    /// Describes `E`.
    pub const fn of<E: Dispatchable>() -> &'static Self {
        const {
            &Self {
                info: TypeInfo::of::<E>(),
                visit: view::visit::<E>,
                dead: E::__dead_type,
                copier: E::__copier,
            }
        }
    }

    /// Describes the type behind a trait object.
    pub fn of_value(event: &dyn Dispatchable) -> &'static Self {
        event.__event_type()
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
    pub fn views(&self) -> Vec<Projection> {
        let mut views = Vec::<Projection>::new();
        (self.visit)(&mut |view| {
            if views.iter().all(|known| known.id() != view.id()) {
                views.push(view);
            }
        });
        views
    }

    /// The view with this identity. Does not allocate.
    pub fn view(&self, id: TypeId) -> Option<Projection> {
        let mut found = None;
        (self.visit)(&mut |view| {
            if found.is_none() && view.id() == id {
                found = Some(view);
            }
        });
        found
    }

    /// The type of this event's [`DeadEvent`](crate::DeadEvent). A dead event has none.
    pub fn dead_type(&self) -> Option<&'static Self> {
        (self.dead)()
    }

    /// A way to copy events of this type, if the derive could see that it is `Clone`.
    pub fn copier(&self) -> Option<Copier> {
        (self.copier)()
    }
}

impl fmt::Debug for EventType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.info.fmt(f)
    }
}
