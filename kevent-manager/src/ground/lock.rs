//! The lock of a listener with `&mut self` handlers. It waits where waiting can end, and fails
//! where it cannot.

use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError};

use super::sync::{AtomicUsize, Condvar, Mutex, Ordering, thread_token};

const FREE: usize = 0;

/// The lock that each blocked thread waits for. A cycle can span managers, so there is one table
/// for the process. It is touched only under contention.
type Waits = BTreeMap<usize, Arc<ListenerLock>>;

#[cfg(not(kevent_shuttle))]
static WAITS: Mutex<Waits> = Mutex::new(BTreeMap::new());
#[cfg(kevent_shuttle)]
shuttle::lazy_static!(static ref WAITS: Mutex<Waits> = Mutex::new(BTreeMap::new()););

#[derive(Debug, Default)]
pub(crate) struct ListenerLock {
    owner: AtomicUsize,
    waiters: AtomicUsize,
    released: Condvar,
}

pub(crate) struct LockGuard<'a>(&'a ListenerLock);

impl ListenerLock {
    /// `None` if this thread holds the lock, or the holder waits, however indirectly, for this thread.
    #[inline]
    pub fn enter(self: &Arc<Self>) -> Option<LockGuard<'_>> {
        let me = thread_token();
        (self.try_enter(me) || self.wait(me)).then(|| LockGuard(self))
    }

    fn try_enter(&self, me: usize) -> bool {
        self.owner.compare_exchange(FREE, me, Ordering::SeqCst, Ordering::SeqCst).is_ok()
    }

    #[cold]
    fn wait(self: &Arc<Self>, me: usize) -> bool {
        let mut waits = WAITS.lock();
        self.waiters.fetch_add(1, Ordering::SeqCst);
        let mut entered = self.try_enter(me);
        // Only a thread that begins to wait can close a cycle, so one check is enough.
        if !entered && !self.leads_to(me, &waits) {
            waits.insert(me, self.clone());
            while !entered {
                waits = self.released.wait(waits).unwrap_or_else(PoisonError::into_inner);
                entered = self.try_enter(me);
            }
            waits.remove(&me);
        }
        self.waiters.fetch_sub(1, Ordering::SeqCst);
        entered
    }

    fn leads_to(&self, thread: usize, waits: &Waits) -> bool {
        let owner = |lock: &Self| lock.owner.load(Ordering::SeqCst);
        std::iter::successors(Some(owner(self)), |holder| waits.get(holder).map(|lock| owner(lock)))
            .any(|holder| holder == thread)
    }
}

impl Drop for LockGuard<'_> {
    fn drop(&mut self) {
        self.0.owner.store(FREE, Ordering::SeqCst);
        if self.0.waiters.load(Ordering::SeqCst) > 0 {
            // Taking the table makes sure that the waiter is asleep, and so hears this.
            let _waits = WAITS.lock();
            self.0.released.notify_one();
        }
    }
}
