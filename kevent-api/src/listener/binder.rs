//! Turns the entries of a listener's table into handlers of one instance.
//!
//! Generated code calls one method here for each entry, in the table's order. It passes a function
//! that finds the injected parameters, and the glue that calls the user's method.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::marker::PhantomData;
use core::panic::Location;
use core::{fmt, mem, slice};

use spin::mutex::SpinMutex;

use super::local::{LocalHandlerFuture, LocalStorage};
use super::source::Terms;
use super::storage::Storage;
use crate::handler::{Body, Call, Handler};
use crate::inject::Injector;
use crate::{HandlerError, HandlerFuture, HandlerInfo, HandlerResult, RegisterError};

type FindSlots<P> = fn(&mut Injector<'_>) -> Result<P, RegisterError>;
pub(crate) type CopyFn<V> = fn(&V) -> Box<V>;
type Returning<S, V, P, F> = fn(&S, &mut V, &P, &Call) -> Result<F, HandlerError>;
type AsyncFn<S, V, P> = for<'a> fn(&'a S, &'a mut V, &'a P, &'a Call) -> HandlerFuture<'a>;
type LocalAsyncFn<S, V, P> =
    for<'a> fn(&'a S, &'a mut V, &'a P, &'a Call) -> LocalHandlerFuture<'a>;

/// The part of binding that no type parameter touches, so that it is compiled once.
pub(super) struct Table<'a> {
    entries: slice::Iter<'static, HandlerInfo>,
    terms: Terms<'a>,
    handlers: Result<Vec<Handler>, RegisterError>,
}

impl<'a> Table<'a> {
    pub(super) fn new(entries: &'static [HandlerInfo], terms: Terms<'a>) -> Self {
        Self { entries: entries.iter(), terms, handlers: Ok(Vec::with_capacity(entries.len())) }
    }

    pub(super) fn into_handlers(self) -> Result<Vec<Handler>, RegisterError> {
        self.handlers
    }

    fn add(&mut self, build: &mut dyn FnMut(&mut Injector<'_>) -> Result<Body, RegisterError>) {
        let (Some(info), Ok(handlers)) = (self.entries.next(), &mut self.handlers) else { return };
        let config = match self.terms.overrides {
            Some(overrides) => info.config().overridden_by(overrides),
            None => info.config(),
        };
        let mut injector = Injector::new(self.terms.providers, info, &config);
        let handler = build(&mut injector).and_then(|body| {
            let location = info.location().unwrap_or(Location::caller());
            Handler::new(info, location, config.clone(), injector.into_per_call(), body)
        });
        match handler {
            Ok(handler) => handlers.push(handler),
            Err(error) => self.handlers = Err(error),
        }
    }
}

/// Collects the handlers of one listener `L`, which lives in `S`.
pub struct Binder<'a, L, S> {
    storage: &'a S,
    table: Table<'a>,
    listener: PhantomData<fn() -> L>,
}

impl<'a, L, S: Storage<L>> Binder<'a, L, S> {
    pub(super) fn new(storage: &'a S, table: Table<'a>) -> Self {
        Self { storage, table, listener: PhantomData }
    }

    pub(super) fn into_table(self) -> Table<'a> {
        self.table
    }

    fn add<P>(&mut self, find: FindSlots<P>, body: &dyn Fn(S, P) -> Body) {
        self.table
            .add(&mut |injector| find(injector).map(|slots| body(self.storage.clone(), slots)));
    }

    /// A sync method. The glue is a type parameter, so the method is inlined into its handler.
    pub fn sync<V: ?Sized + 'static, P: Send + Sync + 'static>(
        &mut self,
        find: FindSlots<P>,
        glue: impl Fn(&S, &mut V, &P, &Call) -> HandlerResult + Copy + Send + Sync + 'static,
    ) {
        self.add(find, &move |storage, slots| {
            Body::sync(Arc::new(move |view: &mut V, call: &Call| {
                glue(&storage, view, &slots, call)
            }))
        });
    }

    /// A method that returns a future which borrows nothing.
    pub fn returning<V: ?Sized + 'static, P: Send + Sync + 'static>(
        &mut self,
        find: FindSlots<P>,
        glue: Returning<S, V, P, HandlerFuture<'static>>,
    ) {
        self.add(find, &|storage, slots| {
            Body::detached(move |view, call| glue(&storage, view, &slots, &call))
        });
    }

    /// An `async fn`. With `copy` it can also run where nobody waits.
    pub fn asynchronous<V: ?Sized + Send + 'static, P: Send + Sync + 'static>(
        &mut self,
        find: FindSlots<P>,
        copy: Option<CopyFn<V>>,
        glue: AsyncFn<S, V, P>,
    ) {
        self.add(find, &|storage, slots| {
            let bound = Arc::new((storage, slots));
            let on_copy = copy.map(|copy| {
                let bound = bound.clone();
                move |view: &mut V, call| {
                    let (bound, mut view) = (bound.clone(), copy(view));
                    Ok(Box::pin(async move { glue(&bound.0, &mut view, &bound.1, &call).await })
                        as _)
                }
            });
            Body::borrowing(
                move |view, call| {
                    let bound = bound.clone();
                    Ok(Box::pin(async move { glue(&bound.0, view, &bound.1, &call).await }))
                },
                on_copy,
            )
        });
    }
}

/// A future that is not `Send` cannot borrow from a dispatch that is, so a local `async fn` always
/// runs on a copy.
impl<L, S: LocalStorage<L>> Binder<'_, L, S> {
    /// A local method that returns a future which borrows nothing.
    pub fn local_returning<V: ?Sized + 'static, P: Send + Sync + 'static>(
        &mut self,
        find: FindSlots<P>,
        glue: Returning<S, V, P, LocalHandlerFuture<'static>>,
    ) {
        self.add(find, &|storage, slots| {
            Body::detached(
                move |view, call| Ok(storage.adopt(glue(&storage, view, &slots, &call)?)),
            )
        });
    }

    /// A local `async fn` that reads the event.
    pub fn local_reading<V: ?Sized + 'static, P: Send + Sync + 'static>(
        &mut self,
        find: FindSlots<P>,
        copy: CopyFn<V>,
        glue: LocalAsyncFn<S, V, P>,
    ) {
        self.add(find, &|storage, slots| {
            let bound = Arc::new((storage, slots));
            Body::detached(move |view, call| {
                let (own, mut view) = (bound.clone(), copy(view));
                let future = async move { glue(&own.0, &mut view, &own.1, &call).await };
                Ok(bound.0.adopt(Box::pin(future)))
            })
        });
    }

    /// A local `async fn` that changes the event. Its copy replaces the event when it ends.
    pub fn local_writing<V: Send + 'static, P: Send + Sync + 'static>(
        &mut self,
        find: FindSlots<P>,
        copy: CopyFn<V>,
        glue: LocalAsyncFn<S, V, P>,
    ) {
        self.add(find, &|storage, slots| {
            let bound = Arc::new((storage, slots));
            Body::borrowing(
                move |view: &mut V, call| {
                    let (own, copy) = (bound.clone(), Arc::new(SpinMutex::new(*copy(view))));
                    let write_back = WriteBack { view, copy: copy.clone() };
                    let future = async move { glue(&own.0, &mut copy.lock(), &own.1, &call).await };
                    let future = bound.0.adopt(Box::pin(future));
                    Ok(Box::pin(async move {
                        let _write_back = write_back;
                        future.await
                    }))
                },
                None::<fn(&mut V, Call) -> _>,
            )
        });
    }
}

/// Writes on drop, so that what a handler changed before it failed or panicked is kept.
struct WriteBack<'a, V> {
    view: &'a mut V,
    copy: Arc<SpinMutex<V>>,
}

impl<V> Drop for WriteBack<'_, V> {
    fn drop(&mut self) {
        if let Some(mut copy) = self.copy.try_lock() {
            mem::swap(self.view, &mut copy);
        }
    }
}

impl<L, S> fmt::Debug for Binder<'_, L, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Binder").finish_non_exhaustive()
    }
}
