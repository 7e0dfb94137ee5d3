//! Copies that a thread's mailboxes have handled, kept for new ones to overwrite. A queue frees
//! them in bursts, which costs an allocator more than a tenth of a letter's time.

use std::cell::RefCell;

use kevent_api::Dispatchable;
use kevent_api::backend::EventType;

use crate::ground::sync::thread_local;

/// A thread keeps no more than this many, of this size.
const COPIES: usize = 128;
const BYTES: usize = 128;

thread_local! {
    static SPARE: RefCell<Vec<Box<dyn Dispatchable>>> = const { RefCell::new(Vec::new()) };
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn take() -> Option<Box<dyn Dispatchable>> {
    SPARE.try_with(|spare| spare.try_borrow_mut().ok()?.pop()).ok()?
}

/// Whether nobody could tell that it is kept: neither by its `Drop`, nor by its size.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn is_fit(copy: &dyn Dispatchable) -> bool {
    !EventType::of_value(copy).needs_drop() && size_of_val(copy) <= BYTES
}

/// Keeps a copy that [`is_fit`], unless this thread has enough.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn keep(copy: Box<dyn Dispatchable>) {
    _ = SPARE.try_with(|spare| {
        if let Some(mut spare) = spare.try_borrow_mut().ok().filter(|it| it.len() < COPIES) {
            spare.push(copy);
        }
    });
}
