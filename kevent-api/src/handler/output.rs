use alloc::boxed::Box;
use core::error::Error;
use core::pin::Pin;

use super::Halt;
use crate::HandlerError;

/// What came of one handler call.
pub type HandlerResult = Result<(), HandlerError>;

/// A running async handler.
pub type HandlerFuture<'a> = Pin<Box<dyn Future<Output = HandlerResult> + Send + 'a>>;

/// What a handler may return: `()`, or `Result<(), E>` with any error that can be boxed, such as
/// `String` or `anyhow::Error`.
#[diagnostic::on_unimplemented(
    message = "a handler cannot return `{Self}`",
    label = "expected `()` or `Result<(), E>`",
    note = "`E` must be `Into<Box<dyn Error + Send + Sync>>`; to hand a value to the caller, take \
            the event by `&mut` and write it there",
    note = "for async work write `async fn`, return `impl Future<Output = ()> + use<>`, or give \
            a closure to `on_async`"
)]
pub trait HandlerOutput {
    #[doc(hidden)]
    fn into_result(self, _: Sealed) -> HandlerResult;
}

/// Cannot be named outside the crate, and so keeps others from implementing the trait.
#[derive(Debug)]
pub struct Sealed;

#[diagnostic::do_not_recommend]
impl HandlerOutput for () {
    #[inline]
    fn into_result(self, _: Sealed) -> HandlerResult {
        Ok(())
    }
}

#[diagnostic::do_not_recommend]
impl<E: Into<Box<dyn Error + Send + Sync>>> HandlerOutput for Result<(), E> {
    #[inline]
    fn into_result(self, _: Sealed) -> HandlerResult {
        self.map_err(HandlerError::new)
    }
}

pub trait Returns {
    type Output;
}

impl<T> Returns for fn() -> T {
    type Output = T;
}

// `|_: &E| todo!()` returns `!`, which stable Rust can name only in this roundabout way.
#[diagnostic::do_not_recommend]
impl HandlerOutput for <fn() -> ! as Returns>::Output {
    fn into_result(self, _: Sealed) -> HandlerResult {
        self
    }
}

/// What a handler returned, as a result.
#[inline]
pub fn finish<R: HandlerOutput>(output: R) -> HandlerResult {
    output.into_result(Sealed)
}

/// The same for a sync handler, whose code has further ways to end.
#[inline]
pub fn finish_sync<R: HandlerOutput>(output: R) -> Result<(), Halt> {
    Ok(finish(output)?)
}
