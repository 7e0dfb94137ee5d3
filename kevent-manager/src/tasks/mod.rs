//! The books on background work: how much there is, and who waits for its end.

mod executor;
mod task;

use std::collections::HashMap;
use std::future::poll_fn;
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker};

use kevent_api::backend::{Provider, Spawn};
use kevent_api::{EventManager, Failure, FailureKind, HandlerError, HandlerFuture, TaskScope};

use executor::Pool;
pub use task::Task;
pub(crate) use task::Work;
use task::{Job, Label};

use crate::hub::Hub;
use crate::insight::trace::Span;
use crate::sync::{Mutex, Wakers};
use crate::{DefaultEventManager, local};

#[derive(Default)]
pub(crate) struct Tasks(Mutex<Books>);

#[derive(Default)]
struct Books {
    is_closed: bool,
    issued: u64,
    /// Permits for futures, which `max_tasks` limits.
    tasks: usize,
    /// Permits for copies that wait in local scopes, which have a limit of their own.
    letters: usize,
    /// Tasks that wait for `shutdown`, and so must not be waited for.
    excused: usize,
    jobs: HashMap<u64, Weak<Job>>,
    waiting: Wakers,
    pool: Option<Pool>,
}

impl Books {
    /// Those who wait for `shutdown`, if there is nothing left to wait for.
    fn wakers_if_idle(&mut self) -> Wakers {
        if self.is_idle() { self.waiting.take() } else { Wakers::default() }
    }

    fn is_idle(&self) -> bool {
        self.is_closed || self.tasks + self.letters <= self.excused
    }
}

/// Stands for unfinished work. `shutdown` waits until every permit is dropped.
pub(crate) struct Permit {
    hub: Arc<Hub>,
    id: u64,
    counter: fn(&mut Books) -> &mut usize,
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut books = self.hub.tasks.0.lock();
        *(self.counter)(&mut books) -= 1;
        books.jobs.remove(&self.id);
        let wakers = books.wakers_if_idle();
        drop(books);
        wakers.wake();
    }
}

impl Hub {
    pub fn task_permit(&self) -> Result<Permit, HandlerError> {
        self.permit(|books| &mut books.tasks, self.settings.max_tasks)
    }

    pub fn letter_permit(&self) -> Result<Permit, HandlerError> {
        self.permit(|books| &mut books.letters, usize::MAX)
    }

    fn permit(
        &self,
        counter: fn(&mut Books) -> &mut usize,
        limit: usize,
    ) -> Result<Permit, HandlerError> {
        let hub = self.this.upgrade().ok_or_else(HandlerError::closed)?;
        let mut books = self.tasks.0.lock();
        if books.is_closed {
            return Err(HandlerError::closed());
        }
        if *counter(&mut books) >= limit {
            let message = format!(
                "it was not started, because {limit} background tasks are unfinished. Slow the \
                 dispatcher down with `dispatch_async`, or raise `.max_tasks(n)`"
            );
            return Err(HandlerError::of_kind(FailureKind::Overloaded, message));
        }
        *counter(&mut books) += 1;
        books.issued += 1;
        Ok(Permit { hub, id: books.issued, counter })
    }
}

impl Tasks {
    /// Makes a job known to `cancel_all`. False if that has run already.
    fn track(&self, id: u64, job: &Arc<Job>) -> bool {
        let mut books = self.0.lock();
        books.jobs.insert(id, Arc::downgrade(job));
        !books.is_closed
    }

    /// The pool, started on first use.
    fn pool(&self, start: fn() -> Result<Pool, String>) -> Result<Pool, String> {
        let mut books = self.0.lock();
        let pool = books.pool.clone().map_or_else(start, Ok)?;
        books.pool = (!books.is_closed).then(|| pool.clone());
        Ok(pool)
    }

    /// Refuses new work and cancels the rest. Returns how many tasks that hit.
    pub fn cancel_all(&self) -> usize {
        let mut books = self.0.lock();
        books.is_closed = true;
        let jobs: Vec<_> = books.jobs.drain().filter_map(|(_, job)| job.upgrade()).collect();
        // The pool's threads end when its last task has.
        let (_pool, wakers) = (books.pool.take(), books.waiting.take());
        drop(books);
        jobs.iter().for_each(|job| job.cancel());
        wakers.wake();
        jobs.len()
    }

    /// Once nothing is unfinished, refuses new work in the same step, so none is cut short.
    fn poll_idle(&self, waker: &Waker) -> Poll<()> {
        let mut books = self.0.lock();
        if !books.is_idle() {
            books.waiting.add(waker);
            return Poll::Pending;
        }
        books.is_closed = true;
        Poll::Ready(())
    }
}

/// Counts a task that waits for `shutdown`.
struct Excuse<'a>(&'a Tasks);

impl<'a> Excuse<'a> {
    fn new(tasks: &'a Tasks) -> Self {
        tasks.0.lock().excused += 1;
        Self(tasks)
    }
}

impl Drop for Excuse<'_> {
    fn drop(&mut self) {
        self.0.0.lock().excused -= 1;
    }
}

impl DefaultEventManager {
    /// Waits for background tasks, and for those that they start, then closes the manager.
    ///
    /// It also waits for what is pending in local scopes. It drives those of this thread itself;
    /// another thread must run or drop its own.
    pub async fn shutdown(&self) {
        let hub = &*self.hub;
        let _excuse = task::is_inside_task_of(hub).then(|| Excuse::new(&hub.tasks));
        poll_fn(|context| {
            local::drive_all(hub, context.waker());
            hub.tasks.poll_idle(context.waker())
        })
        .await;
        hub.close();
    }
}

/// The built-in `scope: &TaskScope`.
pub(crate) fn scope_provider(hub: Weak<Hub>) -> Provider {
    Provider::per_handler("scope", move |info, config| {
        let label = (config.get_name()?.into(), info.view().name());
        Some(Arc::new(TaskScope::new(HandlerSpawner { hub: hub.upgrade()?, label })))
    })
}

struct HandlerSpawner {
    hub: Arc<Hub>,
    label: Label,
}

impl Spawn for HandlerSpawner {
    fn spawn(&self, future: HandlerFuture<'static>) -> bool {
        let launch =
            |permit| Work::new(permit, future).launch(self.label.clone(), &Span::current(), None);
        let refused =
            |error| self.hub.announce_refusal(&Failure::new(&self.label.0, self.label.1, error));
        self.hub.task_permit().and_then(launch).map_err(refused).is_ok()
    }
}
