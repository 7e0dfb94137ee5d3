//! Events as futures and streams. A waiter is an ordinary handler that fills a channel.

mod channel;
mod forward;
mod stream;

use alloc::sync::Arc;

use channel::{Channel, Sender};
pub use stream::{Closed, EventStream, Lagged, Next};

use crate::event::EventType;
use crate::manager::Submission;
use crate::{EventConfiguration, Priority, RegisterError, Registrar, Registration, View};

/// The waiting calls, which `dyn EventManager`, the default manager and all scopes have too.
///
/// What they return borrows nothing, listens from the call and not from the first poll, and ends
/// with the manager or the scope.
impl dyn Registrar + '_ {
    /// The next `E`, as its handlers left it.
    ///
    /// ```
    /// # use kevent_api::prelude::*;
    /// # #[derive(Clone, Debug, Event)] struct Ready(u8);
    /// # let manager: &dyn EventManager = &kevent_manager::DefaultEventManager::new();
    /// # futures::executor::block_on(async {
    /// let ready = manager.next::<Ready>();
    /// manager.dispatch(Ready(1));
    /// assert_eq!(ready.await?.0, 1);
    /// # Ok::<(), kevent_api::Closed>(()) }).unwrap();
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

    /// Like `next`, with options over the defaults `MONITOR` and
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

    /// Like `stream`, with options as for `next_with`.
    #[track_caller]
    pub fn stream_with<E: View + Clone + Send>(
        &self,
        capacity: usize,
        config: EventConfiguration,
    ) -> Result<EventStream<E>, RegisterError> {
        listen(self, capacity, &config, E::__aimed_type(), |event: &E| Some(event.clone()))
    }

    /// Like `stream`, for any view: it holds what `map` makes of each event.
    #[track_caller]
    pub fn stream_map<V: View + ?Sized, T: Send + 'static>(
        &self,
        capacity: usize,
        map: impl Fn(&V) -> Option<T> + Send + Sync + 'static,
    ) -> EventStream<T> {
        listen(self, capacity, &EventConfiguration::new(), None, map)
            .unwrap_or_else(|_| EventStream::ended())
    }
}

#[track_caller]
fn listen<V: ?Sized + 'static, T: Send + 'static>(
    registrar: &dyn Registrar,
    capacity: usize,
    config: &EventConfiguration,
    view: Option<&EventType>,
    map: impl Fn(&V) -> Option<T> + Send + Sync + 'static,
) -> Result<EventStream<T>, RegisterError> {
    let defaults = EventConfiguration::new().priority(Priority::MONITOR).ignore_sticky_events(true);
    let channel = Channel::new(capacity.max(1));
    let (sender, closer, is_once) = (Sender(channel.clone()), channel.clone(), config.is_once());
    let waiter = Submission::from_fn(defaults.overridden_by(config), move |event: &V, _| {
        let Sender(channel) = &sender;
        // An emitter can keep a spent handler alive, so its drop may come late.
        let _ends = is_once.then(|| Sender(channel.clone()));
        map(event).into_iter().for_each(|item| channel.send(item));
        Ok(())
    })?;
    if let (Some(view), [handler]) = (view, waiter.handlers()) {
        handler.check_target(view)?;
    }
    let waiter = waiter.supported_by(registrar)?;
    let ticket = registrar.attach_waiter(waiter, Arc::new(move || closer.end()))?;
    Ok(EventStream { channel, guard: Some(Registration::from_ticket(ticket).guard()) })
}
