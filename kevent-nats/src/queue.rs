//! A queue whose limit is in bytes, since documents differ in size a thousandfold.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

/// What an item costs beside its document.
const OVERHEAD: usize = 128;

/// An item counts against the limit until this is dropped.
pub(crate) type Place = OwnedSemaphorePermit;

pub(crate) fn queue<T>(limit: u32) -> (Sender<T>, Receiver<T>) {
    let ((items, receiver), length) = (mpsc::unbounded_channel(), Gauge::default());
    let room = Arc::new(Semaphore::new(limit as usize));
    (Sender { items, room, limit, length: length.clone() }, Receiver(receiver, length))
}

/// A number of events that [`status`](crate::NatsBridge::status) can read.
#[derive(Clone, Debug, Default)]
pub(crate) struct Gauge(Arc<AtomicU64>);

impl Gauge {
    pub fn raise(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }

    pub fn lower(&self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Debug)]
pub(crate) struct Sender<T> {
    /// `None` closes the queue.
    items: mpsc::UnboundedSender<Option<(T, Place)>>,
    room: Arc<Semaphore>,
    limit: u32,
    pub length: Gauge,
}

impl<T> Sender<T> {
    /// An item that is larger than the whole queue fits into the empty one.
    fn cost(&self, bytes: usize) -> u32 {
        u32::try_from(bytes + OVERHEAD).unwrap_or(u32::MAX).min(self.limit)
    }

    /// Overtakes nobody who waits.
    pub fn place_now(&self, bytes: usize) -> Option<Place> {
        self.room.clone().try_acquire_many_owned(self.cost(bytes)).ok()
    }

    pub async fn place(&self, bytes: usize) -> Option<Place> {
        self.room.clone().acquire_many_owned(self.cost(bytes)).await.ok()
    }

    /// False if the queue is closed.
    pub fn push(&self, item: T, place: Place) -> bool {
        self.length.raise();
        self.items.send(Some((item, place))).inspect_err(|_| self.length.lower()).is_ok()
    }

    /// The receiver ends once it has taken what was pushed.
    pub fn close(&self) {
        _ = self.items.send(None);
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        let Self { items, room, limit, length } = self;
        Self { items: items.clone(), room: room.clone(), limit: *limit, length: length.clone() }
    }
}

#[derive(Debug)]
pub(crate) struct Receiver<T>(mpsc::UnboundedReceiver<Option<(T, Place)>>, Gauge);

impl<T> Receiver<T> {
    pub async fn next(&mut self) -> Option<(T, Place)> {
        loop {
            match self.0.recv().await? {
                Some(item) => {
                    self.1.lower();
                    return Some(item);
                }
                None => self.0.close(),
            }
        }
    }

    /// Closes the queue, and takes all that it holds.
    pub fn abandon(&mut self) -> impl Iterator<Item = T> {
        self.0.close();
        std::iter::from_fn(|| self.0.try_recv().ok()).flatten().map(|(item, _)| item)
    }
}
