//! Closures as handlers.

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::marker::PhantomData;

use super::output::Sealed;
use super::{Call, Code, HandlerFuture, HandlerOutput, HandlerResult, finish};
use crate::listener::Local;
use crate::{HandlerInfo, View};

/// A closure that can be a handler: `|e: &V|` or `|e: &mut V|`, returning a [`HandlerOutput`].
///
/// `M` tells the two forms apart, and is inferred.
#[diagnostic::on_unimplemented(
    message = "this is not a handler",
    label = "expected a closure like `|event: &MyEvent| ..` or `|event: &mut MyEvent| ..`",
    note = "write out the parameter's type, which must derive `Event` or be a view",
    note = "the closure returns `()` or `Result<(), E>`; an async one goes to `on_async`",
    note = "it must be `Fn`: keep changing state in an atomic, a lock, or a listener with \
            `&mut self` handlers"
)]
pub trait IntoHandler<M>: 'static {
    /// The view that the closure takes.
    type View: ?Sized + 'static;

    #[doc(hidden)]
    fn info(_: Sealed) -> &'static HandlerInfo;

    #[doc(hidden)]
    fn handle(&self, view: &mut Self::View, _: Sealed) -> HandlerResult;
}

#[derive(Debug)]
pub struct ByRef<V: ?Sized, R>(PhantomData<(R, V)>);

#[derive(Debug)]
pub struct ByMut<V: ?Sized, R>(PhantomData<(R, V)>);

#[diagnostic::do_not_recommend]
impl<F: Fn(&V) -> R + 'static, V: ?Sized + View, R: HandlerOutput> IntoHandler<ByRef<V, R>> for F {
    type View = V;

    fn info(_: Sealed) -> &'static HandlerInfo {
        const { &HandlerInfo::closure::<V>() }
    }

    #[inline]
    fn handle(&self, view: &mut V, _: Sealed) -> HandlerResult {
        finish(self(view))
    }
}

#[diagnostic::do_not_recommend]
impl<F: Fn(&mut V) -> R + 'static, V: ?Sized + View, R: HandlerOutput> IntoHandler<ByMut<V, R>>
    for F
{
    type View = V;

    fn info(_: Sealed) -> &'static HandlerInfo {
        const { &HandlerInfo::closure::<V>().mutating() }
    }

    #[inline]
    fn handle(&self, view: &mut V, _: Sealed) -> HandlerResult {
        finish(self(view))
    }
}

/// A closure that is ready to become a [`Handler`](super::Handler).
pub(crate) struct Closure<V: ?Sized> {
    pub(crate) info: &'static HandlerInfo,
    pub(crate) code: Code<V>,
}

impl<V: ?Sized + 'static> Closure<V> {
    pub(crate) fn sync<M, F: IntoHandler<M, View = V> + Send + Sync>(closure: F) -> Self {
        let code = move |view: &mut V, _: &Call| closure.handle(view, Sealed);
        Self { info: F::info(Sealed), code: Code::Sync(Arc::new(code)) }
    }

    pub(crate) fn local<M, F: IntoHandler<M, View = V>>(closure: Local<F>) -> Self {
        let code = move |view: &mut V, _: &Call| closure.share()?.handle(view, Sealed);
        Self { info: F::info(Sealed), code: Code::Sync(Arc::new(code)) }
    }

    pub(crate) fn with_call(
        closure: impl Fn(&V, &Call) -> HandlerResult + Send + Sync + 'static,
    ) -> Self {
        let code = move |view: &mut V, call: &Call| closure(view, call);
        Self { info: const { &HandlerInfo::closure::<V>() }, code: Code::Sync(Arc::new(code)) }
    }
}

impl<E: View + Clone> Closure<E> {
    const ASYNC: &'static HandlerInfo = &HandlerInfo::closure::<E>().asynchronous();

    pub(crate) fn asynchronous<T>(closure: impl Fn(E) -> T + Send + Sync + 'static) -> Self
    where
        T: Future<Output: HandlerOutput> + Send + 'static,
    {
        let code = Code::detached(move |event: &mut E, _| {
            let future = closure(event.clone());
            Ok(Box::pin(async move { finish(future.await) }) as HandlerFuture<'static>)
        });
        Self { info: Self::ASYNC, code }
    }

    pub(crate) fn local_asynchronous<T>(closure: Local<impl Fn(E) -> T + 'static>) -> Self
    where
        T: Future<Output: HandlerOutput> + 'static,
    {
        let code = Code::detached(move |event: &mut E, _| {
            let future = closure.share()?(event.clone());
            Ok(closure.adopt(Box::pin(async move { finish(future.await) })))
        });
        Self { info: Self::ASYNC, code }
    }
}
