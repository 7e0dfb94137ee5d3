//! What a waiter's owner polls.

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::error::Error;
use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll};

use futures_core::Stream;

use super::channel::Channel;
use crate::RegistrationGuard;

/// A stream of events. From `stream` on a manager or a scope.
///
/// It ends when its manager or scope closes, after yielding what it holds. Dropping it removes its
/// handler.
#[must_use = "dropping the stream stops it"]
pub struct EventStream<E> {
    pub(super) channel: Arc<Channel<E>>,
    pub(super) guard: Option<RegistrationGuard>,
}

impl<E> EventStream<E> {
    pub(super) fn ended() -> Self {
        let channel = Channel::new(0);
        channel.end();
        Self { channel, guard: None }
    }

    /// A stream that stops listening when `signal` ends, yields what it still holds, and ends. It
    /// looks at the signal whenever it has yielded all that it held at its previous look.
    ///
    /// A shutdown waits for a task that reads a stream, and the stream waits for the shutdown.
    /// This is the way out:
    ///
    /// ```
    /// # use kevent_api::prelude::*;
    /// # use futures::StreamExt;
    /// # #[derive(Debug, Event)] struct Started;
    /// # #[derive(Clone, Debug, Event)] struct Sold(u32);
    /// struct Audit;
    ///
    /// #[listener]
    /// impl Audit {
    ///     #[register]
    ///     fn start(_: &Started, scope: &TaskScope, manager: &dyn EventManager) {
    ///         let mut sales = manager.stream::<Sold>(1_024).close_when(scope.settled());
    ///         scope.spawn(async move {
    ///             while let Some(sale) = sales.next().await {
    ///                 println!("{sale:?}");
    ///             }
    ///         });
    ///     }
    /// }
    /// # let manager = kevent_manager::DefaultEventManager::new();
    /// # manager.register(Audit).unwrap();
    /// # manager.dispatch(Started);
    /// # manager.dispatch(Sold(1));
    /// # futures::executor::block_on(manager.shutdown());
    /// ```
    pub fn close_when<F: Future>(
        self,
        signal: F,
    ) -> impl Stream<Item = Result<E, Lagged>> + Unpin + use<E, F> {
        CloseWhen { stream: self, signal: Some(Box::pin(signal)), until_next_look: 0 }
    }
}

struct CloseWhen<E, F> {
    stream: EventStream<E>,
    /// `None` once it has ended.
    signal: Option<Pin<Box<F>>>,
    /// How many events are left of those that the stream held when it last polled the signal.
    until_next_look: usize,
}

impl<E, F: Future> Stream for CloseWhen<E, F> {
    type Item = Result<E, Lagged>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.until_next_look == 0 {
            if self.signal.take_if(|signal| signal.as_mut().poll(context).is_ready()).is_some() {
                self.stream.guard = None;
                self.stream.channel.end();
            }
            self.until_next_look = self.stream.channel.len();
        }
        let item = Pin::new(&mut self.stream).poll_next(context);
        let gone = match &item {
            Poll::Ready(Some(Ok(_))) => 1,
            Poll::Ready(Some(Err(Lagged(dropped)))) => (*dropped).try_into().unwrap_or(usize::MAX),
            _ => 0,
        };
        self.until_next_look = self.until_next_look.saturating_sub(gone);
        item
    }
}

impl<E> Stream for EventStream<E> {
    type Item = Result<E, Lagged>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.channel.poll(context).map_err(Lagged)
    }
}

impl<E> fmt::Debug for EventStream<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventStream")
            .field("capacity", &self.channel.capacity)
            .finish_non_exhaustive()
    }
}

/// The next event of one type. From `next` on a manager or a scope.
///
/// Its handler is removed when the event comes, or when it is dropped.
#[must_use = "dropping the future stops it"]
pub struct Next<E>(pub(super) EventStream<E>);

impl<E> Future for Next<E> {
    type Output = Result<E, Closed>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll_next(context).map(|item| item.and_then(Result::ok).ok_or(Closed))
    }
}

impl<E> fmt::Debug for Next<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Next").finish_non_exhaustive()
    }
}

/// The manager or the scope closed before the event came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Closed;

impl fmt::Display for Closed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the manager or the scope closed before the event came")
    }
}

impl Error for Closed {}

/// A stream was full, and dropped its oldest events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lagged(u64);

impl Lagged {
    /// How many events it dropped since it last said so.
    pub fn dropped(self) -> u64 {
        self.0
    }
}

impl fmt::Display for Lagged {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "the stream was full and dropped {} events. Poll it more often, or raise its capacity",
            self.0
        )
    }
}

impl Error for Lagged {}
