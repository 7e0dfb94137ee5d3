use core::fmt;

/// A handler's place in the order: higher runs first.
///
/// ```
/// # use kevent_api::Priority;
/// const EARLY: Priority = Priority::new(750);
/// assert!(Priority::HIGHEST > EARLY && EARLY > Priority::HIGH);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Priority(i32);

impl Priority {
    /// 1000.
    pub const HIGHEST: Self = Self(1000);
    /// 500.
    pub const HIGH: Self = Self(500);
    /// 0, the default.
    pub const NORMAL: Self = Self(0);
    /// -500.
    pub const LOW: Self = Self(-500);
    /// -1000.
    pub const LOWEST: Self = Self(-1000);
    /// `i32::MIN`: sees the final state of the event, and cannot take it by `&mut`.
    pub const MONITOR: Self = Self(i32::MIN);

    /// Any priority.
    pub const fn new(value: i32) -> Self {
        Self(value)
    }

    /// The number behind the priority.
    pub const fn value(self) -> i32 {
        self.0
    }
}

impl From<i32> for Priority {
    fn from(value: i32) -> Self {
        Self(value)
    }
}

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::HIGHEST => f.pad("HIGHEST"),
            Self::HIGH => f.pad("HIGH"),
            Self::NORMAL => f.pad("NORMAL"),
            Self::LOW => f.pad("LOW"),
            Self::LOWEST => f.pad("LOWEST"),
            Self::MONITOR => f.pad("MONITOR"),
            Self(value) => value.fmt(f),
        }
    }
}

/// A [`Priority`], an `i32`, or a type of yours that is `Into<Priority>`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a priority",
    label = "expected a `Priority` or an `i32`",
    note = "write it like `Priority::HIGH` or `250`"
)]
pub trait IntoPriority: Into<Priority> {}

#[diagnostic::do_not_recommend]
impl<T: Into<Priority>> IntoPriority for T {}
