//! A future that needs no executor, because whoever wakes it polls it on the spot. That suits only
//! a future that does little, and that the manager itself wakes, outside its locks.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

use crate::ground::sync::{AtomicUsize, Mutex, Ordering};

/// It lives for as long as something keeps its waker.
pub(crate) struct Detached {
    /// `None` once it has ended.
    future: Mutex<Option<Pin<Box<dyn Future<Output = ()> + Send>>>>,
    /// The wake-ups that no poll has followed yet. Whoever raises this from 0 does the polling.
    wakes: AtomicUsize,
}

impl Detached {
    pub fn start(future: impl Future<Output = ()> + Send + 'static) {
        let future = Mutex::new(Some(Box::pin(future) as _));
        Arc::new(Self { future, wakes: AtomicUsize::new(0) }).wake();
    }
}

impl Wake for Detached {
    fn wake(self: Arc<Self>) {
        if self.wakes.fetch_add(1, Ordering::SeqCst) > 0 {
            return;
        }
        let (waker, mut wakes) = (Waker::from(self.clone()), 1);
        while wakes > 0 {
            let Some(mut future) = self.future.lock().take() else { return };
            if future.as_mut().poll(&mut Context::from_waker(&waker)).is_ready() {
                return;
            }
            *self.future.lock() = Some(future);
            wakes = self.wakes.fetch_sub(wakes, Ordering::SeqCst) - wakes;
        }
    }
}
