//! What async handlers need of Tokio. Without the feature `tokio` it is nothing at all.

use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll};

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

    /// Whether it has shut down, which shows in that it cancels a task at once.
    #[cold]
    pub fn is_gone(&self) -> bool {
        #[cfg(feature = "tokio")]
        if let Some(handle) = &self.handle {
            return futures::FutureExt::now_or_never(handle.spawn(async {}))
                .is_some_and(|it| it.is_err());
        }
        false
    }
}

pub(crate) struct Entered<'a> {
    #[cfg(feature = "tokio")]
    _guard: Option<tokio::runtime::EnterGuard<'a>>,
    runtime: PhantomData<&'a Runtime>,
}

#[cfg(not(feature = "tokio"))]
pub(crate) fn poll_on_own_budget<F: Future + Unpin>(
    future: &mut F,
    context: &mut Context<'_>,
) -> Poll<F::Output> {
    Pin::new(future).poll(context)
}

/// Polls a future that would have a cooperative budget of its own if it were a Tokio task. On its
/// caller's, which a plain dispatch cannot yield to renew, every handler would soon suspend although
/// it could go on. Without any, one whose input is always ready would never return.
///
/// Tokio has no way to a fresh budget, but it can restore one. So the future gets what the caller
/// has left, as often as it takes to make a whole budget, and the caller pays nothing.
#[cfg(feature = "tokio")]
pub(crate) fn poll_on_own_budget<F: Future + Unpin>(
    future: &mut F,
    context: &mut Context<'_>,
) -> Poll<F::Output> {
    use tokio::task::coop::{RestoreOnPending, has_budget_remaining, poll_proceed, unconstrained};

    const WHOLE: usize = 127;

    fn spend_one() -> Option<RestoreOnPending> {
        let context = &mut Context::from_waker(std::task::Waker::noop());
        match has_budget_remaining().then(|| poll_proceed(context))? {
            Poll::Ready(restore) => Some(restore),
            Poll::Pending => None,
        }
    }

    let mut granted = 0;
    while granted < WHOLE {
        let restore = spend_one();
        if !has_budget_remaining() {
            return Pin::new(&mut unconstrained(future)).poll(context);
        }
        let poll = Pin::new(&mut *future).poll(context);
        if poll.is_ready() || has_budget_remaining() {
            return poll;
        }
        drop(restore);
        let _restore = spend_one();
        let spent = std::iter::from_fn(spend_one).inspect(RestoreOnPending::made_progress);
        granted += spent.take(WHOLE).count().max(1);
    }
    Poll::Pending
}
