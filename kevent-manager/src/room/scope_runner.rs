//! Whether a local scope goes on while its thread waits.
//!
//! It does if the thread polls a `LocalScope::run` future, the *runner*, beside the future that
//! waits. But the runner may also lie unpolled, as when a callback of a UI toolkit calls `block_on`.
//! So whatever wakes a runner also wakes the waiting future that the thread has polled last. If the
//! thread polls that future twice and the runner not at all, the runner counts as *stalled*.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

use futures::task::AtomicWaker;

use super::node::Node;
use crate::ground::signal::wake;
use crate::ground::stack;
use crate::ground::sync::{AtomicBool, Mutex, Ordering, thread_local};

thread_local! {
    static RUNNERS: RefCell<Vec<Rc<State>>> = const { RefCell::new(Vec::new()) };
    /// Counts the polls of this thread's runners and probes, to tell which came first.
    static CLOCK: Cell<u64> = const { Cell::new(0) };
}

fn tick() -> u64 {
    CLOCK.with(|clock| {
        clock.set(clock.get() + 1);
        clock.get()
    })
}

/// The futures that wait on one thread.
#[derive(Default)]
struct Waiting {
    /// By the time of their last poll.
    wakers: BTreeMap<u64, Waker>,
    /// One of them has been woken to look at the runners. If it ends first, the next must look.
    is_check_due: bool,
}

fn ask_for_check(waiting: &Mutex<Waiting>) {
    let mut waiting = waiting.lock();
    waiting.is_check_due = true;
    let last = waiting.wakers.last_key_value().map(|(_, waker)| waker.clone());
    drop(waiting);
    last.into_iter().for_each(wake);
}

/// The waker that a runner gives to its scope.
struct Alarm {
    is_due: AtomicBool,
    runner: AtomicWaker,
    waiting: Arc<Mutex<Waiting>>,
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.is_due.store(true, Ordering::SeqCst);
        self.runner.wake();
        ask_for_check(&self.waiting);
    }
}

struct State {
    scope: Arc<Node>,
    alarm: Arc<Alarm>,
    last_poll: Cell<u64>,
    is_stalled: Cell<bool>,
}

impl State {
    fn stall(&self) {
        if !self.is_stalled.replace(true) {
            self.scope.remove_runner();
        }
    }
}

/// One unfinished `LocalScope::run`.
pub(crate) struct ScopeRunner(Rc<State>);

impl ScopeRunner {
    pub fn new(scope: Arc<Node>) -> Self {
        let shared = RUNNERS.try_with(|all| Some(all.borrow().first()?.alarm.waiting.clone()));
        let (is_due, runner) = Default::default();
        let alarm =
            Arc::new(Alarm { is_due, runner, waiting: shared.ok().flatten().unwrap_or_default() });
        let state =
            Rc::new(State { scope, alarm, last_poll: Cell::new(0), is_stalled: Cell::new(true) });
        _ = RUNNERS.try_with(|all| all.borrow_mut().push(state.clone()));
        Self(state)
    }

    /// Returns the waker that the scope must use.
    pub fn begin_poll(&self, context: &Context<'_>) -> Waker {
        let State { scope, alarm, last_poll, is_stalled } = &*self.0;
        last_poll.set(tick());
        alarm.runner.register(context.waker());
        alarm.is_due.store(false, Ordering::SeqCst);
        if is_stalled.replace(false) {
            scope.add_runner();
        }
        alarm.clone().into()
    }
}

impl Drop for ScopeRunner {
    fn drop(&mut self) {
        _ = RUNNERS.try_with(|all| all.borrow_mut().retain(|it| !Rc::ptr_eq(it, &self.0)));
        self.0.alarm.runner.take();
        self.0.stall();
    }
}

/// Lets a future that waits for a queue find the stalled runners of its thread.
#[derive(Default)]
pub(crate) struct Probe(Option<LastPoll>);

struct LastPoll {
    time: u64,
    /// Whether a runner was due then, so that the future has yielded to it.
    has_yielded: bool,
    waiting: Arc<Mutex<Waiting>>,
}

impl Probe {
    /// Call it whenever that future returns `Pending`, outside any lock.
    pub fn check_runners(&mut self, context: &Context<'_>) {
        let runners = RUNNERS.try_with(|all| all.borrow().clone()).unwrap_or_default();
        // Background work that waits does not hold its thread up.
        let Some(first) = runners.first().filter(|_| stack::background_work().is_none()) else {
            return self.leave();
        };
        let previous = self.0.take();
        let _old_waker = previous.as_ref().map(|it| it.waiting.lock().wakers.remove(&it.time));
        let (time, waiting, waker) = (tick(), first.alarm.waiting.clone(), context.waker().clone());
        let mut state = waiting.lock();
        state.wakers.insert(time, waker);
        state.is_check_due = false;
        drop(state);

        let yielded_at = previous.filter(|poll| poll.has_yielded).map(|poll| poll.time);
        let mut has_yielded = false;
        for runner in runners.iter().filter(|it| it.alarm.is_due.load(Ordering::SeqCst)) {
            if yielded_at.is_some_and(|time| runner.last_poll.get() < time) {
                runner.stall();
            }
            has_yielded |= !runner.is_stalled.get();
        }
        if has_yielded {
            context.waker().wake_by_ref();
        }
        self.0 = Some(LastPoll { time, has_yielded, waiting });
    }

    /// The future waits no more.
    pub fn leave(&mut self) {
        let Some(LastPoll { time, has_yielded, waiting }) = self.0.take() else { return };
        let mut state = waiting.lock();
        let (_dropped_after_the_lock, is_check_due) =
            (state.wakers.remove(&time), state.is_check_due);
        drop(state);
        if has_yielded || is_check_due {
            ask_for_check(&waiting);
        }
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        self.leave();
    }
}
