//! The waiting calls are inherent methods. On a trait in the prelude, such common names would clash
//! with those of users' own traits and wrappers.

/// Writes the [waiting calls](crate::Registrar#implementations) into an `impl` block, given the
/// way from `&Self` to its registrar: `waiting_calls!(|this| &this.inner);`.
#[doc(hidden)]
#[macro_export]
macro_rules! __kevent_waiting_calls {
    (|$this:ident| $registrar:expr) => {
        $crate::__kevent_waiting_calls! { $this, $registrar;
            /// The next `E`, as its handlers left it. It listens from this call on.
            next[E: $crate::View + Clone + Send]() -> $crate::Next<E>;

            /// The next `E` for which `filter` is true.
            next_where[E: $crate::View + Clone + Send](
                filter: impl Fn(&E) -> bool + Send + Sync + 'static
            ) -> $crate::Next<E>;

            /// Like `next`, with options over the defaults `MONITOR` and `ignore_sticky_events`.
            next_with[E: $crate::View + Clone + Send](
                config: $crate::EventConfiguration
            ) -> Result<$crate::Next<E>, $crate::RegisterError>;

            /// Every `E` from now on. Beyond `capacity` it drops the oldest, and says how many.
            stream[E: $crate::View + Clone + Send](capacity: usize) -> $crate::EventStream<E>;

            /// Like `stream`, with options as for `next_with`.
            stream_with[E: $crate::View + Clone + Send](
                capacity: usize, config: $crate::EventConfiguration
            ) -> Result<$crate::EventStream<E>, $crate::RegisterError>;

            /// Like `stream`, for any view: it holds what `map` makes of each event.
            stream_map[V: $crate::View + ?Sized, T: Send + 'static](
                capacity: usize, map: impl Fn(&V) -> Option<T> + Send + Sync + 'static
            ) -> $crate::EventStream<T>;
        }
    };
    ($this:ident, $registrar:expr; $(
        $(#[$doc:meta])* $name:ident[$($generics:tt)*]($($parameter:ident: $type:ty),*) -> $output:ty;
    )*) => {$(
        $(#[$doc])*
        #[track_caller]
        pub fn $name<$($generics)*>(&self, $($parameter: $type),*) -> $output {
            let $this = self;
            <dyn $crate::Registrar>::$name($registrar, $($parameter),*)
        }
    )*};
}
