use core::fmt;
use core::marker::PhantomData;

use crate::{Cancellable, Event};

/// A custom option, with its default. Two keys are the same if their names and types are.
///
/// ```
/// # use kevent_api::prelude::*;
/// const TIMEOUT: Key<u64> = Key::new("timeout", 1000);
///
/// assert_eq!(*EventConfiguration::new().get(&TIMEOUT), 1000);
/// assert_eq!(*EventConfiguration::new().set(&TIMEOUT, 50).get(&TIMEOUT), 50);
/// ```
///
/// On a method it is set with `#[register(set(TIMEOUT = 50))]`. See [`Only`] to limit it to some events.
pub struct Key<T, L = AnyEvent> {
    name: &'static str,
    default: T,
    limit: PhantomData<fn() -> L>,
}

impl<T, L> Key<T, L> {
    /// A key that reads as `default` where it is not set.
    pub const fn new(name: &'static str, default: T) -> Self {
        Self { name, default, limit: PhantomData }
    }

    /// The key's name.
    pub const fn name(&self) -> &'static str {
        self.name
    }

    /// The value where the key is not set.
    pub const fn default_value(&self) -> &T {
        &self.default
    }
}

impl<T: fmt::Debug, L> fmt::Debug for Key<T, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key").field("name", &self.name).field("default", &self.default).finish()
    }
}

/// The limit of a [`Key`] that any handler may set.
#[derive(Debug)]
#[non_exhaustive]
pub struct AnyEvent;

/// Limits a [`Key`] to handlers of events with a trait, checked at compile time for methods and
/// closures alike.
///
/// ```
/// # use kevent_api::prelude::*;
/// trait Audited: Event {}
/// impl<V: Audited + ?Sized> KeyLimit<V> for dyn Audited {}
///
/// const RETAIN_DAYS: Key<u32, Only<dyn Audited>> = Key::new("retain_days", 30);
/// ```
#[derive(Debug)]
pub struct Only<T: ?Sized>(PhantomData<T>);

/// Says that a key limited to [`Only<Self>`] may be set on a handler of `V`.
pub trait KeyLimit<V: ?Sized> {}

impl<V: ?Sized + Cancellable> KeyLimit<V> for dyn Cancellable {}
impl<V: ?Sized + Event> KeyLimit<V> for dyn Event {}

/// The limits that a configuration has gathered from its keys.
pub trait Limit {
    /// `L` narrowed by this limit.
    type And<L: Limit>: Limit;
}

impl Limit for AnyEvent {
    type And<L: Limit> = L;
}

impl<T: ?Sized> Limit for Only<T> {
    type And<L: Limit> = (L, Self);
}

impl<A: Limit, B: Limit> Limit for (A, B) {
    type And<L: Limit> = (L, Self);
}

#[diagnostic::on_unimplemented(
    message = "this key cannot be set on a handler of `{V}`",
    label = "the key is limited by `{Self}`",
    note = "implement that trait for the event, or remove the key from this handler"
)]
pub trait Admits<V: ?Sized> {}

#[diagnostic::do_not_recommend]
impl<V: ?Sized> Admits<V> for AnyEvent {}

#[diagnostic::do_not_recommend]
impl<V: ?Sized, T: ?Sized + KeyLimit<V>> Admits<V> for Only<T> {}

#[diagnostic::do_not_recommend]
impl<V: ?Sized, A: Admits<V>, B: Admits<V>> Admits<V> for (A, B) {}
