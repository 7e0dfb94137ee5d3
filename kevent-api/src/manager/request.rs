//! What a manager receives when something is dispatched.

use alloc::boxed::Box;
use core::fmt;
use core::marker::PhantomData;
use core::mem::needs_drop;
use core::panic::Location;

use super::{Dispatched, Report};
use crate::event::{EventType, own, own_mut};
use crate::{DeadEvent, Dispatchable};

/// Clones an event, or one view of it, without knowing the type.
#[derive(Clone, Copy, Debug)]
pub struct Copier(fn(&dyn Dispatchable, Boxed) -> Boxed);

type Boxed = Option<Box<dyn Dispatchable>>;

impl Copier {
    /// The copier for `E`.
    pub const fn of<E: Dispatchable + Clone>() -> Self {
        Self(|event, mut spare| {
            let original = own::<E>(event).or_else(|| event.view())?;
            if const { !needs_drop::<E>() }
                && let Some(place) = spare.as_deref_mut().and_then(own_mut::<E>)
            {
                place.clone_from(original);
                return spare;
            }
            Some(Box::new(original.clone()))
        })
    }

    /// A clone of `event`, seen as this copier's type. `None` if that is not one of its views.
    pub fn copy(self, event: &dyn Dispatchable) -> Option<Box<dyn Dispatchable>> {
        self.copy_over(event, None)
    }

    /// The same, in the memory of `spare` if that has this copier's type, and needs no drop.
    #[inline]
    pub(crate) fn copy_over(self, event: &dyn Dispatchable, spare: Boxed) -> Boxed {
        (self.0)(event, spare)
    }
}

#[derive(Clone, Copy, Debug)]
struct Options {
    sticky: Option<Copier>,
    dead_event: bool,
    fail_fast: bool,
    new_chain: bool,
    concurrent: bool,
    received: bool,
}

const DEFAULT: Options = Options {
    sticky: None,
    dead_event: true,
    fail_fast: false,
    new_chain: false,
    concurrent: false,
    received: false,
};

/// The options of one dispatch of an `E`.
///
/// ```
/// # use kevent_api::prelude::*;
/// # let manager = kevent_manager::DefaultEventManager::new();
/// #[derive(Clone, Debug, Event)]
/// struct Theme(&'static str);
///
/// manager.dispatch_with(Theme("dark"), DispatchConfig::new().sticky());
/// assert_eq!(manager.sticky::<Theme>().map(|theme| theme.0), Some("dark"));
/// ```
#[must_use]
pub struct DispatchConfig<E> {
    options: Options,
    event: PhantomData<fn(E)>,
}

impl<E> DispatchConfig<E> {
    /// What plain `dispatch` does.
    pub const fn new() -> Self {
        Self { options: DEFAULT, event: PhantomData }
    }

    pub(super) const fn received() -> Self {
        Self { options: Options { received: true, ..DEFAULT }, event: PhantomData }
    }

    /// Keeps the event, as its handlers left it, and replays it to handlers that come later.
    pub const fn sticky(mut self) -> Self
    where
        E: Dispatchable + Clone,
    {
        self.options.sticky = Some(Copier::of::<E>());
        self
    }

    /// Whether a [`DeadEvent`] follows if nobody handles the event. On by default.
    pub const fn dead_event(mut self, on: bool) -> Self {
        self.options.dead_event = on;
        self
    }

    /// Stops at the first failure.
    pub const fn fail_fast(mut self) -> Self {
        self.options.fail_fast = true;
        self
    }

    /// Forgets the depth that the dispatch would inherit through background work. Use it where a
    /// handler is meant to lead to its own event again and again: paging, state machines,
    /// heartbeats. Dispatches that are still on the stack keep counting.
    pub const fn new_chain(mut self) -> Self {
        self.options.new_chain = true;
        self
    }

    /// Under `dispatch_async`, runs neighbouring async handlers at the same time, if they take the
    /// event by `&`, have one priority, and no `before` or `after` orders them. Nothing is spawned.
    pub const fn concurrent(mut self) -> Self {
        self.options.concurrent = true;
        self
    }
}

impl<E> Default for DispatchConfig<E> {
    fn default() -> Self {
        Self::new()
    }
}

impl<E> Copy for DispatchConfig<E> {}

impl<E> Clone for DispatchConfig<E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<E> fmt::Debug for DispatchConfig<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DispatchConfig")
            .field("sticky", &self.options.sticky.is_some())
            .field("dead_event", &self.options.dead_event)
            .field("fail_fast", &self.options.fail_fast)
            .field("new_chain", &self.options.new_chain)
            .field("concurrent", &self.options.concurrent)
            .finish()
    }
}

/// An [`Envelope`] of any event type.
pub trait Contents: Send + Sync {
    /// The event.
    fn event(&mut self) -> &mut dyn Dispatchable;
    /// The event inside its dead event.
    fn dead_event(&mut self) -> &mut dyn Dispatchable;
    /// Takes the event out.
    fn into_event(self: Box<Self>) -> Box<dyn Dispatchable>;
}

/// Holds an event during its dispatch.
// It lies in its `DeadEvent` from the start, so dispatching that takes no move and no allocation.
#[derive(Debug)]
pub struct Envelope<E>(DeadEvent<E>);

impl<E: Dispatchable> Envelope<E> {
    /// Wraps `event`.
    #[inline]
    pub fn new(event: E) -> Self {
        Self(DeadEvent { event })
    }

    /// The request to dispatch the event.
    #[inline]
    pub fn request(
        &mut self,
        config: DispatchConfig<E>,
        location: &'static Location<'static>,
    ) -> Request<'_> {
        Request {
            event_type: EventType::of::<E>(),
            contents: self,
            options: config.options,
            location,
        }
    }

    /// The event inside its dead event.
    #[cfg(feature = "static")]
    #[inline]
    pub(crate) fn get_mut(&mut self) -> &mut DeadEvent<E> {
        &mut self.0
    }

    /// The result for the caller.
    #[inline]
    pub fn finish(self, report: Report) -> Dispatched<E> {
        Dispatched::new(self.0.event, report)
    }
}

impl<E: Dispatchable> Contents for Envelope<E> {
    #[inline]
    fn event(&mut self) -> &mut dyn Dispatchable {
        &mut self.0.event
    }

    fn dead_event(&mut self) -> &mut dyn Dispatchable {
        &mut self.0
    }

    fn into_event(self: Box<Self>) -> Box<dyn Dispatchable> {
        Box::new(self.0.event)
    }
}

/// An event that has no dead event.
struct Unwrapped(Box<dyn Dispatchable>);

pub(crate) fn unwrapped(event: Box<dyn Dispatchable>) -> Box<dyn Contents> {
    Box::new(Unwrapped(event))
}

impl Contents for Unwrapped {
    fn event(&mut self) -> &mut dyn Dispatchable {
        &mut *self.0
    }

    fn dead_event(&mut self) -> &mut dyn Dispatchable {
        &mut *self.0
    }

    fn into_event(self: Box<Self>) -> Box<dyn Dispatchable> {
        self.0
    }
}

/// An event that waits for its dispatch.
pub struct Parcel {
    event_type: &'static EventType,
    contents: Box<dyn Contents>,
    location: &'static Location<'static>,
}

impl Parcel {
    #[track_caller]
    pub(super) fn new<E: Dispatchable>(event: E) -> Self {
        let contents = Box::new(Envelope::new(event));
        Self { event_type: EventType::of::<E>(), contents, location: Location::caller() }
    }

    #[track_caller]
    pub(super) fn from_boxed(event: Box<dyn Dispatchable>) -> Self {
        let event_type = EventType::of_value(&*event);
        Self { event_type, contents: event.__into_contents(), location: Location::caller() }
    }

    pub(super) fn into_event(self) -> Box<dyn Dispatchable> {
        self.contents.into_event()
    }

    /// The event's type.
    pub fn event_type(&self) -> &'static EventType {
        self.event_type
    }

    /// The request to dispatch the event, with the default options.
    pub fn request(&mut self) -> Request<'_> {
        let Self { event_type, location, .. } = *self;
        Request { event_type, contents: &mut *self.contents, options: DEFAULT, location }
    }
}

impl fmt::Debug for Parcel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Parcel").field(self.event_type).finish()
    }
}

/// One dispatch: the event, and what the caller asked for.
pub struct Request<'a> {
    event_type: &'static EventType,
    contents: &'a mut dyn Contents,
    options: Options,
    location: &'static Location<'static>,
}

impl Request<'_> {
    /// The event's type.
    #[inline]
    pub fn event_type(&self) -> &'static EventType {
        self.event_type
    }

    /// The event.
    #[inline]
    pub fn event(&mut self) -> &mut dyn Dispatchable {
        self.contents.event()
    }

    /// The event inside its [`DeadEvent`], of the type [`EventType::dead_type`].
    pub fn dead_event(&mut self) -> &mut dyn Dispatchable {
        self.contents.dead_event()
    }

    /// If the event is to be kept as a sticky event, the way to copy it.
    #[inline]
    pub fn sticky(&self) -> Option<Copier> {
        self.options.sticky
    }

    /// Whether the caller allows a dead event.
    #[inline]
    pub fn allows_dead_event(&self) -> bool {
        self.options.dead_event
    }

    /// Whether to stop at the first failure.
    #[inline]
    pub fn is_fail_fast(&self) -> bool {
        self.options.fail_fast
    }

    /// Whether to forget the depth that is inherited through background work.
    #[inline]
    pub fn begins_chain(&self) -> bool {
        self.options.new_chain
    }

    /// Whether a dispatch that awaits its handlers is to run those that only read side by side.
    #[inline]
    pub fn is_concurrent(&self) -> bool {
        self.options.concurrent
    }

    /// Whether it came through [`receive`](crate::backend::receive), and so must reach no outlet.
    #[inline]
    pub fn is_received(&self) -> bool {
        self.options.received
    }

    /// Where the caller dispatched it.
    #[inline]
    pub fn location(&self) -> &'static Location<'static> {
        self.location
    }
}

impl fmt::Debug for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request")
            .field("event_type", self.event_type)
            .field("location", &self.location)
            .finish_non_exhaustive()
    }
}
