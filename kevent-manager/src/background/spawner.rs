//! The manager's side of `scope: &TaskScope`.

use std::any::Any;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, Waker};

use kevent_api::backend::{Instance, Provider, Spawn, Submission};
use kevent_api::{FailureKind, HandlerError, HandlerFuture, HandlerResult, TaskScope};

use super::executor::Executor;
use super::task::{Label, Work};
use super::tracker::{Applicant, Tracker};
use crate::ground::panics::catch;
use crate::ground::signal::{Signal, Subscription};
use crate::ground::stack;
use crate::ground::trace::{self, Span};

pub(crate) fn provider(tracker: Arc<Tracker>, executor: Arc<Executor>) -> Provider {
    Provider::task_scope(move |info, config| {
        let handler = config.get_name().unwrap_or_default().into();
        let label = Label { handler, event_type: info.view().name() };
        let (tracker, executor) = (tracker.clone(), executor.clone());
        TaskScope::new(HandlerSpawner { tracker, executor, label, listener: Arc::default() })
    })
}

/// The ends of a submission's listener, one for each of its task scopes.
pub(crate) fn listener_ends(submission: &Submission) -> impl Iterator<Item = &ListenerEnd> {
    let own = submission.spawners().filter_map(|it| <dyn Any>::downcast_ref::<HandlerSpawner>(it));
    own.map(|spawner| &*spawner.listener)
}

/// Tells a handler's tasks that its listener is unregistered.
#[derive(Default)]
pub(crate) struct ListenerEnd {
    pub signal: Arc<Signal>,
    /// A weak listener goes unannounced, so whoever polls looks for that.
    pub weak: OnceLock<Instance>,
}

impl ListenerEnd {
    fn raise_if_gone(&self) -> bool {
        let is_gone = self.weak.get().is_some_and(Instance::is_gone);
        if is_gone {
            self.signal.raise();
        }
        is_gone
    }
}

struct HandlerSpawner {
    tracker: Arc<Tracker>,
    executor: Arc<Executor>,
    label: Label,
    listener: Arc<ListenerEnd>,
}

impl HandlerSpawner {
    fn subscribe(&self) -> Stopping {
        self.subscribe_with(self.tracker.lifecycle.subscribe())
    }

    fn subscribe_with(&self, of_manager: Subscription) -> Stopping {
        Stopping {
            listener: self.listener.clone(),
            signals: [self.listener.signal.subscribe(), of_manager],
        }
    }

    fn start(&self, future: HandlerFuture<'static>) -> HandlerResult {
        let permit = self.tracker.permit(Applicant::Spawned, &self.label.handler)?;
        self.executor.execute(Work { future, permit }.into_task(
            self.label.clone(),
            Span::current(),
            None,
        )?)
    }

    fn start_daemon(&self, mut future: HandlerFuture<'static>) -> HandlerResult {
        let permit = self.tracker.permit(Applicant::Daemon, &self.label.handler)?;
        let (id, stopping) = (permit.id, Arc::new(self.subscribe()));
        let (subscribed, tracker) = (stopping.clone(), self.tracker.clone());
        let future = Box::pin(poll_fn(move |context| {
            // That cancels the daemon, as soon as this poll returns.
            if subscribed.listener.raise_if_gone() && !tracker.is_exempt(id) {
                return Poll::Pending;
            }
            future.as_mut().poll(context)
        }));
        // A daemon begins a new chain. If daemons start each other, their spans must not nest without end.
        let span = if stack::chain().is_some() { trace::root() } else { Span::current() };
        let task = Work { future, permit }.into_task(self.label.clone(), span, None)?;
        if stopping.has_come_or_wakes(&task.dismissal()) {
            task.cancel();
            return Err(HandlerError::of_kind(
                FailureKind::Closed,
                "its daemon was not started, because its listener is unregistered or the manager \
                 is stopping. A listener is unregistered when its last `once` handler is called",
            ));
        }
        self.executor.execute(task)
    }

    /// Whether the work was taken. A bare `false` is easily overlooked, so it is reported too.
    fn is_taken(&self, started: HandlerResult) -> bool {
        let Err(error) = started else { return true };
        self.tracker.reporter.report(self.label.failure(error));
        false
    }
}

impl Spawn for HandlerSpawner {
    fn spawn(&self, future: HandlerFuture<'static>) -> bool {
        self.is_taken(catch(|| self.start(future)).flatten())
    }

    fn spawn_daemon(&self, future: HandlerFuture<'static>) -> bool {
        self.is_taken(catch(|| self.start_daemon(future)).flatten())
    }

    fn stopping(&self) -> Pin<Box<dyn Future<Output = ()> + Send>> {
        Box::pin(self.subscribe())
    }

    fn settled(&self) -> Pin<Box<dyn Future<Output = ()> + Send>> {
        let (tracker, mut settled) =
            (self.tracker.clone(), self.subscribe_with(self.tracker.subscribe_to_settled()));
        Box::pin(async move {
            let settling = tracker.begin_settling();
            poll_fn(|context| {
                settling.as_ref().inspect(|settling| settling.answer(context.waker()));
                Pin::new(&mut settled).poll(context)
            })
            .await;
        })
    }
}

/// The first of the listener's end and a signal of the manager's.
struct Stopping {
    listener: Arc<ListenerEnd>,
    signals: [Subscription; 2],
}

impl Stopping {
    fn has_come_or_wakes(&self, waker: &Waker) -> bool {
        self.listener.raise_if_gone();
        self.signals.iter().any(|signal| signal.poll(waker))
    }
}

impl Future for Stopping {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        if self.has_come_or_wakes(context.waker()) { Poll::Ready(()) } else { Poll::Pending }
    }
}
