//! Types whose methods are handlers.

mod binder;
#[cfg(feature = "discovery")]
mod discovery;
mod info;
mod local;
mod storage;

use alloc::rc::Rc;
use alloc::sync::{Arc, Weak};

pub use binder::Binder;
pub(crate) use binder::CopyFn;
use binder::Table;
#[cfg(feature = "discovery")]
pub use discovery::Discovered;
#[cfg(feature = "discovery")]
pub(crate) use discovery::register_all as register_discovered;
pub use info::{HandlerInfo, Parameter};
use local::LocalStorage;
pub use local::{Local, LocalHandlerFuture, LocalMut, ThreadHome};
pub(crate) use storage::Storage;
pub use storage::{Locked, Shared};

use crate::event::TypeInfo;
use crate::handler::Sealed;
use crate::inject::Provider;
use crate::manager::{Identity, Submission};
use crate::{EventConfiguration, LocalRegistrar, RegisterError};

/// A type with handlers. Implement it with [`#[listener]`](macro@crate::listener).
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a listener that threads can share",
    note = "put `#[listener]` on the impl block with its handlers",
    note = "if it is not `Send + Sync`, write `#[listener(local)]` and register it with \
            `manager.local_scope()`"
)]
pub trait Listener: Sized + 'static {
    /// One entry for each `#[register]` method, in the order of declaration.
    const HANDLERS: &'static [HandlerInfo];

    #[doc(hidden)]
    type Storage: Storage<Self> + From<Self>;

    #[doc(hidden)]
    fn __bind(binder: &mut Binder<'_, Self, Self::Storage>);
}

/// A type with handlers that stays on one thread. Implement it with
/// [`#[listener(local)]`](macro@crate::listener).
pub trait LocalListener: Sized + 'static {
    /// One entry for each `#[register]` method, in the order of declaration.
    const HANDLERS: &'static [HandlerInfo];

    #[doc(hidden)]
    type Storage: LocalStorage<Self>;

    #[doc(hidden)]
    fn __bind(binder: &mut Binder<'_, Self, Self::Storage>);
}

/// What `register` takes: a [`Listener`] `L`, an `Arc<L>` or a `Weak<L>`.
///
/// A listener with `&mut self` handlers is taken by value only, as the manager must own it.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a listener that threads can share",
    label = "cannot be registered here",
    note = "if it is not `Send + Sync` (it holds an `Rc`, say), write `#[listener(local)]` and \
            register it with `manager.local_scope()`",
    note = "if it has no `#[listener]` on its impl block, add one; a closure goes to `on`",
    note = "if it has `&mut self` handlers, pass it by value, not in an `Arc` or a `Weak`"
)]
pub trait IntoListener<L> {
    #[doc(hidden)]
    fn prepare(
        self,
        providers: &[Provider],
        overrides: Option<&EventConfiguration>,
        _: Sealed,
    ) -> Result<Prepared<L>, RegisterError>;
}

/// A listener's handlers, and the way to read it once they are registered.
#[derive(Debug)]
pub struct Prepared<L> {
    pub(crate) submission: Submission,
    pub(crate) peek: Peek<L>,
}

pub(crate) type Peek<L> = fn(&dyn core::any::Any, &mut dyn FnMut(&L));

impl<L: 'static> Prepared<L> {
    fn bind<S: Storage<L>>(
        (storage, identity): (S, Option<Identity>),
        table: Table<'_>,
        bind: fn(&mut Binder<'_, L, S>),
    ) -> Result<Self, RegisterError> {
        let (listener, instance) = (TypeInfo::of::<L>(), storage.instance());
        if instance.is_gone() {
            return Err(RegisterError::Dropped { listener: listener.name() });
        }
        let handlers = Binder::run(&storage, table, bind)?;
        let submission = Submission::of_listener(listener, instance, handlers, S::LOCKED);
        Ok(Self { submission: submission.identified_as(identity), peek: S::peek })
    }
}

/// Implements [`IntoListener`] for one way of passing a listener.
macro_rules! into_listener {
    ($source:ty where L: [$($bound:tt)*], |$listener:ident| $stored:expr) => {
        #[diagnostic::do_not_recommend]
        impl<L: $($bound)*> IntoListener<L> for $source {
            fn prepare(
                self,
                providers: &[Provider],
                overrides: Option<&EventConfiguration>,
                _: Sealed,
            ) -> Result<Prepared<L>, RegisterError> {
                let $listener = self;
                Prepared::bind($stored, Table::new(L::HANDLERS, providers, overrides), L::__bind)
            }
        }
    };
}

into_listener!(L where L: [Listener], |listener| (L::Storage::from(listener), None));
into_listener!(Arc<L> where L: [Listener<Storage = Shared<L>> + Send + Sync], |listener| {
    let identity = Identity::at(Arc::as_ptr(&listener));
    (Shared::Strong(listener), Some(identity))
});
into_listener!(Weak<L> where L: [Listener<Storage = Shared<L>> + Send + Sync], |listener| {
    let identity = Identity::at(listener.as_ptr());
    (Shared::Weak(listener), Some(identity))
});

/// What a local scope's `register` takes: a [`LocalListener`] `L`, or an `Rc<L>` if it has no
/// `&mut self` handlers.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a local listener",
    label = "cannot be registered in a local scope",
    note = "write `#[listener(local)]` on its impl block; a closure goes to `on`",
    note = "if it has `&mut self` handlers, pass it by value, not in an `Rc`"
)]
pub trait IntoLocalListener<L> {
    #[doc(hidden)]
    fn prepare(
        self,
        scope: &(impl LocalRegistrar + ?Sized),
        overrides: Option<&EventConfiguration>,
        _: Sealed,
    ) -> Result<Prepared<L>, RegisterError>;
}

#[diagnostic::do_not_recommend]
impl<L: LocalListener> IntoLocalListener<L> for L {
    fn prepare(
        self,
        scope: &(impl LocalRegistrar + ?Sized),
        overrides: Option<&EventConfiguration>,
        _: Sealed,
    ) -> Result<Prepared<L>, RegisterError> {
        let table = Table::new(L::HANDLERS, scope.registrar().providers(), overrides);
        Prepared::bind((L::Storage::house(scope, self), None), table, L::__bind)
    }
}

#[diagnostic::do_not_recommend]
impl<L: LocalListener<Storage = Local<L>>> IntoLocalListener<L> for Rc<L> {
    fn prepare(
        self,
        scope: &(impl LocalRegistrar + ?Sized),
        overrides: Option<&EventConfiguration>,
        _: Sealed,
    ) -> Result<Prepared<L>, RegisterError> {
        let table = Table::new(L::HANDLERS, scope.registrar().providers(), overrides);
        let identity = Identity::at(Rc::as_ptr(&self));
        Prepared::bind((Local::new(scope, self), Some(identity)), table, L::__bind)
    }
}
