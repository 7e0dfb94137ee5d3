//! What makes a document unfit, in either direction.

use std::fmt::Display;

use crate::error::excerpt;
use crate::{BridgeError, BridgeErrorKind};

/// Levels of arrays and objects, the document's own included.
const MAX_DEPTH: usize = 100;

pub(super) fn malformed(why: impl Display) -> BridgeError {
    BridgeError::new(BridgeErrorKind::Malformed, excerpt(why))
}

pub(super) fn check_limits(json: &[u8], max_payload: usize) -> Result<(), BridgeError> {
    let message = if json.len() > max_payload {
        format!("the document has {} bytes, and `.max_payload(..)` is {max_payload}", json.len())
    } else if is_too_deep(json) {
        format!("the document is nested deeper than {MAX_DEPTH} levels")
    } else {
        return Ok(());
    };
    Err(BridgeError::new(BridgeErrorKind::TooLarge, message))
}

/// serde_json has a limit too, but not for what it skips or writes.
fn is_too_deep(json: &[u8]) -> bool {
    // Counting is vectorised, and settles nearly every document.
    let brackets =
        |part: &[u8]| part.iter().map(|it| u8::from(it | 0x20 == b'{')).fold(0, u8::wrapping_add);
    if json.chunks(128).map(|part| usize::from(brackets(part))).sum::<usize>() <= MAX_DEPTH {
        return false;
    }
    let (mut bytes, mut depth, mut is_text) = (json.iter(), 0_usize, false);
    while let Some(byte) = bytes.next().filter(|_| depth <= MAX_DEPTH) {
        match byte {
            b'"' => is_text = !is_text,
            b'\\' if is_text => _ = bytes.next(),
            b'[' | b'{' if !is_text => depth += 1,
            b']' | b'}' if !is_text => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    depth > MAX_DEPTH
}
