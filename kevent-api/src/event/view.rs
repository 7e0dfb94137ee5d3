//! The way from an erased event to one of its views.
//!
//! A way is a [`Path`]: a zero-sized type built from closures, so that a whole chain of parents
//! compiles down to one type check and an offset.

use alloc::boxed::Box;
use core::any::{Any, TypeId};
use core::fmt;
use core::marker::PhantomData;

use super::{Dispatchable, TypeInfo};
use crate::__private::Parent;
use crate::handler::{Batch, TypedBatch};

/// The way from an erased event to a value inside it.
pub trait Path: Copy + Send + Sync + 'static {
    /// Where it leads.
    type To: ?Sized + 'static;

    /// `None` if the event is of another type.
    fn get(self, event: &dyn Dispatchable) -> Option<&Self::To>;
    /// `None` if the event is of another type.
    fn get_mut(self, event: &mut dyn Dispatchable) -> Option<&mut Self::To>;
}

/// The erased event itself.
#[derive(Clone, Copy)]
struct Whole;

impl Path for Whole {
    type To = dyn Dispatchable;

    fn get(self, event: &dyn Dispatchable) -> Option<&Self::To> {
        Some(event)
    }

    fn get_mut(self, event: &mut dyn Dispatchable) -> Option<&mut Self::To> {
        Some(event)
    }
}

/// `path`, and then one more step to a `V`.
struct Then<P, G, M, V: ?Sized> {
    path: P,
    get: G,
    get_mut: M,
    to: PhantomData<fn(&V)>,
}

impl<P: Copy, G: Copy, M: Copy, V: ?Sized> Copy for Then<P, G, M, V> {}

impl<P: Copy, G: Copy, M: Copy, V: ?Sized> Clone for Then<P, G, M, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P: Path, G, M, V: ?Sized + 'static> Path for Then<P, G, M, V>
where
    G: Fn(&P::To) -> Option<&V> + Step,
    M: Fn(&mut P::To) -> Option<&mut V> + Step,
{
    type To = V;

    fn get(self, event: &dyn Dispatchable) -> Option<&V> {
        (self.get)(self.path.get(event)?)
    }

    fn get_mut(self, event: &mut dyn Dispatchable) -> Option<&mut V> {
        (self.get_mut)(self.path.get_mut(event)?)
    }
}

/// A closure that can be part of a path.
pub trait Step: Copy + Send + Sync + 'static {}

impl<T: Copy + Send + Sync + 'static> Step for T {}

fn then<P: Path, V: ?Sized + 'static>(
    path: P,
    get: impl Fn(&P::To) -> Option<&V> + Step,
    get_mut: impl Fn(&mut P::To) -> Option<&mut V> + Step,
) -> impl Path<To = V> {
    Then { path, get, get_mut, to: PhantomData }
}

/// Hands every view of `E` to `sink`. A view that several paths lead to comes several times.
pub(super) fn visit<E: Dispatchable>(sink: &mut dyn FnMut(Projection)) {
    let path = then(
        Whole,
        |event| <dyn Any>::downcast_ref::<E>(event),
        |event| <dyn Any>::downcast_mut::<E>(event),
    );
    E::__views(&mut Views { path, sink });
    sink(Projection::new(Whole));
}

/// Collects the views of the value that `P` leads to. The derive calls this.
pub struct Views<'a, P> {
    path: P,
    sink: &'a mut dyn FnMut(Projection),
}

impl<P: Path> Views<'_, P> {
    /// Adds the value itself.
    pub fn add_own(&mut self) {
        (self.sink)(Projection::new(self.path));
    }

    /// Adds a view of the value.
    pub fn add<V: ?Sized + 'static>(
        &mut self,
        get: impl Fn(&P::To) -> &V + Step,
        get_mut: impl Fn(&mut P::To) -> &mut V + Step,
    ) {
        self.at(get, get_mut).add_own();
    }

    /// Adds all views of a field.
    pub fn add_parent<V: Parent + 'static>(
        &mut self,
        get: impl Fn(&P::To) -> &V + Step,
        get_mut: impl Fn(&mut P::To) -> &mut V + Step,
    ) {
        V::add_views(&mut self.at(get, get_mut));
    }

    /// Adds a view that only the instantiation `I` of a generic event has.
    pub fn add_for<I: 'static, V: ?Sized + 'static>(
        &mut self,
        get: impl Fn(&I) -> &V + Step,
        get_mut: impl Fn(&mut I) -> &mut V + Step,
    ) where
        P::To: Sized,
    {
        if TypeId::of::<P::To>() == TypeId::of::<I>() {
            (self.sink)(Projection::new(then(
                self.path,
                move |event| <dyn Any>::downcast_ref(event).map(get),
                move |event| <dyn Any>::downcast_mut(event).map(get_mut),
            )));
        }
    }

    fn at<V: ?Sized + 'static>(
        &mut self,
        get: impl Fn(&P::To) -> &V + Step,
        get_mut: impl Fn(&mut P::To) -> &mut V + Step,
    ) -> Views<'_, impl Path<To = V>> {
        let path = then(self.path, move |at| Some(get(at)), move |at| Some(get_mut(at)));
        Views { path, sink: self.sink }
    }
}

impl<P> fmt::Debug for Views<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Views").finish_non_exhaustive()
    }
}

/// A [`Path`] as a trait object.
trait Lens<V: ?Sized>: Send + Sync {
    fn get<'a>(&self, event: &'a dyn Dispatchable) -> Option<&'a V>;
    fn get_mut<'a>(&self, event: &'a mut dyn Dispatchable) -> Option<&'a mut V>;
    fn erase(&self, batch: TypedBatch<V>) -> Batch;
}

impl<P: Path> Lens<P::To> for P {
    fn get<'a>(&self, event: &'a dyn Dispatchable) -> Option<&'a P::To> {
        Path::get(*self, event)
    }

    fn get_mut<'a>(&self, event: &'a mut dyn Dispatchable) -> Option<&'a mut P::To> {
        Path::get_mut(*self, event)
    }

    fn erase(&self, batch: TypedBatch<P::To>) -> Batch {
        Batch::along(*self, batch)
    }
}

/// The way from one concrete event type to one of its views.
pub struct Projection {
    view: TypeInfo,
    /// Writes the lens into an `Option<Box<dyn Lens<V>>>`. Paths are zero-sized, so neither this
    /// box nor that one allocates.
    lens: Box<dyn Fn(&mut dyn Any) + Send + Sync>,
}

impl Projection {
    fn new<P: Path>(path: P) -> Self {
        let lens = move |out: &mut dyn Any| {
            if let Some(out) = out.downcast_mut::<Option<Box<dyn Lens<P::To>>>>() {
                *out = Some(Box::new(path));
            }
        };
        Self { view: TypeInfo::of::<P::To>(), lens: Box::new(lens) }
    }

    fn lens<V: ?Sized + 'static>(&self) -> Option<Box<dyn Lens<V>>> {
        let mut lens = None;
        (self.lens)(&mut lens);
        lens
    }

    /// The identity of the view's type.
    pub fn id(&self) -> TypeId {
        self.view.id()
    }

    /// The full name of the view's type.
    pub fn name(&self) -> &'static str {
        self.view.name()
    }

    /// `event` as `V`. `None` if this projection is for another event type or another view.
    pub fn get<'a, V: ?Sized + 'static>(&self, event: &'a dyn Dispatchable) -> Option<&'a V> {
        self.lens::<V>()?.get(event)
    }

    /// Like [`get`](Self::get), to change the event.
    pub fn get_mut<'a, V: ?Sized + 'static>(
        &self,
        event: &'a mut dyn Dispatchable,
    ) -> Option<&'a mut V> {
        self.lens::<V>()?.get_mut(event)
    }

    pub(crate) fn erase<V: ?Sized + 'static>(&self, batch: TypedBatch<V>) -> Option<Batch> {
        Some(self.lens::<V>()?.erase(batch))
    }
}

impl fmt::Debug for Projection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Projection").field(&self.view).finish()
    }
}
