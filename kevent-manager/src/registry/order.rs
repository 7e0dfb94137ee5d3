//! The order of handlers: priority, then `before` and `after`, then registration.
//!
//! Constraints are kept between *kinds* of handler, so a thousand instances of one listener cost
//! no more to check than one.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use kevent_api::backend::Handler;
use kevent_api::{Priority, RegisterError};

use crate::route::step::Step;

/// Handlers that no constraint can tell apart.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Kind {
    name: String,
    /// `None` only in a search key, which must sort before every kind of its name.
    priority: Option<Priority>,
    before: Vec<String>,
    after: Vec<String>,
}

impl Kind {
    fn of(handler: &Handler) -> Self {
        let config = handler.config();
        Self {
            name: handler.name().into(),
            priority: Some(config.get_priority()),
            before: config.runs_before().map(Into::into).collect(),
            after: config.runs_after().map(Into::into).collect(),
        }
    }

    fn has_constraints(&self) -> bool {
        !self.before.is_empty() || !self.after.is_empty()
    }

    fn label(&self) -> (String, Priority) {
        (self.name.clone(), self.priority.unwrap_or_default())
    }
}

/// `first` runs before `then`.
#[derive(Clone, Copy)]
struct Edge<'a> {
    first: &'a Kind,
    then: &'a Kind,
    /// Whether `first` asked for it. The one that asks is the one that moves.
    is_before: bool,
}

#[derive(Default)]
pub(super) struct Order {
    counts: BTreeMap<Kind, usize>,
    constrained: BTreeSet<Kind>,
}

impl Order {
    /// Adds all handlers or none. Returns whether the constraints between others have changed.
    pub fn add(&mut self, handlers: &[Handler]) -> Result<bool, RegisterError> {
        let mut changed = false;
        for kind in handlers.iter().map(Kind::of) {
            if let Some(count) = self.counts.get_mut(&kind) {
                *count += 1;
                continue;
            }
            if kind.has_constraints() {
                self.constrained.insert(kind.clone());
            }
            self.counts.insert(kind.clone(), 1);
            changed |= self.is_linked(&kind);
        }
        if changed && let Err(error) = self.check() {
            handlers.iter().for_each(|handler| _ = self.remove(handler));
            return Err(error);
        }
        Ok(changed)
    }

    /// Returns whether the constraints between others have changed.
    pub fn remove(&mut self, handler: &Handler) -> bool {
        let kind = Kind::of(handler);
        if let Some(count @ 2..) = self.counts.get_mut(&kind) {
            *count -= 1;
            return false;
        }
        let was_linked = self.is_linked(&kind);
        self.counts.remove(&kind);
        self.constrained.remove(&kind);
        was_linked
    }

    pub fn sort(&self, steps: &mut [Step]) {
        let places = self.places(steps);
        if places.is_empty() {
            return steps.sort_by_key(|step| (Reverse(step.priority), step.number));
        }
        steps.sort_by_cached_key(|&Step { ref entry, number, priority, .. }| {
            let place = places.get(&Kind::of(entry.handler()));
            let (position, rank) =
                place.map_or((number, 0), |place| (place.clamp(number), place.rank));
            (Reverse(priority), position, rank, number)
        });
    }

    /// Where the constraints put these handlers. Kinds that have none among them still pass
    /// constraints on.
    fn places(&self, steps: &[Step]) -> BTreeMap<&Kind, Place> {
        let edges = self.edges_within_priorities();
        let kinds = topological(&edges).unwrap_or_default();
        let mut places: BTreeMap<_, _> =
            kinds.iter().enumerate().map(|(rank, kind)| (*kind, Place::new(rank))).collect();
        if places.is_empty() {
            return places;
        }
        for Step { entry, number, .. } in steps {
            if let Some(place) = places.get_mut(&Kind::of(entry.handler())) {
                let (first, last) = place.span.unwrap_or((u64::MAX, 0));
                place.span = Some((first.min(*number), last.max(*number)));
            }
        }
        let mut edges: Vec<_> = edges.iter().map(|edge| (places[edge.first].rank, edge)).collect();
        edges.sort_by_key(|(rank, _)| *rank);
        for (_, edge) in edges.iter().rev().filter(|(_, edge)| edge.is_before) {
            let start = places[edge.then].start();
            places.entry(edge.first).and_modify(|place| place.latest = place.latest.min(start));
        }
        for (_, edge) in &edges {
            let end = places[edge.first].end();
            places.entry(edge.then).and_modify(|place| place.earliest = place.earliest.max(end));
        }
        places
    }

    fn check(&self) -> Result<(), RegisterError> {
        if let Some(edge) = self.edges().find(|edge| edge.first.priority < edge.then.priority) {
            return Err(RegisterError::order_against_priority(
                edge.first.label(),
                edge.then.label(),
            ));
        }
        topological(&self.edges_within_priorities()).map(drop).map_err(RegisterError::order_cycle)
    }

    fn is_linked(&self, kind: &Kind) -> bool {
        self.edges().any(|edge| edge.first == kind || edge.then == kind)
    }

    fn edges_within_priorities(&self) -> Vec<Edge<'_>> {
        self.edges().filter(|edge| edge.first.priority == edge.then.priority).collect()
    }

    fn edges(&self) -> impl Iterator<Item = Edge<'_>> {
        self.constrained.iter().flat_map(move |kind| {
            let later = self.named(&kind.before).map(move |then| Edge {
                first: kind,
                then,
                is_before: true,
            });
            let earlier = self.named(&kind.after).map(move |first| Edge {
                first,
                then: kind,
                is_before: false,
            });
            later.chain(earlier)
        })
    }

    fn named<'a>(&'a self, names: &'a [String]) -> impl Iterator<Item = &'a Kind> {
        names.iter().flat_map(|name| {
            let from = self.counts.range(Kind { name: name.clone(), ..Kind::default() }..);
            from.map(|(kind, _)| kind).take_while(move |kind| kind.name == *name)
        })
    }
}

/// The range of positions that the constraints leave to one kind. A handler's position starts as
/// its number.
struct Place {
    /// Orders kinds that end up at one position.
    rank: usize,
    /// The numbers of its first and last handler.
    span: Option<(u64, u64)>,
    earliest: u64,
    latest: u64,
}

impl Place {
    fn new(rank: usize) -> Self {
        Self { rank, span: None, earliest: 0, latest: u64::MAX }
    }

    /// `earliest` wins, as it covers every edge; `latest` only spares others from moving.
    fn clamp(&self, number: u64) -> u64 {
        number.min(self.latest).max(self.earliest)
    }

    fn start(&self) -> u64 {
        self.span.map_or(self.latest, |(first, _)| self.clamp(first))
    }

    fn end(&self) -> u64 {
        self.span.map_or(self.earliest, |(_, last)| self.clamp(last))
    }
}

/// The kinds in an order that keeps every edge, or the names along a cycle.
fn topological<'a>(edges: &[Edge<'a>]) -> Result<Vec<&'a Kind>, Vec<String>> {
    let mut waits_for = BTreeMap::<&Kind, BTreeSet<&Kind>>::new();
    let mut followers = BTreeMap::<&Kind, Vec<&Kind>>::new();
    for edge in edges {
        waits_for.entry(edge.then).or_default().insert(edge.first);
        followers.entry(edge.first).or_default().push(edge.then);
    }
    let mut free: Vec<_> =
        followers.keys().copied().filter(|kind| !waits_for.contains_key(kind)).collect();
    let mut sorted = Vec::new();
    while let Some(kind) = free.pop() {
        sorted.push(kind);
        for follower in followers.remove(kind).unwrap_or_default() {
            if waits_for
                .get_mut(follower)
                .is_some_and(|waits| waits.remove(kind) && waits.is_empty())
            {
                waits_for.remove(follower);
                free.push(follower);
            }
        }
    }
    // Whatever still waits does so for another that waits, so walking back must come round.
    let mut chain: Vec<&Kind> = waits_for.keys().copied().take(1).collect();
    while let Some(&previous) = chain.last().and_then(|kind| waits_for[kind].first()) {
        let start = chain.iter().position(|kind| *kind == previous);
        chain.push(previous);
        if let Some(start) = start {
            return Err(chain[start..].iter().rev().map(|kind| kind.name.clone()).collect());
        }
    }
    Ok(sorted)
}
