//! One thread's copy of one route.
//!
//! Each thread has its own, so threads share no cache line and never wait. But a copy keeps
//! listeners alive, and must go when they are unregistered, even if its thread never dispatches
//! again. So a dispatch *leases* its slot, with the one atomic read-modify-write that it needs,
//! and whoever makes the route stale *evicts* it: at once if the slot is free, or else by leaving
//! word for the end of the lease.

use std::ops::Deref;
use std::sync::atomic::fence;
use std::sync::{Arc, OnceLock};

use spin::mutex::{SpinMutex, SpinMutexGuard};

use super::plan::Route;
use crate::ground::barrier::Barrier;
use crate::ground::sync::{AtomicBool, Ordering};

#[derive(Default)]
pub(super) struct Slot {
    /// Only ever tried, never waited for.
    route: SpinMutex<Option<Arc<Route>>>,
    must_evict: AtomicBool,
    /// Used while this slot is taken: by an outer dispatch of the same type, or by an eviction.
    spare: OnceLock<Box<Slot>>,
}

impl Slot {
    #[inline]
    pub fn lease(&self, barrier: Barrier) -> Lease<'_> {
        let mut slot = self;
        loop {
            match slot.route.try_lock() {
                Some(route) => return Lease { route, _end: LeaseEnd(slot, barrier) },
                None => slot = slot.spare(),
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn spare(&self) -> &Self {
        self.spare.get_or_init(Box::default)
    }

    /// Drops stale routes from this slot and its spares, or has them dropped when their lease ends.
    pub fn evict(&self, barrier: Barrier, is_mine: bool) {
        for slot in std::iter::successors(Some(self), |slot| slot.spare.get().map(|spare| &**spare))
        {
            slot.must_evict.store(true, Ordering::SeqCst);
            if !slot.evict_if_free() && !is_mine {
                // The lease may be ending right now. After the barrier either its thread sees the
                // word, or this one sees the slot free.
                barrier.heavy();
                slot.evict_if_free();
            }
        }
    }

    /// Returns false if the slot is taken, and its holder has the job.
    #[cold]
    fn evict_if_free(&self) -> bool {
        // Holding the slot here is a lease too, so word may have been left in the meantime.
        loop {
            fence(Ordering::SeqCst);
            if !self.must_evict.load(Ordering::SeqCst) {
                return true;
            }
            let Some(mut route) = self.route.try_lock() else { return false };
            self.must_evict.swap(false, Ordering::SeqCst);
            let _dropped_after_the_lane = route.take_if(|route| route.is_stale());
            drop(route);
        }
    }
}

/// A slot in use. The order of the fields matters: it is freed first, and checked for word after.
pub(crate) struct Lease<'a> {
    route: SpinMutexGuard<'a, Option<Arc<Route>>>,
    _end: LeaseEnd<'a>,
}

impl Lease<'_> {
    /// Fills the slot from `fetch`, unless it holds the current route.
    #[inline(always)]
    pub(super) fn refresh(&mut self, fetch: impl FnOnce() -> Option<Arc<Route>>) {
        if self.route.as_ref().is_none_or(|route| route.is_outdated()) {
            refill(&mut self.route, fetch);
        }
    }
}

#[cold]
#[inline(never)]
fn refill(route: &mut Option<Arc<Route>>, fetch: impl FnOnce() -> Option<Arc<Route>>) {
    // Dropping the old route can drop a listener, whose `Drop` may change the new one.
    *route = None;
    *route = fetch();
}

impl Deref for Lease<'_> {
    type Target = Option<Arc<Route>>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.route
    }
}

struct LeaseEnd<'a>(&'a Slot, Barrier);

impl Drop for LeaseEnd<'_> {
    #[inline]
    fn drop(&mut self) {
        self.1.light();
        if self.0.must_evict.load(Ordering::Relaxed) {
            self.0.evict_if_free();
        }
    }
}
