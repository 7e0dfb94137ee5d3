//! One thread's copy of one route.
//!
//! Each thread has its own, so threads share no cache line and never wait. But a copy keeps
//! listeners alive, and must go when they are unregistered, even if its thread never dispatches
//! again. So a dispatch *leases* its lane, with the one atomic read-modify-write that it needs,
//! and whoever makes the route stale *evicts* it: at once if the lane is free, or else by leaving
//! word for the end of the lease.

use std::ops::Deref;
use std::sync::atomic::fence;
use std::sync::{Arc, OnceLock};

use spin::mutex::{SpinMutex, SpinMutexGuard};

use super::Route;
use super::barrier::Barrier;
use crate::sync::{AtomicBool, Ordering};

#[derive(Default)]
pub(super) struct Lane {
    /// Only ever tried, never waited for.
    route: SpinMutex<Option<Arc<Route>>>,
    must_evict: AtomicBool,
    /// Used while this lane is taken: by an outer dispatch of the same type, or by an eviction.
    spare: OnceLock<Box<Lane>>,
}

impl Lane {
    #[inline]
    pub fn lease(&self, barrier: Barrier) -> Lease<'_> {
        let mut lane = self;
        loop {
            match lane.route.try_lock() {
                Some(route) => return Lease { route, _end: LeaseEnd(lane, barrier) },
                None => lane = lane.spare(),
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn spare(&self) -> &Self {
        self.spare.get_or_init(Box::default)
    }

    /// Drops stale routes from this lane and its spares, or has them dropped when their lease ends.
    pub fn evict(&self, barrier: Barrier, is_mine: bool) {
        for lane in std::iter::successors(Some(self), |lane| lane.spare.get().map(|spare| &**spare))
        {
            lane.must_evict.store(true, Ordering::SeqCst);
            if !lane.evict_if_free() && !is_mine {
                // The lease may be ending right now. After the barrier either its thread sees the
                // word, or this one sees the lane free.
                barrier.heavy();
                lane.evict_if_free();
            }
        }
    }

    /// Returns false if the lane is taken, and its holder has the job.
    #[cold]
    fn evict_if_free(&self) -> bool {
        // Holding the lane here is a lease too, so word may have been left in the meantime.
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

/// A lane in use. The order of the fields matters: it is freed first, and checked for word after.
pub(crate) struct Lease<'a> {
    route: SpinMutexGuard<'a, Option<Arc<Route>>>,
    _end: LeaseEnd<'a>,
}

impl Lease<'_> {
    /// Fills the lane from `fetch`, unless it holds the current route.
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

struct LeaseEnd<'a>(&'a Lane, Barrier);

impl Drop for LeaseEnd<'_> {
    #[inline]
    fn drop(&mut self) {
        self.1.light();
        if self.0.must_evict.load(Ordering::Relaxed) {
            self.0.evict_if_free();
        }
    }
}
