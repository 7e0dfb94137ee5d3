//! Takes a program's steps, chooses which future is polled next, and notices what hangs.

use std::future::pending;
use std::mem;
use std::rc::Rc;
use std::sync::Arc;

use futures::FutureExt;
use kevent_api::prelude::*;
use kevent_manager::LocalScope;
use kevent_tests::{Latch, logged};

use super::drain;
use super::executor::{Woken, Work};
use super::script::{Ending, Home, LOCAL_SCOPES, Program, Step, Thread};
use super::world::World;

/// Far more than any program needs, unless its futures wake each other for ever.
const MOST_POLLS: usize = 20_000;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    /// A background task of the manager.
    Task,
    /// `LocalScope::run`.
    ScopeRunner,
    Producer,
    Drain,
    Shutdown,
    ShutdownUntil,
}

struct Job {
    kind: Kind,
    work: Work,
    woken: Arc<Woken>,
    /// It is not polled, even if it is woken.
    is_kept: bool,
}

impl Job {
    fn is_from_step(&self) -> bool {
        !matches!(self.kind, Kind::Task | Kind::ScopeRunner)
    }

    /// Whether the UI thread awaits it, and so does not run its scopes.
    fn occupies_ui(&self) -> bool {
        self.is_from_step() && !self.is_kept && matches!(self.work, Work::Ui(_))
    }
}

struct Driver {
    world: Arc<World>,
    scopes: Vec<Rc<LocalScope>>,
    jobs: Vec<Job>,
    deadline: Latch,
}

/// The faults of a run, each as `kind: details`.
pub fn run(program: &Program) -> Vec<String> {
    let mut driver = Driver::new(program);
    program.steps.iter().for_each(|step| driver.take(step));
    // After a hang, the losses that an audit would find are only its consequences.
    let hang = driver.finish(program.ending).err();
    let mut faults = mem::take(&mut driver.world.ledger.lock().faults);
    faults.extend(hang);
    driver.clean_up();
    faults
}

impl Driver {
    fn new(program: &Program) -> Self {
        let world = World::new(program);
        let scopes: Vec<_> =
            (0..LOCAL_SCOPES).map(|_| Rc::new(world.manager.local_scope())).collect();
        world.register_listeners(&scopes);
        let mut driver = Self { world, scopes, jobs: Vec::new(), deadline: Latch::default() };
        for scope in driver.scopes.clone() {
            driver.add(Kind::ScopeRunner, Work::Ui(Box::pin(async move { scope.run().await })));
        }
        driver
    }

    fn take(&mut self, step: &Step) {
        let world = self.world.clone();
        let listeners = &world.program.listeners;
        match *step {
            Step::Produce { on, hops, ref acts } => {
                self.start(Kind::Producer, Work::on(on, world.produce(hops, acts)));
            }
            Step::Poll(ref choices) => choices.iter().for_each(|it| _ = self.poll_woken(*it)),
            Step::Drop(choice) => {
                let Some(at) = self.pick(choice, Job::is_from_step) else { return };
                let job = self.jobs.remove(at);
                world.ledger.lock().may_cut_daemons |= job.kind == Kind::ShutdownUntil;
                self.absorb(&job.work.cancel());
            }
            Step::Keep(choice) => {
                let can_keep = |job: &Job| matches!(job.kind, Kind::Producer | Kind::Drain);
                let Some(at) = self.pick(choice, can_keep) else { return };
                self.jobs[at].is_kept = true;
            }
            Step::DrainListener(on, index) => {
                let handler = index % listeners.len();
                let end = self.begin_drain(vec![handler]);
                self.start(Kind::Drain, Work::on(on, world.handle(handler).drain().map(end)));
            }
            Step::DrainScopeOf(on, index) => self.drain_scope(on, index % listeners.len()),
            Step::Unregister(index) => {
                let handler = index % listeners.len();
                world.ledger.lock().remove(handler);
                self.absorb(&logged(|| world.handle(handler).unregister()));
            }
            Step::Shutdown(on) => self.shutdown(on),
            Step::ShutdownUntil(on) => self.shutdown_until(on, self.deadline.wait()),
            Step::Deadline => {
                let has_effect = self.jobs.iter().any(|job| job.kind == Kind::ShutdownUntil);
                world.ledger.lock().may_cut_daemons |= has_effect;
                mem::take(&mut self.deadline).open();
            }
        }
    }

    /// Tells the ledger that a drain begins. Returns what tells it that the drain has ended.
    fn begin_drain(&self, handlers: Vec<usize>) -> impl FnOnce(()) + Send + use<> {
        let ledger = self.world.ledger.clone();
        handlers.iter().for_each(|handler| ledger.lock().remove(*handler));
        move |()| handlers.iter().for_each(|it| ledger.lock().handlers[*it].is_drained = true)
    }

    fn drain_scope(&mut self, on: Thread, member: usize) {
        let listeners = &self.world.program.listeners;
        let home = listeners[member].home;
        let members = (0..listeners.len()).filter(|it| listeners[*it].home == home).collect();
        let work = match home {
            Home::Manager => return,
            Home::Scope => {
                Work::on(on, drain::scope(self.world.scope.clone()).map(self.begin_drain(members)))
            }
            Home::Local(index) => {
                let drain = drain::local_scope(self.scopes[index].clone());
                Work::Ui(drain.map(self.begin_drain(members)).boxed_local())
            }
        };
        self.start(Kind::Drain, work);
    }

    fn shutdown(&mut self, on: Thread) {
        let world = self.world.clone();
        world.ledger.lock().is_stopping = true;
        world.ledger.lock().may_cut_daemons = true;
        world.ledger.lock().may_close_amid_dispatches = true;
        self.start(Kind::Shutdown, Work::on(on, async move { world.manager.shutdown().await }));
    }

    fn shutdown_until(&mut self, on: Thread, deadline: impl Future<Output = ()> + Send + 'static) {
        let world = self.world.clone();
        world.ledger.lock().is_stopping = true;
        let shutdown = async move {
            if let Err(unfinished) = world.manager.shutdown_until(deadline).await {
                world.ledger.lock().read_unfinished(&unfinished);
            }
        };
        self.start(Kind::ShutdownUntil, Work::on(on, shutdown));
    }

    /// Brings the program to its end and audits it. The error says what hangs.
    fn finish(&mut self, ending: Ending) -> Result<(), String> {
        match ending {
            Ending::Rest => {}
            Ending::Shutdown(on) => {
                self.shutdown(on);
                self.settle()?;
                if self.jobs.iter().any(|job| job.kind == Kind::Shutdown) {
                    // If something else is to blame, the program hangs without kept futures too.
                    self.come_to_rest()?;
                    return Err("hang behind a kept future: `shutdown()` waited for it".into());
                }
            }
            Ending::ShutdownUntil(on) => self.shutdown_until(on, pending()),
        }
        self.come_to_rest()?;
        self.world.ledger.lock().audit();
        for handler in 0..self.world.program.listeners.len() {
            let is_removed = self.world.ledger.lock().handlers[handler].is_removed;
            if is_removed && self.world.handle(handler).is_registered() {
                return Err(format!("hang of a drain: h{handler} is still registered"));
            }
        }
        // At most idle daemons are left, and those must not hold a shutdown up.
        self.shutdown_until(Thread::Worker, pending());
        self.come_to_rest()
    }

    /// Polls the kept futures again too. Every future but those of idle daemons must then end.
    fn come_to_rest(&mut self) -> Result<(), String> {
        for job in self.jobs.iter_mut().filter(|job| job.is_kept) {
            (job.is_kept, job.woken) = (false, Woken::new());
        }
        self.settle()?;
        let jobs = self.jobs.iter().filter(|job| job.is_from_step());
        let mut pending: Vec<_> = jobs.map(|job| format!("{:?}", job.kind)).collect();
        pending.extend(self.world.ledger.lock().dispatches_under_way());
        let place = if self.jobs.iter().any(Job::occupies_ui) { " of the UI thread" } else { "" };
        if pending.is_empty() { Ok(()) } else { Err(format!("hang{place}: {pending:?}")) }
    }

    /// Polls until no future is woken.
    fn settle(&mut self) -> Result<(), String> {
        let is_settled = (0..MOST_POLLS).any(|choice| !self.poll_woken(choice));
        if is_settled { Ok(()) } else { Err("busy loop: futures are woken without end".into()) }
    }

    fn pick(&self, choice: usize, test: impl Fn(&Job) -> bool) -> Option<usize> {
        let matches: Vec<_> = (0..self.jobs.len()).filter(|at| test(&self.jobs[*at])).collect();
        choice.checked_rem(matches.len()).map(|at| matches[at])
    }

    /// Returns whether there was a future to poll.
    fn poll_woken(&mut self, choice: usize) -> bool {
        let is_ui_occupied = self.jobs.iter().any(Job::occupies_ui);
        let is_due = |job: &Job| {
            job.woken.is_set() && !job.is_kept && !(job.kind == Kind::ScopeRunner && is_ui_occupied)
        };
        self.pick(choice, is_due).map(|at| self.poll(at)).is_some()
    }

    fn poll(&mut self, at: usize) {
        let Job { kind, work, woken, is_kept } = self.jobs.remove(at);
        let (work, lines) = work.poll(&woken);
        if let Some(work) = work {
            self.jobs.insert(at, Job { kind, work, woken, is_kept });
        }
        self.absorb(&lines);
    }

    fn add(&mut self, kind: Kind, work: Work) {
        self.jobs.push(Job { kind, work, woken: Woken::new(), is_kept: false });
    }

    /// Adds a future, and gives it its first poll.
    fn start(&mut self, kind: Kind, work: Work) {
        self.add(kind, work);
        self.poll(self.jobs.len() - 1);
    }

    /// Takes in the log lines and the new tasks that a call into the manager has left.
    fn absorb(&mut self, lines: &[String]) {
        self.world.ledger.lock().read_log(lines);
        for task in self.world.spawned.0.take() {
            self.add(Kind::Task, Work::on(self.world.program.tasks_on, task));
        }
    }

    /// The handlers own the world, which owns the manager. Only closing breaks that circle.
    fn clean_up(self) {
        logged(|| self.world.manager.close());
        self.jobs.into_iter().for_each(|job| _ = job.work.cancel());
        logged(|| drop((self.scopes, self.world.spawned.0.take())));
    }
}
