use std::error::Error;
use std::fmt;

/// Two of a builder's settings conflict.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum BuildError {
    /// `exception_handler` was called twice.
    TwoExceptionHandlers,
    /// Two providers have the same name and type.
    #[non_exhaustive]
    DuplicateProvider {
        /// Their name.
        name: String,
        /// Their type.
        type_name: &'static str,
    },
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TwoExceptionHandlers => f.write_str(
                "a manager has one exception handler, and this builder got two. Keep one, and \
                 call the other from it",
            ),
            Self::DuplicateProvider { name, type_name } => write!(
                f,
                "two providers serve `{name}: {type_name}`. Remove one, or give it another name"
            ),
        }
    }
}

/// Shows the message, because that is what `unwrap` and a `?` in `main` print.
impl fmt::Debug for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "BuildError({self})")
    }
}

impl Error for BuildError {}
