//! The user's code in a program: its handlers, tasks and producers.

use std::collections::BTreeMap;
use std::future::pending;
use std::rc::Rc;
use std::sync::{Arc, OnceLock};
use std::thread::{self, ThreadId};

use futures::FutureExt;
use futures::future::BoxFuture;
use kevent_api::prelude::*;
use kevent_manager::{DefaultEventManager, HandlerScope, LocalScope};
use kevent_tests::{Manual, config, task_scope, yield_now};

use super::drain::Handle;
use super::ledger::{self, SPAWNER, Sender, SharedLedger, name};
use super::note::{Note, PostEnd};
use super::script::{Act, Discipline, Home, Program, Thread, Way};

/// Handlers pass nothing on once a program has this many events, which keeps the test quick.
const MOST_EVENTS: usize = 120;

pub struct World {
    pub program: Program,
    pub manager: DefaultEventManager,
    pub scope: Arc<HandlerScope>,
    pub ledger: SharedLedger,
    /// Holds the tasks that the manager has started, until the driver takes them.
    pub spawned: Manual,
    handles: OnceLock<Vec<Box<dyn Handle>>>,
    tasks: TaskScope,
    ui_thread: ThreadId,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Producer,
    Task,
    Daemon,
    Handler(usize),
}

/// The code that carries out some acts.
#[derive(Clone, Copy)]
struct Actor {
    role: Role,
    sender: Sender,
    /// The hop budget of the events that it emits. With `None` it emits nothing.
    hops: Option<usize>,
    may_use_reserve: bool,
    can_await: bool,
}

impl World {
    pub fn new(program: &Program) -> Arc<Self> {
        let (ledger, spawned) = (SharedLedger::new(program), Manual::default());
        let (hears, executor) = (ledger.clone(), spawned.clone());
        let manager = DefaultEventManager::builder()
            .max_tasks(program.max_tasks)
            .max_local_queue(program.max_local_queue)
            .exception_handler(move |failure| hears.lock().hear(failure))
            .spawner(move |task| executor.0.push(task))
            .build()
            .unwrap();
        Arc::new(Self {
            program: program.clone(),
            scope: Arc::new(manager.scope()),
            tasks: task_scope(&manager, &manager).0,
            handles: OnceLock::new(),
            ui_thread: thread::current().id(),
            manager,
            ledger,
            spawned,
        })
    }

    pub fn handle(&self, handler: usize) -> &dyn Handle {
        &*self.handles.get().unwrap()[handler]
    }

    pub fn register_listeners(self: &Arc<Self>, scopes: &[Rc<LocalScope>]) {
        let listeners = self.program.listeners.iter().enumerate();
        let handles = listeners.map(|(handler, spec)| match spec.topic {
            0 => self.register::<0>(handler, scopes),
            1 => self.register::<1>(handler, scopes),
            _ => self.register::<2>(handler, scopes),
        });
        self.handles.get_or_init(|| handles.collect());
    }

    fn register<const TOPIC: usize>(
        self: &Arc<Self>,
        handler: usize,
        scopes: &[Rc<LocalScope>],
    ) -> Box<dyn Handle> {
        let spec = &self.program.listeners[handler];
        let config = config().name(name(handler));
        let config = spec.mailbox.into_iter().fold(config, EventConfiguration::mailbox);
        let (world, same_world) = (self.clone(), self.clone());
        let start = move |note: Note<TOPIC>| world.call(handler, note.id);
        let run = move |note: &Note<TOPIC>| {
            same_world.call(handler, note.id).now_or_never().expect("a sync handler has suspended");
        };
        let registrar: &dyn Registrar =
            if spec.home == Home::Scope { &*self.scope } else { &self.manager };
        let registration = match (spec.home, spec.is_async) {
            (Home::Local(scope), false) => scopes[scope].on_with(config, run),
            (Home::Local(scope), true) => scopes[scope].on_async_with(config, start),
            (_, false) => registrar.on_with(config, run),
            // The manager awaits methods and closures in different ways, so both are used.
            (_, true) if handler.is_multiple_of(2) => registrar.on_async_with(config, start),
            (_, true) => {
                let method = Method::<Note<TOPIC>>(Box::new(start));
                return Box::new(registrar.register_with(method, config).unwrap());
            }
        };
        Box::new(registration.unwrap())
    }

    /// One call of a handler.
    fn call(self: &Arc<Self>, handler: usize, id: usize) -> BoxFuture<'static, ()> {
        let (spec, mut ledger) = (&self.program.listeners[handler], self.ledger.lock());
        ledger.begin_call(handler, id);
        let has_mailbox = spec.mailbox.is_some();
        let actor = Actor {
            role: Role::Handler(handler),
            sender: if has_mailbox { Sender::Mailbox(handler) } else { ledger.new_sender() },
            hops: ledger.events[id].hops.checked_sub(1),
            may_use_reserve: has_mailbox || ledger.events[id].grants_reserve,
            can_await: spec.is_async,
        };
        let world = self.clone();
        Box::pin(async move {
            world.perform(actor, &world.program.listeners[handler].body).await;
            world.ledger.lock().end_call(handler, id);
        })
    }

    pub fn produce(self: &Arc<Self>, hops: usize, acts: &[Act]) -> BoxFuture<'static, ()> {
        self.start(Role::Producer, Some(hops), acts)
    }

    /// The future of a producer, a task or a daemon.
    fn start(
        self: &Arc<Self>,
        role: Role,
        hops: Option<usize>,
        acts: &[Act],
    ) -> BoxFuture<'static, ()> {
        let sender = self.ledger.lock().new_sender();
        let actor = Actor { role, sender, hops, may_use_reserve: false, can_await: true };
        let (world, acts) = (self.clone(), acts.to_vec());
        Box::pin(async move {
            world.perform(actor, &acts).await;
            match role {
                Role::Task => world.ledger.lock().open_tasks -= 1,
                Role::Daemon => pending().await,
                Role::Producer | Role::Handler(_) => {}
            }
        })
    }

    async fn perform(self: &Arc<Self>, actor: Actor, acts: &[Act]) {
        for act in acts {
            match (act, actor.role) {
                (&Act::Emit { way, topic, times }, _) => {
                    for _ in 0..times {
                        self.emit(actor, way, topic).await;
                    }
                }
                (Act::Spawn(acts), _) => self.spawn(Role::Task, actor, acts),
                (Act::SpawnDaemon(acts), _) => self.spawn(Role::Daemon, actor, acts),
                (Act::Yield, _) if actor.can_await => yield_now().await,
                (Act::DrainOwnListener, Role::Handler(handler)) if actor.can_await => {
                    self.ledger.lock().remove(handler);
                    self.handle(handler).drain().await;
                }
                (Act::Yield | Act::DrainOwnListener, _) => {}
            }
        }
    }

    fn spawn(self: &Arc<Self>, role: Role, parent: Actor, acts: &[Act]) {
        let is_daemon = role == Role::Daemon;
        let takes_last_place = self.ledger.lock().daemons + 1 >= self.program.max_tasks;
        if is_daemon && takes_last_place && self.program.discipline == Discipline::Patient {
            return;
        }
        let work = self.start(role, parent.hops, acts);
        let is_taken =
            if is_daemon { self.tasks.spawn_daemon(work) } else { self.tasks.spawn(work) };
        let mut ledger = self.ledger.lock();
        match (is_taken, is_daemon) {
            (true, true) => ledger.daemons += 1,
            (true, false) => ledger.open_tasks += 1,
            (false, _) if ledger.take_heard(|failure| failure.handler() == SPAWNER) => {}
            (false, _) => ledger.faults.push("task lost: it was refused without a report".into()),
        }
    }

    /// The way that the actor takes in place of `wanted`, or `None` if it must not emit at all.
    fn permitted(&self, actor: Actor, wanted: Way, topic: usize) -> Option<Way> {
        let awaits = matches!(wanted, Way::Send | Way::DispatchAsync);
        let way = match wanted {
            _ if awaits && !actor.can_await => Way::Dispatch,
            Way::DispatchAsync if self.would_move_a_local_call(actor, topic) => Way::Send,
            _ => wanted,
        };
        let listeners = &self.program.listeners;
        // `dispatch_async` does not wait for room in a local scope of another thread.
        let finds_room = actor.may_use_reserve
            || thread::current().id() == self.ui_thread
            || !listeners.iter().any(|it| it.topic == topic && it.is_local());
        let is_safe = match (way, actor.role) {
            (Way::Send, _) => true,
            (Way::Dispatch | Way::Post, _) => actor.may_use_reserve,
            (Way::DispatchAsync, Role::Producer) => finds_room,
            // Waits for a handler's end lead only to higher topics, so they form no cycle.
            (Way::DispatchAsync, Role::Handler(own)) => finds_room && topic > listeners[own].topic,
            (Way::DispatchAsync, Role::Task | Role::Daemon) => false,
        };
        if is_safe || self.program.discipline == Discipline::Careless {
            Some(way)
        } else {
            actor.can_await.then_some(Way::Send)
        }
    }

    /// An async handler that starts on the UI thread may go on as a task on the worker. It cannot
    /// take a suspended local handler along, so no program awaits one there (`WrongThread`).
    fn would_move_a_local_call(&self, actor: Actor, topic: usize) -> bool {
        let Program { listeners, tasks_on, .. } = &self.program;
        matches!(actor.role, Role::Handler(own) if !listeners[own].has_queue())
            && thread::current().id() == self.ui_thread
            && *tasks_on == Thread::Worker
            && listeners.iter().any(|it| it.topic == topic && it.is_local() && it.is_async)
    }

    async fn emit(&self, actor: Actor, wanted: Way, topic: usize) {
        let is_spent =
            actor.role != Role::Producer && self.ledger.lock().events.len() >= MOST_EVENTS;
        let (Some(way), Some(hops), false) =
            (self.permitted(actor, wanted, topic), actor.hops, is_spent)
        else {
            return;
        };
        let id = self.ledger.lock().begin_event(ledger::Event {
            topic,
            way,
            sender: actor.sender,
            hops,
            grants_reserve: way == Way::Send || actor.may_use_reserve,
            is_under_way: true,
            debts: BTreeMap::new(),
        });
        match topic {
            0 => self.hand_over::<0>(actor, way, id).await,
            1 => self.hand_over::<1>(actor, way, id).await,
            _ => self.hand_over::<2>(actor, way, id).await,
        }
    }

    async fn hand_over<const TOPIC: usize>(&self, actor: Actor, way: Way, id: usize) {
        let post_end = PostEnd((way == Way::Post).then(|| (self.ledger.clone(), id)));
        let note = Note::<TOPIC> { id, _post_end: post_end };
        let watch = || DropWatch { ledger: &self.ledger, id, role: actor.role };
        let (_watch, result) = match way {
            Way::Post => return self.manager.post(note),
            Way::Dispatch => (watch(), self.manager.dispatch(note)),
            Way::Send => (watch(), self.manager.send(note).await),
            Way::DispatchAsync => (watch(), self.manager.dispatch_async(note).await),
        };
        let reached = result.delivered() + result.queued();
        self.ledger.lock().end_dispatch(id, result.failures(), reached);
    }
}

/// Tells the ledger if the future of a dispatch is dropped before its end.
struct DropWatch<'a> {
    ledger: &'a SharedLedger,
    id: usize,
    role: Role,
}

impl Drop for DropWatch<'_> {
    fn drop(&mut self) {
        let mut ledger = self.ledger.lock();
        if ledger.events[self.id].is_under_way {
            ledger.drop_dispatch(self.id, self.role == Role::Daemon);
        }
    }
}

struct Method<E>(Box<dyn Fn(E) -> BoxFuture<'static, ()> + Send + Sync>);

#[listener]
impl<E: Event + Clone> Method<E> {
    #[register]
    async fn on(&self, event: &E) {
        self.0(event.clone()).await;
    }
}
