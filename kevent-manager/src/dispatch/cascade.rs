//! What the outermost dispatch on this thread has set off. Most have nothing.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::mem::{self, ManuallyDrop};
use std::sync::Arc;

use kevent_api::backend::Parcel;

use super::core::Core;
use crate::ground::sync::thread_local;

/// An event that waits for the end of the outermost dispatch.
pub(super) struct Post {
    pub core: Arc<Core>,
    pub parcel: Parcel,
}

#[derive(Default)]
pub(super) struct Cascade {
    pub posts: VecDeque<Post>,
    /// Counts delivered posts too, so that one limit ends both a flood and an endless chain.
    pub accepted: usize,
    pub overflows: usize,
}

struct Thread {
    /// Whether `cascade` holds anything, for the hot path.
    exists: Cell<bool>,
    /// Empty between dispatches. Needing no drop keeps the whole usable while a thread ends.
    cascade: ManuallyDrop<RefCell<Option<Box<Cascade>>>>,
}

thread_local! {
    static THREAD: Thread = const {
        Thread { exists: Cell::new(false), cascade: ManuallyDrop::new(RefCell::new(None)) }
    };
}

#[inline]
pub(super) fn exists() -> bool {
    THREAD.with(|thread| thread.exists.get())
}

pub(super) fn with<R>(change: impl FnOnce(&mut Cascade) -> R) -> R {
    THREAD.with(|thread| {
        thread.exists.set(true);
        change(thread.cascade.borrow_mut().get_or_insert_default())
    })
}

pub(super) fn swap(other: &mut Option<Box<Cascade>>) {
    THREAD.with(|thread| {
        thread.exists.set(other.is_some());
        mem::swap(&mut *thread.cascade.borrow_mut(), other);
    });
}
