//! One piece of background work, from its first poll to its end.

use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};

use futures::task::AtomicWaker;
use kevent_api::{Failure, FailureKind, HandlerError, HandlerFuture, HandlerResult};

use super::tracker::Permit;
use super::workload::Cancel;
use crate::ground::lineage::{Lineage, WorkId};
use crate::ground::panics::catch;
use crate::ground::reporter::in_drop;
use crate::ground::runtime::poll_on_own_budget;
use crate::ground::signal::wake;
use crate::ground::sync::{AtomicBool, Mutex, Ordering};
use crate::ground::trace::Span;
use crate::room::feeder;
use crate::room::node::Node;

/// The names of the handler and the event that a failure is put down to.
#[derive(Clone)]
pub(crate) struct Label {
    pub handler: String,
    pub event_type: &'static str,
}

impl Label {
    pub fn failure(&self, error: HandlerError) -> Failure {
        Failure::new(&self.handler, self.event_type, error)
    }
}

/// A future that nobody waits for.
pub(crate) struct Work {
    /// Dropped before the permit, so that `shutdown` finds all that it held released.
    pub future: HandlerFuture<'static>,
    pub permit: Permit,
}

impl Work {
    /// Makes the future and polls it once, on the dispatcher's thread. That needs no waker, as a
    /// task is polled again. Returns the work if it has suspended.
    pub fn begin(
        permit: Permit,
        start: impl FnOnce() -> HandlerFuture<'static>,
    ) -> Result<Option<Self>, HandlerError> {
        let mut lineage = Lineage::here(permit.tracker.manager);
        (lineage.work, lineage.is_first_poll, lineage.is_accepted) = (Some(permit.id), true, true);
        let _entered = lineage.enter();
        let future = {
            let (_runtime, mut future) = (permit.tracker.runtime.enter(), start());
            match poll_on_own_budget(&mut future, &mut Context::from_waker(Waker::noop())) {
                Poll::Ready(result) => return result.map(|()| None),
                Poll::Pending => future,
            }
        };
        Ok(Some(Self { future, permit }))
    }

    /// The task that goes on in the background. Fails if the manager has closed.
    pub fn into_task(
        self,
        label: Label,
        span: Span,
        feeder: Option<Arc<Node>>,
    ) -> Result<Task, HandlerError> {
        let (tracker, id) = (self.permit.tracker.clone(), self.permit.id);
        let mut lineage = Lineage::of_task(tracker.manager, id, &label.handler);
        lineage.queue = feeder.as_ref().map(|queue| queue.id);
        let task = Task(Arc::new(Job {
            id,
            lineage,
            feeder,
            work: Mutex::new(Some(self)),
            is_cancelled: AtomicBool::new(false),
            is_dismissed: AtomicBool::new(false),
            is_unclaimed: AtomicBool::new(true),
            relay: Arc::default(),
            span,
            label,
        }));
        if !tracker.track(id, Arc::downgrade(&task.0) as _) {
            task.cancel();
            return Err(HandlerError::closed());
        }
        Ok(task)
    }
}

/// The waker that user code gets. The executor's own may keep its threads alive, and a copy that
/// is left in some channel would do so for ever.
#[derive(Default)]
struct Relay(AtomicWaker);

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        self.0.wake();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.0.wake();
    }
}

struct Job {
    /// Locked while it is polled. `None` once it has ended.
    work: Mutex<Option<Work>>,
    is_cancelled: AtomicBool,
    /// A daemon is to be cancelled as soon as it awaits no dispatch that may finish.
    is_dismissed: AtomicBool,
    /// Cleared by the end of the hand-over or by the task's drop. The second to come reports a loss.
    is_unclaimed: AtomicBool,
    relay: Arc<Relay>,
    id: WorkId,
    lineage: Lineage,
    /// The queue that is held if this work uses a reserve.
    feeder: Option<Arc<Node>>,
    span: Span,
    label: Label,
}

impl Cancel for Job {
    fn handlers(&self) -> Vec<String> {
        vec![self.label.handler.clone()]
    }

    /// Drops the future now, or as soon as the poll under way returns.
    fn cancel(&self) {
        self.is_cancelled.store(true, Ordering::SeqCst);
        let work = self.work.try_lock().and_then(|mut work| work.take());
        self.end_and_wake(work);
    }
}

impl Job {
    fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Ordering::SeqCst)
    }

    /// Cancels a dismissed daemon if its time has come. `work` shows that no poll is under way.
    fn must_end(&self, work: &Work) -> bool {
        if self.is_dismissed.load(Ordering::SeqCst) && !work.permit.tracker.spares_daemon(self.id) {
            self.is_cancelled.store(true, Ordering::SeqCst);
        }
        self.is_cancelled()
    }

    fn end_and_wake(&self, work: Option<Work>) {
        self.end(work, Ok(()));
        if let Some(executor) = self.relay.0.take() {
            wake(executor);
        }
    }

    /// Runs user code as part of this job.
    fn run<R>(&self, permit: &Permit, code: impl FnOnce() -> R) -> Result<R, HandlerError> {
        let mut lineage = self.lineage.resumed();
        // Or a daemon whose dispatches overlap would always have one left to finish.
        if self.is_dismissed.load(Ordering::SeqCst) && !permit.tracker.is_exempt(self.id) {
            lineage.is_accepted = false;
        }
        let _entered = (lineage.enter(), feeder::enter(self.feeder.clone()));
        catch(|| {
            let (_span, _runtime) = (self.span.enter(), permit.tracker.runtime.enter());
            code()
        })
    }

    fn end(&self, work: Option<Work>, result: HandlerResult) {
        let Some(Work { future, permit }) = work else { return };
        let dropped = self.run(&permit, || drop(future)).map_err(|panic| in_drop(&panic));
        for error in [result, dropped].into_iter().filter_map(Result::err) {
            _ = self.run(&permit, || permit.tracker.reporter.report(self.label.failure(error)));
        }
    }

    fn poll(&self, context: &mut Context<'_>) -> Poll<()> {
        self.relay.0.register(context.waker());
        let mut slot = self.work.lock();
        let result = match slot.as_mut() {
            Some(work) if !self.must_end(work) => {
                let Work { future, permit } = work;
                let waker = Waker::from(self.relay.clone());
                match self.run(permit, || future.as_mut().poll(&mut Context::from_waker(&waker))) {
                    Ok(Poll::Pending) if !self.must_end(work) => return Poll::Pending,
                    Ok(Poll::Pending) => Ok(()),
                    Ok(Poll::Ready(result)) => result,
                    Err(panic) => Err(panic),
                }
            }
            _ => Ok(()),
        };
        let work = slot.take();
        drop(slot);
        self.end(work, result);
        Poll::Ready(())
    }
}

struct Dismissal(Weak<Job>);

impl Wake for Dismissal {
    fn wake(self: Arc<Self>) {
        let Some(job) = self.0.upgrade() else { return };
        job.is_dismissed.store(true, Ordering::SeqCst);
        // A poll that is under way may yet begin a dispatch, so the decision is left to its end.
        let work = job.work.try_lock().and_then(|mut work| work.take_if(|work| job.must_end(work)));
        job.end_and_wake(work);
    }
}

/// Background work, for the executor behind [`spawner`](crate::EventManagerBuilder::spawner).
///
/// It is a `Future<Output = ()> + Send + 'static` that never panics. Dropping it before its end is
/// a `NoExecutor` failure: for the dispatcher too, if the spawner drops it at once.
#[must_use = "hand the task to an executor"]
pub struct Task(Arc<Job>);

impl Task {
    pub(crate) fn id(&self) -> WorkId {
        self.0.id
    }

    pub(crate) fn cancel(&self) {
        self.0.cancel();
    }

    pub(crate) fn is_unfinished(&self) -> bool {
        !self.0.is_cancelled()
    }

    /// A waker that cancels this daemon, unless that awaits a shutdown or may finish a dispatch first.
    pub(crate) fn dismissal(&self) -> Waker {
        Arc::new(Dismissal(Arc::downgrade(&self.0))).into()
    }

    /// Gives the task to an executor. Fails if that does, panics, or drops the task at once.
    pub(crate) fn hand_over(self, give: impl FnOnce(Self) -> HandlerResult) -> HandlerResult {
        let job = self.0.clone();
        let given = catch(|| give(self)).flatten();
        let was_dropped = !job.is_unclaimed.swap(false, Ordering::SeqCst);
        given.and(if was_dropped { Err(dropped_by_executor()) } else { Ok(()) })
    }
}

impl Future for Task {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        self.0.poll(context)
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        let (job, work) = (&self.0, self.0.work.lock().take());
        let is_lost = work.is_some()
            && !job.is_cancelled()
            && !job.is_unclaimed.swap(false, Ordering::SeqCst);
        job.end(work, if is_lost { Err(dropped_by_executor()) } else { Ok(()) });
        job.relay.0.take();
    }
}

fn dropped_by_executor() -> HandlerError {
    HandlerError::of_kind(
        FailureKind::NoExecutor,
        "its background work was dropped by the executor before it ended. Await `shutdown()` \
         before the executor stops",
    )
}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task").field("handler", &self.0.label.handler).finish_non_exhaustive()
    }
}
