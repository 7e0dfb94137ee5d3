//! The lineages of all that is running on this thread, outermost first. The stack is one for all
//! managers, so this is too.

use std::cell::{Cell, RefCell, RefMut};
use std::mem::ManuallyDrop;
use std::sync::Arc;

use super::chain::Chain;
use super::lineage::{Lineage, ManagerKey, NodeId, Stack, WorkId, WorkKind};
use super::sync::thread_local;

impl Lineage {
    /// That of the code which is running, as far as it concerns this manager.
    #[inline]
    pub fn here(manager: ManagerKey) -> Self {
        match THREAD.with(|thread| thread.unlisted_of(manager)) {
            Some(0) => Self::root(manager),
            Some(dispatches) => Self::of_unlisted(manager, dispatches),
            None => Self::from_list(manager),
        }
    }

    fn from_list(manager: ManagerKey) -> Self {
        with_levels(|levels| {
            let (mut here, mut inherited) = (Self::root(manager), None);
            if let Some(top) = levels.last() {
                here.stack = Stack { own: 0, ..top.stack };
            }
            for level in levels.iter().rev() {
                if level.manager.id == manager.id {
                    (here.depth, here.stack.own) = (level.depth, level.stack.own);
                    here.is_accepted = level.is_accepted;
                    here.answers_refusal = level.answers_refusal;
                    break;
                }
                inherited = inherited.or(level.chain.as_ref().map(|it| it.depth_of(manager.id)));
            }
            here.depth = inherited.map_or(here.depth, |depth| depth.max(here.stack.own));
            here
        })
    }

    /// That of a task which this code leaves behind for `handler`.
    pub fn of_task(manager: ManagerKey, work: WorkId, handler: &str) -> Self {
        let task = Self {
            is_accepted: work.0 != WorkKind::Daemon,
            work: Some(work),
            ..Self::root(manager)
        };
        // A mailbox serves many senders, and descends from none. A daemon is meant to go on for ever.
        if matches!(work.0, WorkKind::Mailbox | WorkKind::Daemon) {
            return task.in_new_chain();
        }
        let mut chain = chain().unwrap_or_default().followed_by(handler);
        with_levels(|levels| {
            let hidden = levels.iter().rposition(|level| level.chain.is_some()).unwrap_or(0);
            for level in &levels[hidden..] {
                chain.depths.retain(|(id, _)| *id != level.manager.id);
                chain.depths.push((level.manager.id, level.depth));
            }
        });
        Self { depth: chain.depth_of(manager.id), chain: Some(Arc::new(chain)), ..task }
    }

    /// The same work, on the stack of whoever polls it now.
    pub fn resumed(&self) -> Self {
        let here = Self::here(self.manager);
        let stack = if self.is_dispatch { here.deeper().stack } else { here.stack };
        Self { depth: self.depth.max(stack.own), stack, ..self.clone() }
    }

    pub fn enter(self) -> Entered {
        THREAD.with(|thread| {
            let mut levels = thread.listed();
            thread.unlisted.set(LISTED);
            levels.push(self);
        });
        Entered(())
    }
}

/// The chain that the running code belongs to.
pub(crate) fn chain() -> Option<Arc<Chain>> {
    THREAD.with(|thread| thread.levels.borrow().iter().rev().find_map(|level| level.chain.clone()))
}

/// The innermost task, daemon or queued call that is running, and the queue that it belongs to.
pub(crate) fn background_work() -> Option<(WorkId, NodeId)> {
    let is_background = |work: &WorkId| !matches!(work.0, WorkKind::Waiting | WorkKind::Received);
    THREAD.with(|thread| {
        thread.levels.borrow().iter().rev().find_map(|level| {
            let queue = level.queue.unwrap_or(NodeId::Tasks(level.manager.id));
            Some((level.work.filter(is_background)?, queue))
        })
    })
}

/// Whether this thread is inside no dispatch and no task.
#[inline]
pub(crate) fn is_idle() -> bool {
    THREAD.with(|thread| thread.unlisted.get() == 0)
}

/// From now until the stack is empty, [`Entered::unlisted`] lets no dispatch in.
pub(crate) fn insist_on_list() {
    with_levels(|_| ());
}

/// How many dispatches are on this thread's stack.
#[inline]
pub(crate) fn height() -> usize {
    THREAD.with(|thread| match thread.unlisted.get() {
        LISTED => thread.levels.borrow().last().map_or(0, |top| top.stack.height),
        dispatches => dispatches,
    })
}

/// Lends what the running code is inside of, outermost first.
pub(crate) fn with_levels<R>(read: impl FnOnce(&[Lineage]) -> R) -> R {
    THREAD.with(|thread| read(&thread.listed()))
}

/// What of this manager the running code is inside of, innermost first.
pub(crate) fn enclosing(manager: ManagerKey) -> Vec<Lineage> {
    with_levels(|levels| {
        levels.iter().rev().filter(|level| level.manager.id == manager.id).cloned().collect()
    })
}

const LISTED: usize = usize::MAX;

struct Thread {
    /// Most stacks hold nothing but accepted dispatches of one manager. Those are only counted,
    /// until somebody asks for the list. From then on this is `LISTED`, and `levels` says it all.
    unlisted: Cell<usize>,
    manager: Cell<ManagerKey>,
    /// Set if the outermost of those is a waiting dispatch.
    work: Cell<Option<WorkId>>,
    /// Needing no drop keeps it usable while a thread ends. `FreeLevels` takes that job.
    levels: ManuallyDrop<RefCell<Vec<Lineage>>>,
}

impl Thread {
    #[inline]
    fn listed(&self) -> RefMut<'_, Vec<Lineage>> {
        if !matches!(self.unlisted.get(), 0 | LISTED) {
            self.list();
        }
        self.levels.borrow_mut()
    }

    /// `None` unless the stack holds nothing but unlisted dispatches of this manager.
    #[inline]
    fn unlisted_of(&self, manager: ManagerKey) -> Option<usize> {
        let dispatches = self.unlisted.get();
        (dispatches == 0 || (dispatches != LISTED && self.manager.get().id == manager.id))
            .then_some(dispatches)
    }

    fn list(&self) {
        let mut levels = self.levels.borrow_mut();
        for dispatches in 1..self.unlisted.replace(LISTED) + 1 {
            let level = Lineage::of_unlisted(self.manager.get(), dispatches);
            levels.push(Lineage { work: self.work.take(), ..level });
        }
    }
}

struct FreeLevels;

impl Drop for FreeLevels {
    fn drop(&mut self) {
        _ = THREAD.try_with(|thread| thread.levels.take());
    }
}

thread_local! {
    static THREAD: Thread = const {
        Thread {
            unlisted: Cell::new(0),
            manager: Cell::new(ManagerKey { id: 0, max_depth: 0 }),
            work: Cell::new(None),
            levels: ManuallyDrop::new(RefCell::new(Vec::new())),
        }
    };
    static ON_EXIT: FreeLevels = const { FreeLevels };
}

/// A lineage on the stack.
pub(crate) struct Entered(());

impl Entered {
    /// An accepted dispatch, if counting it is enough and it is within the manager's limit.
    #[inline]
    pub fn unlisted(manager: ManagerKey) -> Option<Self> {
        THREAD.with(|thread| {
            let outer = thread.unlisted.get();
            if outer >= manager.max_depth {
                return None;
            }
            if outer == 0 {
                thread.manager.set(manager);
            } else if thread.manager.get().id != manager.id {
                return None;
            }
            thread.unlisted.set(outer + 1);
            Some(Self(()))
        })
    }
}

/// One poll of an accepted waiting dispatch, on a thread that is inside nothing else.
pub(crate) struct OutermostWork {
    _entered: Entered,
}

impl OutermostWork {
    #[inline]
    pub fn enter(manager: ManagerKey, work: Option<WorkId>) -> Option<Self> {
        let entered = is_idle().then(|| Entered::unlisted(manager))??;
        THREAD.with(|thread| thread.work.set(work));
        Some(Self { _entered: entered })
    }
}

impl Drop for OutermostWork {
    #[inline]
    fn drop(&mut self) {
        THREAD.with(|thread| thread.work.set(None));
    }
}

impl Drop for Entered {
    #[inline]
    fn drop(&mut self) {
        THREAD.with(|thread| match thread.unlisted.get() {
            LISTED => pop(),
            dispatches => thread.unlisted.set(dispatches - 1),
        });
    }
}

#[inline(never)]
fn pop() {
    THREAD.with(|thread| {
        let mut levels = thread.levels.borrow_mut();
        levels.pop();
        if levels.is_empty() {
            thread.unlisted.set(0);
            if ON_EXIT.try_with(|_| ()).is_err() {
                *levels = Vec::new();
            }
        }
    });
}
