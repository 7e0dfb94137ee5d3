//! Keeps a replay from reaching a handler after a newer sticky event of its type.

use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use crate::ground::sync::{Condvar, Mutex, thread_token};

/// How long a newer event waits for the replay that another thread is giving to a handler. Without
/// any wait it could overtake a call that is just about to begin; without a limit it would hang if
/// that handler waited for it.
const PATIENCE: Duration = Duration::from_secs(1);

/// Which events of one type have reached which handlers, while several are on their way.
#[derive(Default)]
pub(crate) struct Arrivals {
    by_handler: Mutex<BTreeMap<u64, Latest>>,
    replay_ended: Condvar,
}

#[derive(Default)]
struct Latest {
    turn: u64,
    /// The thread that is giving that turn to the handler as a replay.
    replayer: Option<usize>,
}

pub(crate) enum Arrival {
    Live,
    Replay(ReplayGuard),
    /// A replay that comes too late.
    Outdated,
}

impl Arrivals {
    pub(super) fn forget(&mut self) {
        self.by_handler = Mutex::default();
    }

    pub fn forget_handler(&self, handler: u64) {
        self.by_handler.lock().remove(&handler);
    }

    /// Notes that the event of `turn` is about to reach the handler with this number.
    pub fn arrive(self: &Arc<Self>, handler: u64, turn: u64, is_replay: bool) -> Arrival {
        let me = thread_token();
        let is_behind_replay = |by_handler: &mut BTreeMap<u64, Latest>| {
            let older = by_handler.get(&handler).filter(|latest| latest.turn < turn);
            older.and_then(|latest| latest.replayer).is_some_and(|thread| thread != me)
        };
        let mut by_handler = self.by_handler.lock();
        // A timed wait reads the clock first, and WebAssembly has none.
        if is_behind_replay(&mut by_handler) {
            let waited =
                self.replay_ended.wait_timeout_while(by_handler, PATIENCE, is_behind_replay);
            by_handler = waited.unwrap_or_else(PoisonError::into_inner).0;
        }
        let latest = by_handler.entry(handler).or_default();
        if latest.turn > turn {
            return if is_replay { Arrival::Outdated } else { Arrival::Live };
        }
        *latest = Latest { turn, replayer: is_replay.then_some(me) };
        if is_replay {
            Arrival::Replay(ReplayGuard { arrivals: self.clone(), handler, turn })
        } else {
            Arrival::Live
        }
    }
}

/// Holds newer events back from a handler until it is dropped.
pub(crate) struct ReplayGuard {
    arrivals: Arc<Arrivals>,
    handler: u64,
    turn: u64,
}

impl Drop for ReplayGuard {
    fn drop(&mut self) {
        let mut by_handler = self.arrivals.by_handler.lock();
        if let Some(latest) = by_handler.get_mut(&self.handler).filter(|it| it.turn == self.turn) {
            latest.replayer = None;
        }
        self.arrivals.replay_ended.notify_all();
    }
}
