//! What the outermost dispatch on this thread has set off. Most have nothing.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::mem::{self, ManuallyDrop};
use std::sync::Arc;

use kevent_api::backend::Parcel;

use super::core::Core;
use super::later_posts::{self, Held, Release};
use crate::ground::lineage::Lineage;
use crate::ground::sync::thread_local;
use crate::room::feeder;
use crate::room::node::Node;

/// A thread keeps no larger queue than this between dispatches.
const SPARE_POSTS: usize = 64;

/// An event that waits for the end of the outermost dispatch.
pub(super) struct Post {
    pub core: Arc<Core>,
    pub parcel: Parcel,
    is_accepted: bool,
    answers_refusal: bool,
    /// That of the handler which posted it.
    pub feeder: Option<Arc<Node>>,
    /// One for each async handler whose last post before its first await this is.
    releases: Vec<Release>,
}

impl Post {
    pub fn new(core: Arc<Core>, parcel: Parcel, poster: &Lineage) -> Self {
        let is_accepted = poster.is_accepted || core.lifecycle.is_open();
        let (answers_refusal, feeder) = (poster.answers_refusal, feeder::current());
        Self { core, parcel, is_accepted, answers_refusal, feeder, releases: Vec::new() }
    }

    /// A post takes the place of the outermost dispatch, and so is no deeper than that.
    pub fn lineage(&self) -> Lineage {
        let here = Lineage::here(self.core.key);
        let mut lineage = if here.stack.own == 0 { here.deeper() } else { here };
        (lineage.is_accepted, lineage.answers_refusal) = (self.is_accepted, self.answers_refusal);
        lineage
    }

    /// Whether its lineage is that of the outermost dispatch, which is on the stack already.
    pub fn is_usual(&self) -> bool {
        let here = Lineage::here(self.core.key);
        here.stack.own > 0
            && (here.is_accepted, here.answers_refusal) == (self.is_accepted, self.answers_refusal)
    }

    /// Leaves it to [`later_posts`], if the running task has earlier posts on their way. A post that
    /// must be awaited stays, as it would fail there.
    pub fn unless_held(mut self) -> Option<Self> {
        let route = self.core.route(self.parcel.event_type()).as_ref().cloned();
        if route.is_some_and(|it| it.steps.iter().any(|step| step.handler.needs_waiting())) {
            return Some(self);
        }
        match later_posts::hold(&self.core, self.parcel, &mut self.releases) {
            Held::Yes => None,
            Held::No(parcel) | Held::TooMany(parcel) => Some(Self { parcel, ..self }),
        }
    }

    pub fn discard(self) {
        self.core.reporter.discard(self.parcel.event_type().name(), self.parcel);
    }
}

pub(super) type Launch = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub(super) struct Cascade {
    pub posts: VecDeque<Post>,
    /// Tasks that await a shutdown, each with the height of the dispatch that must end first.
    pub deferred: Vec<(usize, Launch)>,
    counts: Vec<(usize, Counts)>,
}

/// What one manager's limits count.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    /// Delivered ones too, so that one limit ends both a flood and an endless chain.
    pub posts: usize,
    pub overflows: usize,
}

impl Cascade {
    pub fn counts(&mut self, core: &Core) -> &mut Counts {
        self.counts_of(core.key.id)
    }

    fn counts_of(&mut self, manager: usize) -> &mut Counts {
        let known = self.counts.iter().position(|(id, _)| *id == manager);
        let index = known.unwrap_or_else(|| {
            self.counts.push((manager, Counts::default()));
            self.counts.len() - 1
        });
        &mut self.counts[index].1
    }

    /// Takes over the posts of a waiting dispatch that is dropped.
    pub fn absorb(&mut self, mut other: Self) {
        self.posts.append(&mut other.posts);
        other.counts.iter().for_each(|(id, counts)| self.counts_of(*id).posts += counts.posts);
    }
}

struct Thread {
    /// Whether `cascade` holds anything, for the hot path.
    exists: Cell<bool>,
    /// Empty between dispatches. Needing no drop keeps the whole usable while a thread ends.
    cascade: ManuallyDrop<RefCell<Option<Box<Cascade>>>>,
}

thread_local! {
    static THREAD: Thread = const {
        Thread { exists: Cell::new(false), cascade: ManuallyDrop::new(RefCell::new(None)) }
    };
    /// The last one, emptied, so that posting allocates nothing but the parcel.
    static SPARE: Cell<Option<Box<Cascade>>> = const { Cell::new(None) };
}

#[inline]
pub(super) fn exists() -> bool {
    THREAD.with(|thread| thread.exists.get())
}

#[inline]
pub(super) fn with<R>(change: impl FnOnce(&mut Cascade) -> R) -> R {
    THREAD.with(|thread| {
        thread.exists.set(true);
        change(thread.cascade.borrow_mut().get_or_insert_with(fresh))
    })
}

/// How many posts wait for the end of the outermost dispatch.
#[inline]
pub(super) fn waiting_posts() -> usize {
    if exists() { with(|cascade| cascade.posts.len()) } else { 0 }
}

pub(super) fn release_after_last_post(release: Release) {
    let mut release = Some(release);
    with(|cascade| cascade.posts.back_mut().map(|last| last.releases.extend(release.take())));
}

fn fresh() -> Box<Cascade> {
    SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default()
}

/// Ends a cascade that has nothing left to do.
pub(super) fn end() {
    let mut ended = None;
    swap(&mut ended);
    if let Some(mut cascade) = ended.filter(|it| it.posts.capacity() <= SPARE_POSTS) {
        cascade.counts.clear();
        _ = SPARE.try_with(|spare| spare.set(Some(cascade)));
    }
}

pub(super) fn swap(other: &mut Option<Box<Cascade>>) {
    THREAD.with(|thread| {
        thread.exists.set(other.is_some());
        mem::swap(&mut *thread.cascade.borrow_mut(), other);
    });
}
