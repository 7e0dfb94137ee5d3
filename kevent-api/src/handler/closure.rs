//! Closures as handlers.

use alloc::boxed::Box;
use core::marker::PhantomData;

use super::output::Sealed;
use super::{Body, Call, CallContext, HandlerOutput, HandlerResult, Started, finish};
use crate::event::{Hidden, Shown};
use crate::listener::{Adopt, Local};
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
    type View: ?Sized + View;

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
pub(crate) struct Closure {
    pub(crate) info: &'static HandlerInfo,
    pub(crate) body: Body,
}

impl Closure {
    pub(crate) fn sync<M, F: IntoHandler<M> + Send + Sync>(closure: F) -> Self {
        let code =
            move |view: &mut F::View, _: &mut CallContext<'_>| Ok(closure.handle(view, Sealed)?);
        Self { info: F::info(Sealed), body: Body::sync::<_, Shown>(Box::new(code)) }
    }

    pub(crate) fn local<M, F: IntoHandler<M>>(closure: Local<F>) -> Self {
        let code = move |view: &mut F::View, _: &mut CallContext<'_>| {
            Ok(closure.share()?.handle(view, Sealed)?)
        };
        Self { info: F::info(Sealed), body: Body::sync::<_, Shown>(Box::new(code)) }
    }

    pub(crate) fn with_call<V: ?Sized + 'static>(
        closure: impl Fn(&V, &Call) -> HandlerResult + Send + Sync + 'static,
    ) -> Self {
        let code =
            move |view: &mut V, context: &mut CallContext<'_>| Ok(closure(view, context.call)?);
        let info = const { &HandlerInfo::closure::<V>().hiding_flag() };
        Self { info, body: Body::sync::<_, Hidden>(Box::new(code)) }
    }

    pub(crate) fn asynchronous<
        E: View + Clone,
        T: Future<Output: HandlerOutput> + Send + 'static,
    >(
        closure: impl Fn(E) -> T + Send + Sync + 'static,
    ) -> Self {
        Self::on_copy(move |event| {
            let future = closure(event);
            Ok(Box::pin(async move { finish(future.await) }))
        })
    }

    pub(crate) fn local_asynchronous<
        E: View + Clone,
        T: Future<Output: HandlerOutput> + 'static,
    >(
        closure: Local<impl Fn(E) -> T + 'static>,
    ) -> Self {
        Self::on_copy(move |event| {
            let future = closure.share()?(event);
            Ok(closure.adopt(Box::pin(async move { finish(future.await) })))
        })
    }

    fn on_copy<E: View + Clone>(
        start: impl Fn(E) -> Started<'static> + Send + Sync + 'static,
    ) -> Self {
        let body = Body::detached(move |event: &mut E, _, _| start(event.clone()));
        Self { info: const { &HandlerInfo::closure::<E>().asynchronous() }, body }
    }
}
