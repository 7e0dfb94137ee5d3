//! What async handlers need of Tokio. Without the feature `tokio` it is nothing at all.

use std::marker::PhantomData;
use std::task::{Context, Poll};

use kevent_api::{HandlerFuture, HandlerResult};

/// The runtime from the builder's `.tokio(handle)`, if there is one.
#[derive(Clone, Default)]
pub(crate) struct Runtime {
    #[cfg(feature = "tokio")]
    pub handle: Option<tokio::runtime::Handle>,
}

impl Runtime {
    /// Its context, until the result is dropped.
    #[inline]
    pub fn enter(&self) -> Entered<'_> {
        Entered {
            #[cfg(feature = "tokio")]
            _guard: self.handle.as_ref().map(tokio::runtime::Handle::enter),
            runtime: PhantomData,
        }
    }
}

pub(crate) struct Entered<'a> {
    #[cfg(feature = "tokio")]
    _guard: Option<tokio::runtime::EnterGuard<'a>>,
    runtime: PhantomData<&'a Runtime>,
}

/// Polls outside Tokio's cooperative budget. A plain dispatch cannot yield to renew its caller's
/// budget, so once that is spent, every handler would suspend although it could go on.
pub(crate) fn poll_unbudgeted(
    future: &mut HandlerFuture<'_>,
    context: &mut Context<'_>,
) -> Poll<HandlerResult> {
    #[cfg(feature = "tokio")]
    let future = tokio::task::unconstrained(future);
    std::pin::pin!(future).poll(context)
}
