use alloc::string::String;
use core::error::Error;
use core::fmt;
use core::str::FromStr;

/// A handler's place in the order: higher runs first.
///
/// It prints as its name, or else as its number, and parses from either. Names match in any case.
///
/// ```
/// # use kevent_api::Priority;
/// const EARLY: Priority = Priority::new(750);
/// assert!(Priority::HIGHEST > EARLY && EARLY > Priority::HIGH);
/// assert_eq!(("high".parse(), "750".parse()), (Ok(Priority::HIGH), Ok(EARLY)));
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

const NAMES: [(&str, Priority); 6] = [
    ("HIGHEST", Priority::HIGHEST),
    ("HIGH", Priority::HIGH),
    ("NORMAL", Priority::NORMAL),
    ("LOW", Priority::LOW),
    ("LOWEST", Priority::LOWEST),
    ("MONITOR", Priority::MONITOR),
];

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match NAMES.iter().find(|(_, priority)| priority == self) {
            Some((name, _)) => f.pad(name),
            None => self.0.fmt(f),
        }
    }
}

impl FromStr for Priority {
    type Err = ParsePriorityError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
            Some((_, priority)) => Ok(*priority),
            None => text.parse().map(Self).map_err(|_| ParsePriorityError(text.into())),
        }
    }
}

/// A text that is neither the name of a [`Priority`] nor an `i32`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParsePriorityError(String);

impl fmt::Display for ParsePriorityError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` is not a priority. Write ", self.0)?;
        NAMES.iter().try_for_each(|(name, _)| write!(f, "`{name}`, "))?;
        f.write_str("or an `i32`")
    }
}

impl Error for ParsePriorityError {}

/// A [`Priority`], an `i32`, or a type of yours that is `Into<Priority>`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a priority",
    label = "expected a `Priority` or an `i32`",
    note = "write it like `Priority::HIGH` or `250`"
)]
pub trait IntoPriority: Into<Priority> {}

#[diagnostic::do_not_recommend]
impl<T: Into<Priority>> IntoPriority for T {}
