//! What a program consists of, and how a random one is made.

use proptest::bool::weighted;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::strategy::Union;

/// The number of event types. With so few, handlers often form rings or send to themselves.
pub const TOPICS: usize = 3;
pub const LOCAL_SCOPES: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Discipline {
    /// Any call may be made anywhere, so refusals are to be expected.
    Careless,
    /// The program follows the manual's advice, so nothing may be refused: producers wait for
    /// room, no mailbox waits for its own end, and daemons leave a place among the tasks.
    /// `World::permitted` has the exact rules.
    Patient,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Thread {
    /// Owns the local scopes, and does not run them while it awaits something else.
    Ui,
    Worker,
}

/// The call that hands an event to the manager.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    Send,
    Dispatch,
    Post,
    DispatchAsync,
}

/// Where a listener is registered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Home {
    Manager,
    /// The program's one `HandlerScope`.
    Scope,
    Local(usize),
}

/// A listener with one handler.
#[derive(Clone, Debug)]
pub struct Listener {
    pub topic: usize,
    pub home: Home,
    pub mailbox: Option<usize>,
    pub is_async: bool,
    pub body: Vec<Act>,
}

impl Listener {
    pub fn is_local(&self) -> bool {
        matches!(self.home, Home::Local(_))
    }

    pub fn has_queue(&self) -> bool {
        self.is_local() || self.mailbox.is_some()
    }
}

/// What handlers, tasks and producers do. A sync handler dispatches where an async one would wait.
#[derive(Clone, Debug)]
pub enum Act {
    Emit {
        way: Way,
        topic: usize,
        times: usize,
    },
    Yield,
    Spawn(Vec<Act>),
    /// After its acts, the daemon idles until it is cancelled.
    SpawnDaemon(Vec<Act>),
    DrainOwnListener,
}

/// What the program does from outside. Indices wrap around whatever exists.
#[derive(Clone, Debug)]
pub enum Step {
    /// Starts a producer. Handlers pass its events on, `hops` times at most.
    Produce {
        on: Thread,
        hops: usize,
        acts: Vec<Act>,
    },
    /// Polls some of the futures that are woken, once each.
    Poll(Vec<usize>),
    /// Drops a future that a step has started, as a timeout does.
    Drop(usize),
    /// Keeps a producer or a drain without polling it, like the loser of a `select!`.
    Keep(usize),
    DrainListener(Thread, usize),
    /// Drains the scope of this listener, if it has one.
    DrainScopeOf(Thread, usize),
    Unregister(usize),
    Shutdown(Thread),
    ShutdownUntil(Thread),
    /// The deadline of every `ShutdownUntil` passes.
    Deadline,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    /// Everything must come to rest without the help of a shutdown.
    Rest,
    /// `shutdown()` comes amid the work, and must end although the kept futures are not polled.
    Shutdown(Thread),
    /// `shutdown_until` comes amid the work, with a deadline that never passes.
    ShutdownUntil(Thread),
}

#[derive(Clone, Debug)]
pub struct Program {
    pub discipline: Discipline,
    pub max_tasks: usize,
    pub max_local_queue: usize,
    /// The thread that polls the manager's background tasks.
    pub tasks_on: Thread,
    pub listeners: Vec<Listener>,
    pub steps: Vec<Step>,
    pub ending: Ending,
}

fn limit() -> impl Strategy<Value = usize> {
    prop_oneof![Just(1), 1..=4_usize]
}

fn thread() -> impl Strategy<Value = Thread> {
    prop_oneof![Just(Thread::Worker), Just(Thread::Ui)]
}

fn emit(most: usize) -> impl Strategy<Value = Act> {
    let way = prop_oneof![
        4 => Just(Way::Send),
        1 => Just(Way::Dispatch),
        2 => Just(Way::Post),
        2 => Just(Way::DispatchAsync),
    ];
    (way, 0..TOPICS, 1..=most).prop_map(|(way, topic, times)| Act::Emit { way, topic, times })
}

/// An act that emits up to `most` events.
fn act(most: usize) -> impl Strategy<Value = Act> {
    let task = || vec(prop_oneof![3 => emit(3), 1 => Just(Act::Yield)], 1..3);
    prop_oneof![
        36 => emit(most),
        18 => Just(Act::Yield),
        2 => task().prop_map(Act::Spawn),
        3 => task().prop_map(Act::SpawnDaemon),
        1 => Just(Act::DrainOwnListener),
    ]
}

fn listener() -> impl Strategy<Value = Listener> {
    let shared = || prop_oneof![2 => Just(Home::Manager), 1 => Just(Home::Scope)];
    let place = prop_oneof![
        4 => (shared(), limit().prop_map(Some)),
        3 => (shared(), Just(None)),
        2 => Just((Home::Local(0), None)),
        1 => ((0..LOCAL_SCOPES).prop_map(Home::Local), Just(None)),
    ];
    // Chance alone would rarely put a suspension between two posts.
    let posts_twice = (0..TOPICS, 0..TOPICS).prop_map(|(first, second)| {
        let post = |topic| Act::Emit { way: Way::Post, topic, times: 1 };
        vec![post(first), Act::Yield, post(second)]
    });
    let body = prop_oneof![9 => vec(act(2), 0..4), 1 => posts_twice];
    (0..TOPICS, place, weighted(0.75), body).prop_map(|(topic, (home, mailbox), is_async, body)| {
        Listener { topic, home, mailbox, is_async, body }
    })
}

fn step(discipline: Discipline) -> impl Strategy<Value = Step> {
    let index = || 0..12_usize;
    let produce = (thread(), 0..4_usize, vec(act(6), 1..4));
    let mut choices = vec![
        (40, produce.prop_map(|(on, hops, acts)| Step::Produce { on, hops, acts }).boxed()),
        (40, vec(index(), 1..8).prop_map(Step::Poll).boxed()),
        (5, index().prop_map(Step::Drop).boxed()),
        (5, index().prop_map(Step::Keep).boxed()),
        (3, (thread(), index()).prop_map(|(on, it)| Step::DrainListener(on, it)).boxed()),
        (2, (thread(), index()).prop_map(|(on, it)| Step::DrainScopeOf(on, it)).boxed()),
        (1, thread().prop_map(Step::Shutdown).boxed()),
        (2, thread().prop_map(Step::ShutdownUntil).boxed()),
    ];
    if discipline == Discipline::Careless {
        choices.push((3, index().prop_map(Step::Unregister).boxed()));
        choices.push((8, Just(Step::Deadline).boxed()));
    }
    Union::new_weighted(choices)
}

pub fn program(discipline: Discipline) -> impl Strategy<Value = Program> {
    let tasks_on = prop_oneof![4 => Just(Thread::Worker), 1 => Just(Thread::Ui)];
    let ending = prop_oneof![
        2 => Just(Ending::Rest),
        1 => thread().prop_map(Ending::Shutdown),
        1 => thread().prop_map(Ending::ShutdownUntil),
    ];
    (limit(), limit(), tasks_on, vec(listener(), 1..7), vec(step(discipline), 1..16), ending)
        .prop_map(move |(max_tasks, max_local_queue, tasks_on, listeners, steps, ending)| Program {
            discipline,
            max_tasks,
            max_local_queue,
            tasks_on,
            listeners,
            steps,
            ending,
        })
}
