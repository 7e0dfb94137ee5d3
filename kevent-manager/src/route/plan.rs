//! A route is all that a dispatch needs to know about one concrete event type: its handlers, in
//! order, each with its view. It never changes; a change of handlers replaces it.
//!
//! An event type with a target has a *base* route, of the handlers that have none, and one more for
//! each target with handlers of its own.

use std::ops::Range;
use std::sync::Arc;

use kevent_api::backend::{AsyncBatch, Batch, EventType, Instance, Projection, Target};

use super::record::Entry;
use super::sieve::Sieve;
use super::step::{Batching, Step, handlers, need};
use crate::background::mailbox::Mailbox;
use crate::ground::sync::{AtomicBool, Ordering};

/// Consecutive handlers that run as a batch, or that each need the manager.
pub(crate) struct Stage {
    pub steps: Range<usize>,
    pub batch: Option<Batch>,
    /// For a dispatch that awaits them.
    pub awaited: Option<AsyncBatch>,
}

/// A single stage lies in the route itself, one load closer to the dispatch.
enum Stages {
    One(Stage),
    Several(Vec<Stage>),
}

pub(crate) struct Route {
    pub event_type: &'static EventType,
    pub views: Vec<Projection>,
    /// Dropped before the steps, so that user code goes with its record, which contains a panic.
    stages: Stages,
    /// The mailbox of each step, if the route is not dead and none needs more than a place there.
    /// Otherwise empty. Dropped before the steps too.
    pub plain_mail: Box<[Arc<Mailbox>]>,
    pub steps: Vec<Step>,
    /// Whether every handler, if there is any, is `silent`.
    pub is_dead: bool,
    /// The same for an event that was received, which no outlet hears.
    pub is_dead_if_received: bool,
    /// The route of the dead event, if there can be one and somebody listens for it.
    pub dead: Option<Box<Route>>,
    /// Whether this is the route of another route's dead event.
    pub follows_another: bool,
    /// The listeners on this route and the dead event's that can vanish unannounced, by record.
    weak: Vec<(u64, Instance)>,
    /// Whether a handler on it or on the dead event's [starts a task](Step::starts_task).
    pub starts_tasks: bool,
    /// For each step, 0 if no constraint ties it. Steps with the same other number have none between
    /// them. Empty if all would be 0.
    pub waves: Box<[u32]>,
    /// Set if it is a base route, and single targets may have others.
    pub sieve: Option<Box<Sieve>>,
    /// The target of such another. Its value goes with that handler's record, which contains a panic.
    aim: Option<Box<(Target, Entry)>>,
    /// Handlers with this number or a later one came after the route was built.
    pub horizon: u64,
    is_stale: AtomicBool,
}

impl Route {
    pub fn new(
        event_type: &'static EventType,
        views: Vec<Projection>,
        mut steps: Vec<Step>,
        horizon: u64,
    ) -> Self {
        steps.shrink_to_fit();
        Self {
            is_dead: steps.iter().all(|step| step.handler.config().is_silent()),
            is_dead_if_received: steps
                .iter()
                .all(|it| it.handler.config().is_silent() || it.has(need::OUTLET)),
            weak: weak_listeners(&steps),
            stages: Stages::Several(Vec::new()),
            plain_mail: Box::default(),
            dead: None,
            follows_another: false,
            sieve: None,
            starts_tasks: steps.iter().any(Step::starts_task),
            waves: Box::default(),
            aim: None,
            is_stale: AtomicBool::new(false),
            event_type,
            views,
            steps,
            horizon,
        }
    }

    /// The route of one handler; it has no step if the handler does not match.
    pub fn of_entry(event_type: &'static EventType, entry: &Entry) -> Self {
        let views = event_type.views();
        let step = (0..views.len()).find_map(|view| Step::new(entry, event_type, &views, view));
        Self::new(event_type, views, step.into_iter().collect(), 0)
    }

    /// The steps must not change after this.
    pub fn group_into_stages(&mut self, may_batch: bool) {
        let mailbox = |step: &Step| step.plain_mailbox().filter(|_| !self.is_dead).cloned();
        self.plain_mail = self.steps.iter().map(mailbox).collect::<Option<_>>().unwrap_or_default();
        let batching = |step: &Step| step.batching(self.view(step)).filter(|_| may_batch);
        let groups = self.steps.chunk_by(|a, b| match (batching(a), batching(b)) {
            (Some(Batching::Async), Some(Batching::Async)) => a.view == b.view,
            (first, then) => first == then,
        });
        let mut next = 0;
        let stages = groups.map(|group| {
            let (view, start) = (self.view(&group[0]), next);
            next += group.len();
            let (batch, awaited) = match batching(&group[0]) {
                Some(Batching::Sync) => {
                    let viewed: Vec<_> =
                        group.iter().map(|it| (self.view(it), &it.handler)).collect();
                    (Batch::checked(&viewed), None)
                }
                Some(Batching::Async) => (None, AsyncBatch::checked(view, &handlers(group))),
                None => (None, None),
            };
            Stage { steps: start..next, batch, awaited }
        });
        self.stages = match <[Stage; 1]>::try_from(stages.collect::<Vec<_>>()) {
            Ok([stage]) => Stages::One(stage),
            Err(stages) => Stages::Several(stages),
        };
    }

    /// Makes it the route for the target of this handler.
    pub fn aim_as(&mut self, entry: &Entry) {
        self.aim = entry.target().map(|target| Box::new((target.clone(), entry.clone())));
    }

    #[inline]
    pub fn has_targets(&self) -> bool {
        self.sieve.is_some()
    }

    pub fn target(&self) -> Option<&Target> {
        self.aim.as_deref().map(|(target, _)| target)
    }

    pub fn follow_with(&mut self, dead: Option<Self>) {
        self.dead = dead
            .filter(|dead| !dead.steps.is_empty())
            .map(|dead| Box::new(Self { follows_another: true, ..dead }));
        self.starts_tasks |= self.dead.as_ref().is_some_and(|dead| dead.starts_tasks);
        self.weak.extend(self.dead.iter().flat_map(|dead| dead.weak.clone()));
    }

    #[inline]
    pub fn stages(&self) -> &[Stage] {
        match &self.stages {
            Stages::One(stage) => std::slice::from_ref(stage),
            Stages::Several(stages) => stages,
        }
    }

    /// The batch that is the whole dispatch, if there is one.
    #[inline]
    pub fn sole_batch(&self) -> Option<&Batch> {
        match &self.stages {
            Stages::One(stage) if !self.is_dead => stage.batch.as_ref(),
            _ => None,
        }
    }

    #[inline]
    pub fn has_weak_listeners(&self) -> bool {
        !self.weak.is_empty()
    }

    /// Whether nobody gets the event or its dead event.
    #[inline]
    pub fn is_unheard(&self) -> bool {
        self.steps.is_empty() && self.dead.is_none()
    }

    #[inline]
    pub fn steps_of(&self, stage: &Stage) -> &[Step] {
        &self.steps[stage.steps.clone()]
    }

    /// How many of these steps, from the first on, may run at the same time.
    pub fn overlapping(&self, steps: Range<usize>) -> usize {
        let (first, mut wave) = (&self.steps[steps.start], 0);
        let joins = |&index: &usize| {
            let (step, own) = (&self.steps[index], self.waves.get(index).copied().unwrap_or(0));
            wave = if wave == 0 { own } else { wave };
            step.can_overlap() && step.priority == first.priority && (own == 0 || own == wave)
        };
        steps.take_while(joins).count()
    }

    #[inline]
    pub fn view(&self, step: &Step) -> &Projection {
        &self.views[usize::from(step.view)]
    }

    /// Whether a dispatch that begins now needs another route.
    #[inline]
    pub fn is_outdated(&self) -> bool {
        self.is_stale() || (self.has_weak_listeners() && self.has_gone_listener())
    }

    #[inline(never)]
    fn has_gone_listener(&self) -> bool {
        self.gone_records().next().is_some()
    }

    pub fn gone_records(&self) -> impl Iterator<Item = u64> {
        self.weak.iter().filter(|(_, listener)| listener.is_gone()).map(|(record, _)| *record)
    }

    pub fn mark_stale(&self) {
        self.is_stale.store(true, Ordering::Release);
    }

    /// Whether the registry has replaced it.
    #[inline]
    pub fn is_stale(&self) -> bool {
        self.is_stale.load(Ordering::Acquire)
    }
}

fn weak_listeners(steps: &[Step]) -> Vec<(u64, Instance)> {
    let records = steps.iter().filter(|it| it.has(need::WEAK)).map(|it| &it.entry.record);
    records.filter_map(|record| Some((record.id, record.weak()?.clone()))).collect()
}
