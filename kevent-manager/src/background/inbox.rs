//! The side of a local scope that other threads can reach: waiting calls, and tasks to poll.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::sync::{Arc, OnceLock, Weak};
use std::task::{Context, Wake, Waker};

use kevent_api::{FailureKind, HandlerError, HandlerResult};
use log::Level;

use super::local_futures::Futures;
use super::local_queue::{Arrival, Item, LocalQueue};
use super::task::Task;
use super::tracker::Tracker;
use crate::ground::output;
use crate::ground::runtime::poll_on_own_budget;
use crate::ground::signal::{Signal, Wakers};
use crate::ground::sync::{AtomicBool, Mutex, Ordering, thread_token};
use crate::room::line::{Full, Line};
use crate::room::node::{Node, Notice, Notices, Queue};
use crate::room::receipt::{Answer, Receipt};
use crate::room::wait::{InLocalFuture, Wait};

/// Holds calls of the type `C` until the scope's thread takes them.
pub(crate) struct Inbox<C> {
    pub(super) tracker: Arc<Tracker>,
    /// Raised when the scope closes, for the futures that a dispatch awaits.
    pub(super) closed: Arc<Signal>,
    pub node: Arc<Node>,
    /// The key of the scope's other side among the homes of its thread.
    pub(super) home: OnceLock<usize>,
    thread: usize,
    /// Spares the scope's own dispatches the lock.
    has_calls: AtomicBool,
    /// A run of the scope has left calls in the queue, because their listener was in use.
    has_left_calls: AtomicBool,
    pub futures: Futures,
    state: Mutex<State<C>>,
}

struct State<C> {
    calls: LocalQueue<C>,
    refuses_calls: bool,
    /// Whether the scope itself is closed. Its manager's end only sets `refuses_calls`, because a task
    /// that awaited the shutdown goes on.
    is_closed: bool,
    tasks: BTreeMap<u64, LocalTask>,
    spawned: u64,
    woken: VecDeque<u64>,
    /// Counts the calls of `poll_tasks`.
    round: u64,
    /// Local values whose handle was dropped on another thread.
    orphans: Vec<usize>,
    runners: Wakers,
}

struct LocalTask {
    /// `None` while it is polled.
    task: Option<(Task, Waker)>,
    is_woken: bool,
    /// Tells the graph of waits that the task depends on this scope.
    _wait: Option<Wait>,
    /// The last round in which it was polled.
    round: u64,
}

impl<C: Item> Inbox<C> {
    pub fn new(tracker: Arc<Tracker>, limit: usize) -> Arc<Self> {
        Node::note_local_scope();
        let node = Node::of_local_scope();
        let calls = LocalQueue::new(Line::new(node.clone(), limit, tracker.max_reserve));
        let (refuses_calls, is_closed, tasks, spawned, woken, round, orphans, runners) =
            Default::default();
        let state = State {
            calls,
            refuses_calls,
            is_closed,
            tasks,
            spawned,
            woken,
            round,
            orphans,
            runners,
        };
        let (closed, home, has_calls, has_left_calls, futures) = Default::default();
        let (thread, state) = (thread_token(), Mutex::new(state));
        let inbox = Arc::new(Self {
            tracker,
            closed,
            node,
            home,
            thread,
            has_calls,
            has_left_calls,
            futures,
            state,
        });
        inbox.node.connect(Arc::downgrade(&inbox) as _);
        inbox
    }

    #[inline]
    pub fn is_on_this_thread(&self) -> bool {
        self.thread == thread_token()
    }

    fn change<R>(&self, change: impl FnOnce(&mut State<C>) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        let (answers, notices) = (state.calls.admit(), state.calls.line.notices());
        self.has_calls.store(!state.calls.is_empty(), Ordering::Release);
        drop(state);
        notices.deliver();
        if !answers.is_empty() {
            answers.send(discard);
            // These calls have only now arrived, as far as the scope can tell.
            self.wake_runners();
        }
        result
    }

    /// Changes the state, then wakes whoever runs the scope. A shutdown on its thread does.
    fn change_and_wake<R>(&self, change: impl FnOnce(&mut State<C>) -> R) -> R {
        let result = self.change(change);
        self.wake_runners();
        result
    }

    pub(super) fn wake_runners(&self) {
        let runners = self.state.lock().runners.take();
        runners.wake();
        self.tracker.wake_shutdowns();
    }

    pub fn add_runner(&self, waker: &Waker) {
        self.state.lock().runners.add(waker);
    }

    /// Returns a receipt if the sender must wait for room.
    pub fn send(&self, call: C, arrival: Arrival) -> Result<Option<Receipt<Answer>>, HandlerError> {
        let pushed = self.change_and_wake(|state| {
            if state.refuses_calls {
                let message = "its local scope has just closed";
                return Err((HandlerError::of_kind(FailureKind::Closed, message), call));
            }
            state.calls.push(call, arrival).map_err(|(full, call)| (overloaded(full), call))
        });
        pushed.map_err(|(error, _dropped_after_the_lock)| error)
    }

    #[inline]
    pub fn has_calls(&self) -> bool {
        self.has_calls.load(Ordering::Acquire)
    }

    /// How many events wait for this listener.
    pub fn events_for(&self, listener: u64) -> usize {
        self.state.lock().calls.events_for(listener)
    }

    /// Takes the calls that wait now and that `is_due` picks, one by one, oldest first.
    pub fn take_calls(&self, is_due: impl Fn(&C) -> bool) -> impl Iterator<Item = C> {
        let (mut next, newest) = (0, self.state.lock().calls.newest());
        std::iter::from_fn(move || {
            self.change(|state| {
                let number = state.calls.find(next..=newest, &is_due)?;
                next = number + 1;
                state.calls.take(number)
            })
        })
    }

    /// A run of the scope has left calls for a listener that is in use, as one with a modal dialog
    /// is. They may fill the queue, and the event that ends the dialog may be among those that wait
    /// for room. So one sender gets in beyond the limit.
    pub fn note_left_calls(&self, is_due: impl Fn(&C) -> bool) {
        self.has_left_calls.store(true, Ordering::Relaxed);
        self.change(|state| state.calls.let_one_in(is_due));
    }

    /// A call of a local listener has ended. Whoever has left calls for it can deliver them now.
    #[inline]
    pub fn note_call_ended(&self) {
        if self.has_left_calls.load(Ordering::Relaxed) {
            self.has_left_calls.store(false, Ordering::Relaxed);
            self.wake_runners();
        }
    }

    /// Lets the parked calls in even if the scope is held, because a drain waits for some of them.
    pub fn let_parked_go_ahead(&self) {
        self.change(|state| state.calls.line.let_parked_go_ahead());
    }

    /// Takes the calls for one listener out. The senders that wait for room get `Closed`.
    pub fn take_calls_for(&self, listener: u64) -> Vec<C> {
        self.change(|state| state.calls.take_all_for(listener)).0
    }

    /// Whether a handler's future is unfinished.
    pub fn has_futures(&self) -> bool {
        self.futures.is_any_left() || !self.state.lock().tasks.is_empty()
    }

    pub fn execute(self: &Arc<Self>, task: Task) -> HandlerResult {
        task.hand_over(|task| {
            self.spawn(task);
            Ok(())
        })
    }

    fn spawn(self: &Arc<Self>, task: Task) {
        let mut notices = Notices::default();
        let wait = Wait::of_local_task(&self.tracker.node, task.id(), &self.node, &mut notices);
        let refused = self.change_and_wake(|state| {
            if state.is_closed {
                return Some(task);
            }
            state.spawned += 1;
            let waker = Arc::new(WakeTask(Arc::downgrade(self), state.spawned)).into();
            let task = LocalTask {
                task: Some((task, waker)),
                is_woken: true,
                _wait: wait,
                round: state.round,
            };
            state.tasks.insert(state.spawned, task);
            state.woken.push_back(state.spawned);
            None
        });
        notices.deliver();
        cancel(refused.into_iter().collect());
    }

    /// Polls the tasks that can go on, each at most once. One of them may call this again.
    pub fn poll_tasks(&self) {
        let round = self.change(|state| {
            state.round += 1;
            state.round
        });
        while let Some((id, mut task, waker)) = self.change(|state| state.take_woken(round)) {
            let entered = InLocalFuture::enter(&self.futures.node, Some(task.id()));
            let poll = poll_on_own_budget(&mut task, &mut Context::from_waker(&waker));
            drop(entered);
            if poll.is_ready() {
                self.change_and_wake(|state| state.tasks.remove(&id));
                continue;
            }
            let mut state = self.state.lock();
            let Some(entry) = state.tasks.get_mut(&id) else {
                drop(state);
                cancel(vec![task]);
                continue;
            };
            entry.task = Some((task, waker));
            if entry.is_woken {
                drop(state);
                self.change_and_wake(|state| state.woken.push_back(id));
            }
        }
    }

    pub(super) fn add_orphan(&self, value: usize) {
        self.change_and_wake(|state| state.orphans.push(value));
    }

    pub(super) fn take_orphans(&self) -> Vec<usize> {
        mem::take(&mut self.state.lock().orphans)
    }

    /// Takes no more calls, and gives up those that wait.
    pub fn refuse_calls(&self) -> Vec<C> {
        let (calls, _replies) = self.change_and_wake(|state| {
            state.refuses_calls = true;
            state.calls.take_all()
        });
        if !calls.is_empty() {
            output::tell(Level::Warn, || {
                format!(
                    "a local scope closed while {} calls from other threads waited in it. Call \
                     `run_pending()` or await `drain()` first to deliver them",
                    calls.len()
                )
            });
        }
        calls
    }

    /// Takes no more tasks, and cancels those that it has.
    pub fn cancel_tasks(&self) {
        let tasks = self.change_and_wake(|state| {
            state.is_closed = true;
            state.woken.clear();
            mem::take(&mut state.tasks)
        });
        cancel(tasks.into_values().filter_map(|entry| Some(entry.task?.0)).collect());
        self.closed.raise();
    }

    /// Whether nothing can come any more, and no task is left to poll.
    pub fn has_ended(&self) -> bool {
        let state = self.state.lock();
        state.refuses_calls && state.tasks.values().all(|entry| entry.task.is_none())
    }
}

impl<C: Item> Queue for Inbox<C> {
    fn withdraw(&self, ticket: u64) {
        discard(self.change(|state| state.calls.withdraw(ticket)));
    }

    fn notify(self: Arc<Self>, notice: Notice) {
        self.change(|state| state.calls.line.hear(notice));
    }
}

fn discard(call: impl Sized) {
    output::contain("dropping a copy of an event", || drop(call));
}

fn overloaded(full: Full) -> HandlerError {
    let message = match full {
        Full::Limit(0) => "its local scope takes no events from other threads. Dispatch on the \
                           scope's thread, or raise `.max_local_queue(n)`"
            .into(),
        Full::Limit(limit) => format!(
            "{limit} events already wait in its local scope. Wait for room with `send`, call \
             `run_pending()` there more often, or raise `.max_local_queue(n)`"
        ),
        Full::Reserve(error) => return error,
    };
    HandlerError::of_kind(FailureKind::Overloaded, message)
}

impl<C> State<C> {
    fn take_woken(&mut self, round: u64) -> Option<(u64, Task, Waker)> {
        let id = *self.woken.front()?;
        let entry = self.tasks.get_mut(&id).filter(|entry| entry.round < round)?;
        self.woken.pop_front();
        (entry.is_woken, entry.round) = (false, round);
        entry.task.take().map(|(task, waker)| (id, task, waker))
    }
}

fn cancel(tasks: Vec<Task>) {
    let unfinished = tasks.iter().filter(|task| task.is_unfinished()).count();
    if unfinished > 0 {
        output::log(Level::Warn, || {
            format!(
                "a local scope closed with {unfinished} futures unfinished, which are cancelled"
            )
        });
    }
    tasks.iter().for_each(Task::cancel);
}

struct WakeTask<C>(Weak<Inbox<C>>, u64);

impl<C: Item> Wake for WakeTask<C> {
    fn wake(self: Arc<Self>) {
        let Some(inbox) = self.0.upgrade() else { return };
        inbox.change_and_wake(|state| {
            // One that is being polled joins the queue afterwards.
            if let Some(entry) = state.tasks.get_mut(&self.1)
                && !mem::replace(&mut entry.is_woken, true)
                && entry.task.is_some()
            {
                state.woken.push_back(self.1);
            }
        });
    }
}
