use alloc::boxed::Box;
use core::any::Any;

use crate::Dispatchable;
use crate::event::{Projection, TypeInfo};

/// A [`TypedFilter`] of any view.
pub(crate) trait Filter: Any + Send + Sync {
    fn view(&self) -> TypeInfo;

    fn accepts_event(&self, view: &Projection, event: &dyn Dispatchable) -> bool;
}

pub(crate) struct TypedFilter<V: ?Sized>(Box<dyn Fn(&V) -> bool + Send + Sync>);

impl<V: ?Sized> TypedFilter<V> {
    pub(super) fn new(test: impl Fn(&V) -> bool + Send + Sync + 'static) -> Self {
        Self(Box::new(test))
    }

    #[inline]
    pub(crate) fn accepts(&self, view: &V) -> bool {
        (self.0)(view)
    }
}

impl<V: ?Sized + 'static> Filter for TypedFilter<V> {
    fn view(&self) -> TypeInfo {
        TypeInfo::of::<V>()
    }

    fn accepts_event(&self, view: &Projection, event: &dyn Dispatchable) -> bool {
        view.get(event).is_some_and(|view| self.accepts(view))
    }
}
