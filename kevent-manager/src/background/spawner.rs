//! The manager's side of `scope: &TaskScope`.

use std::sync::Arc;

use kevent_api::backend::{Provider, Spawn};
use kevent_api::{Failure, HandlerFuture, TaskScope};

use super::executor::Executor;
use super::task::{Label, Work};
use super::tracker::Tracker;
use crate::ground::trace::Span;

pub(crate) fn provider(tracker: Arc<Tracker>, executor: Arc<Executor>) -> Provider {
    Provider::per_handler("scope", move |info, config| {
        let label = (config.get_name()?.into(), info.view().name());
        let (tracker, executor) = (tracker.clone(), executor.clone());
        Some(Arc::new(TaskScope::new(HandlerSpawner { tracker, executor, label })))
    })
}

struct HandlerSpawner {
    tracker: Arc<Tracker>,
    executor: Arc<Executor>,
    label: Label,
}

impl Spawn for HandlerSpawner {
    fn spawn(&self, future: HandlerFuture<'static>) -> bool {
        let launched = self.tracker.task_permit().and_then(|permit| {
            let task = Work::new(permit, future).into_task(self.label.clone(), &Span::current());
            task.map_or(Ok(()), |task| self.executor.execute(task))
        });
        let Err(error) = launched else { return true };
        self.tracker.reporter.announce_refusal(&Failure::new(&self.label.0, self.label.1, error));
        false
    }
}
