//! The manager's waiting calls, for code that has not imported [`WaitExt`].

use kevent_api::{EventConfiguration, EventStream, Next, RegisterError, View, WaitExt};

use super::manager::DefaultEventManager;

impl DefaultEventManager {
    /// The next `E`, as its handlers left it. See [`WaitExt::next`].
    #[track_caller]
    pub fn next<E: View + Clone + Send>(&self) -> Next<E> {
        WaitExt::next(self)
    }

    /// The next `E` for which `filter` is true.
    #[track_caller]
    pub fn next_where<E: View + Clone + Send>(
        &self,
        filter: impl Fn(&E) -> bool + Send + Sync + 'static,
    ) -> Next<E> {
        WaitExt::next_where(self, filter)
    }

    /// Like [`next`](Self::next), with options. See [`WaitExt::next_with`].
    #[track_caller]
    pub fn next_with<E: View + Clone + Send>(
        &self,
        config: EventConfiguration,
    ) -> Result<Next<E>, RegisterError> {
        WaitExt::next_with(self, config)
    }

    /// Every `E` from now on, of which it holds up to `capacity`. See [`WaitExt::stream`].
    #[track_caller]
    pub fn stream<E: View + Clone + Send>(&self, capacity: usize) -> EventStream<E> {
        WaitExt::stream(self, capacity)
    }

    /// Like [`stream`](Self::stream), with options as for [`next_with`](Self::next_with).
    #[track_caller]
    pub fn stream_with<E: View + Clone + Send>(
        &self,
        capacity: usize,
        config: EventConfiguration,
    ) -> Result<EventStream<E>, RegisterError> {
        WaitExt::stream_with(self, capacity, config)
    }
}
