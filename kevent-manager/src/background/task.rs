//! One piece of background work, from its first poll to its end.

use std::cell::Cell;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use futures::task::AtomicWaker;
use kevent_api::{Failure, FailureKind, HandlerError, HandlerFuture, HandlerResult};

use super::tracker::{Cancel, Permit, Tracker};
use crate::ground::lineage;
use crate::ground::panics::catch;
use crate::ground::sync::{AtomicBool, Mutex, Ordering, thread_local};
use crate::ground::trace::Span;

thread_local! {
    /// The address of the tracker whose work this thread is polling.
    static WORKING_FOR: Cell<usize> = const { Cell::new(0) };
}

/// Whether this code runs as part of one of the tracker's tasks.
pub(crate) fn is_inside_task_of(tracker: &Tracker) -> bool {
    WORKING_FOR.with(Cell::get) == std::ptr::from_ref(tracker).addr()
}

/// The names of the handler and the event that a failure is put down to.
pub(crate) type Label = (String, &'static str);

/// A future that nobody waits for.
pub(crate) struct Work {
    /// Dropped before the permit, so that `shutdown` finds all that it held released.
    future: HandlerFuture<'static>,
    permit: Permit,
    depth: usize,
}

impl Work {
    pub fn new(permit: Permit, future: HandlerFuture<'static>) -> Self {
        Self { future, permit, depth: lineage::depth() }
    }

    /// The first poll, on the dispatcher's thread. It needs no waker, as `launch` polls again.
    pub fn poll_here(&mut self) -> Poll<HandlerResult> {
        self.as_task(|future| future.as_mut().poll(&mut Context::from_waker(Waker::noop())))
    }

    fn as_task<R>(&mut self, poll: impl FnOnce(&mut HandlerFuture<'static>) -> R) -> R {
        struct Restore(usize);

        impl Drop for Restore {
            fn drop(&mut self) {
                WORKING_FOR.with(|owner| owner.set(self.0));
            }
        }

        let _restore = Restore(
            WORKING_FOR.with(|owner| owner.replace(Arc::as_ptr(&self.permit.tracker).addr())),
        );
        poll(&mut self.future)
    }

    /// The task that goes on in the background; `None` if the manager has closed.
    pub fn into_task(self, label: Label, span: &Span) -> Option<Task> {
        let (tracker, id) = (self.permit.tracker.clone(), self.permit.id);
        let task = Task(Arc::new(Job {
            work: Mutex::new(Some(self)),
            is_cancelled: AtomicBool::new(false),
            waker: AtomicWaker::new(),
            span: span.clone(),
            label,
        }));
        if !tracker.track(id, Arc::downgrade(&task.0) as _) {
            task.cancel();
            return None;
        }
        Some(task)
    }

    fn end(self, (handler, event_type): &Label, result: HandlerResult) {
        let Self { future, permit, depth } = self;
        let dropped = catch(|| drop(future));
        if let Err(error) = result.and(dropped) {
            lineage::at_depth(depth, || {
                permit.tracker.reporter.announce(&Failure::new(handler, event_type, error))
            });
        }
    }
}

struct Job {
    /// Locked while it is polled. `None` once it has ended.
    work: Mutex<Option<Work>>,
    is_cancelled: AtomicBool,
    waker: AtomicWaker,
    span: Span,
    label: Label,
}

impl Cancel for Job {
    /// Drops the future now, or as soon as the poll under way returns.
    fn cancel(&self) {
        self.is_cancelled.store(true, Ordering::SeqCst);
        let work = self.work.try_lock().and_then(|mut work| work.take());
        self.end(work, Ok(()));
        self.waker.wake();
    }
}

impl Job {
    fn end(&self, work: Option<Work>, result: HandlerResult) {
        if let Some(work) = work {
            work.end(&self.label, result);
        }
    }

    fn poll(&self, context: &mut Context<'_>) -> Poll<()> {
        self.waker.register(context.waker());
        let mut slot = self.work.lock();
        let result = match slot.as_mut() {
            Some(work) if !self.is_cancelled.load(Ordering::SeqCst) => {
                let _entered = self.span.enter();
                let poll = lineage::at_depth(work.depth, || {
                    work.as_task(|future| catch(|| future.as_mut().poll(context)))
                });
                std::task::ready!(poll.unwrap_or_else(|panic| Poll::Ready(Err(panic))))
            }
            _ => Ok(()),
        };
        let work = slot.take();
        drop(slot);
        self.end(work, result);
        Poll::Ready(())
    }
}

/// Background work, for the executor behind [`spawner`](crate::EventManagerBuilder::spawner).
///
/// It is a `Future<Output = ()> + Send + 'static` that never panics. If it is dropped before its
/// end, the exception handler hears of a `NoExecutor` failure.
#[must_use = "hand the task to an executor"]
pub struct Task(Arc<Job>);

impl Task {
    pub(crate) fn cancel(&self) {
        self.0.cancel();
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
        let Some(work) = self.0.work.lock().take() else { return };
        let lost = HandlerError::of_kind(
            FailureKind::NoExecutor,
            "its background work was dropped by the executor before it ended. Await `shutdown()` \
             before the executor stops",
        );
        work.end(
            &self.0.label,
            if self.0.is_cancelled.load(Ordering::SeqCst) { Ok(()) } else { Err(lost) },
        );
    }
}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task").field("handler", &self.0.label.0).finish_non_exhaustive()
    }
}
