//! Lets one stored event be handled while no other of the bridge is, so that a crash points at it.
//!
//! Handlers may wait for each other, or for ever. So each wait here ends after a while, and the
//! event then runs in company. At worst an innocent event becomes a dead letter.

use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::{Mutex, RwLock, RwLockReadGuard};
use tokio::time::timeout;

const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(crate) struct Solitude {
    /// Ordinary attempts share it.
    floor: RwLock<()>,
    /// Keeps the events that want to be alone apart, even if they give up waiting for the floor.
    turn: Mutex<()>,
    turns_taken: AtomicU64,
}

impl Solitude {
    /// For an ordinary attempt, which holds the result until its handlers have ended.
    pub(super) async fn in_company(&self) -> Option<RwLockReadGuard<'_, ()>> {
        match self.floor.try_read() {
            Ok(share) => Some(share),
            Err(_) => Box::pin(timeout(PATIENCE, self.floor.read())).await.ok(),
        }
    }

    /// The event is alone until the result is dropped.
    pub(super) async fn alone(&self) -> impl Sized {
        let mut asked = pin!(self.turn.lock());
        // The line may be long, so only a turn that does not end is a reason to give up.
        let turn = loop {
            let before = self.turns_taken.load(Ordering::Relaxed);
            match timeout(2 * PATIENCE, &mut asked).await {
                Err(_) if self.turns_taken.load(Ordering::Relaxed) != before => {}
                result => break result.ok(),
            }
        };
        self.turns_taken.fetch_add(1, Ordering::Relaxed);
        (timeout(PATIENCE, self.floor.write()).await.ok(), turn)
    }
}
