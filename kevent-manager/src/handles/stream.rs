//! Events as futures and streams.

use std::collections::VecDeque;
use std::error::Error;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use futures::Stream;
use kevent_api::backend::Submission;
use kevent_api::{
    EventConfiguration, Priority, RegisterError, Registration, RegistrationGuard, View,
};

use super::manager::DefaultEventManager;
use crate::dispatch::attach::attach;
use crate::ground::signal::wake;
use crate::ground::sync::Mutex;
use crate::route::record::Placement;

impl DefaultEventManager {
    /// The next `E`, as its handlers left it. It listens from this call, not from the first poll.
    ///
    /// ```
    /// # use kevent_api::prelude::*;
    /// # #[derive(Clone, Debug, Event)] struct Ready(u8);
    /// # let manager = kevent_manager::DefaultEventManager::new();
    /// # futures::executor::block_on(async {
    /// let ready = manager.next::<Ready>();
    /// manager.dispatch(Ready(1));
    /// assert_eq!(ready.await?.0, 1);
    /// # Ok::<(), kevent_manager::Closed>(()) }).unwrap();
    /// ```
    #[track_caller]
    pub fn next<E: View + Clone + Send>(&self) -> Next<E> {
        self.next_with(EventConfiguration::new()).unwrap_or_else(|_| Next(EventStream::ended()))
    }

    /// The next `E` for which `filter` is true.
    #[track_caller]
    pub fn next_where<E: View + Clone + Send>(
        &self,
        filter: impl Fn(&E) -> bool + Send + Sync + 'static,
    ) -> Next<E> {
        self.next_with(EventConfiguration::new().filter(filter))
            .unwrap_or_else(|_| Next(EventStream::ended()))
    }

    /// Like [`next`](Self::next), with options over the defaults `MONITOR` and
    /// `ignore_sticky_events`. Pass `.ignore_sticky_events(false)` to accept a sticky event.
    #[track_caller]
    pub fn next_with<E: View + Clone + Send>(
        &self,
        config: EventConfiguration,
    ) -> Result<Next<E>, RegisterError> {
        self.stream_with(1, config.once(true)).map(Next)
    }

    /// Every `E` from now on, as its handlers left it.
    ///
    /// It holds up to `capacity` events, and at least one. Beyond that it drops the oldest, says
    /// how many with a [`Lagged`], and goes on.
    #[track_caller]
    pub fn stream<E: View + Clone + Send>(&self, capacity: usize) -> EventStream<E> {
        self.stream_with(capacity, EventConfiguration::new())
            .unwrap_or_else(|_| EventStream::ended())
    }

    /// Like [`stream`](Self::stream), with options as for [`next_with`](Self::next_with).
    #[track_caller]
    pub fn stream_with<E: View + Clone + Send>(
        &self,
        capacity: usize,
        config: EventConfiguration,
    ) -> Result<EventStream<E>, RegisterError> {
        let defaults =
            EventConfiguration::new().priority(Priority::MONITOR).ignore_sticky_events(true);
        let channel = Arc::new(Channel::new(capacity.max(1)));
        let (sender, closer) = (Sender(channel.clone()), channel.clone());
        let is_once = config.is_once();
        let submission =
            Submission::from_fn(defaults.overridden_by(&config), move |event: &E, _| {
                // An emitter can keep a spent handler alive, so its drop may come late.
                let _ends = is_once.then(|| Sender(sender.0.clone()));
                sender.send(event.clone());
                Ok(())
            })?;
        let placement =
            Placement { on_close: Some(Arc::new(move || closer.end())), ..Placement::default() };
        let registration = Registration::from_ticket(attach(&self.core, submission, placement)?);
        Ok(EventStream { channel, _guard: Some(registration.guard()) })
    }
}

struct Channel<E> {
    capacity: usize,
    state: Mutex<State<E>>,
}

struct State<E> {
    events: VecDeque<E>,
    dropped: u64,
    has_ended: bool,
    waker: Option<Waker>,
}

impl<E> Channel<E> {
    fn new(capacity: usize) -> Self {
        let state = State { events: VecDeque::new(), dropped: 0, has_ended: false, waker: None };
        Self { capacity, state: Mutex::new(state) }
    }

    /// What `change` returns is dropped outside the lock.
    fn notify<R>(&self, change: impl FnOnce(&mut State<E>) -> R) {
        let mut state = self.state.lock();
        let (_outside, waker) = (change(&mut state), state.waker.take());
        drop(state);
        waker.into_iter().for_each(wake);
    }

    fn end(&self) {
        self.notify(|state| state.has_ended = true);
    }
}

/// Ends the stream when its handler goes, as a `once` handler does.
struct Sender<E>(Arc<Channel<E>>);

impl<E> Sender<E> {
    fn send(&self, event: E) {
        self.0.notify(|state| {
            state.events.push_back(event);
            let is_over = state.events.len() > self.0.capacity;
            state.dropped += u64::from(is_over);
            is_over.then(|| state.events.pop_front())
        });
    }
}

impl<E> Drop for Sender<E> {
    fn drop(&mut self) {
        self.0.end();
    }
}

/// The events of one type. From [`DefaultEventManager::stream`].
///
/// It ends when the manager closes, after yielding what it holds. Dropping it removes its handler.
#[must_use = "dropping the stream stops it"]
pub struct EventStream<E> {
    channel: Arc<Channel<E>>,
    _guard: Option<RegistrationGuard>,
}

impl<E> EventStream<E> {
    fn ended() -> Self {
        let channel = Channel::new(0);
        channel.end();
        Self { channel: Arc::new(channel), _guard: None }
    }
}

impl<E> Stream for EventStream<E> {
    type Item = Result<E, Lagged>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let mut state = self.channel.state.lock();
        if state.dropped > 0 {
            return Poll::Ready(Some(Err(Lagged(std::mem::take(&mut state.dropped)))));
        }
        if state.events.is_empty() && !state.has_ended {
            state.waker = Some(context.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(state.events.pop_front().map(Ok))
    }
}

impl<E> fmt::Debug for EventStream<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventStream")
            .field("capacity", &self.channel.capacity)
            .finish_non_exhaustive()
    }
}

/// The next event of one type. From [`DefaultEventManager::next`].
///
/// Its handler is removed when the event comes, or when it is dropped.
#[must_use = "dropping the future stops it"]
pub struct Next<E>(EventStream<E>);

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

/// The manager closed before the event came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Closed;

impl fmt::Display for Closed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the manager closed before the event came")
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
