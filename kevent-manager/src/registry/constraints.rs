//! The graph that `before` and `after` span. Every operation looks only at the part of it that
//! the handlers at hand are linked to.
//!
//! Its nodes are *kinds* of handler, so a thousand instances of one listener cost no more to check
//! than one.

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet};
use std::slice;
use std::sync::Arc;

use kevent_api::backend::Handler;
use kevent_api::{Priority, RegisterError};

/// Handlers that no constraint can tell apart.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Kind {
    name: String,
    /// `None` only in a search key, which must sort before every kind of its name.
    priority: Option<Priority>,
    before: Vec<String>,
    after: Vec<String>,
}

impl Kind {
    pub fn of(handler: &Handler) -> Self {
        let config = handler.config();
        Self {
            name: handler.name().into(),
            priority: Some(config.get_priority()),
            before: config.runs_before().map(Into::into).collect(),
            after: config.runs_after().map(Into::into).collect(),
        }
    }

    fn label(&self) -> (String, Priority) {
        (self.name.clone(), self.priority.unwrap_or_default())
    }
}

/// `first` runs before `then`.
#[derive(Clone, Copy)]
pub(super) struct Edge<'a> {
    pub first: &'a Kind,
    pub then: &'a Kind,
    /// Whether `first` asked for it. The one that asks is the one that moves.
    pub is_before: bool,
}

/// The handlers of one kind: the view of each, and whether its listener is weak, with their number.
type Members = Vec<((TypeId, bool), usize)>;

/// For each name, the kinds that refer to it.
type Mentions = BTreeMap<String, BTreeSet<Arc<Kind>>>;

/// How many edges a change is followed along, so that none costs as much as a long chain.
const FOLLOWED: usize = 32;

/// The routes whose order a change may have altered.
#[derive(Default)]
pub(super) struct Affected {
    pub views: Vec<TypeId>,
    /// The change reaches further, and so maybe any route that constraints have ordered.
    pub reaches_further: bool,
}

#[derive(Default)]
pub(super) struct Constraints {
    kinds: BTreeMap<Arc<Kind>, Members>,
    asked_before: Mentions,
    asked_after: Mentions,
}

impl Constraints {
    /// Adds all handlers or none.
    pub fn add(&mut self, handlers: &[Handler], is_weak: bool) -> Result<Affected, RegisterError> {
        let mut linked = Vec::new();
        for handler in handlers {
            let is_new = self.add_member(Kind::of(handler), (handler.info().view().id(), is_weak));
            if is_new && self.may_link(handler) {
                linked.push(handler);
            }
        }
        let new: Vec<_> = linked.into_iter().map(Kind::of).collect();
        if let Err(error) = new.iter().try_for_each(|kind| self.check(kind)) {
            handlers.iter().for_each(|handler| _ = self.remove(handler, is_weak));
            return Err(error);
        }
        Ok(self.affected_by(&new))
    }

    fn affected_by(&self, kinds: &[Kind]) -> Affected {
        let mut followers = walk(kinds.iter().collect(), |kind| self.later(kind));
        // For a neighbour on either side, this may be the first edge or the last.
        let next = kinds.iter().flat_map(|kind| {
            self.later(kind).chain(self.earlier(kind)).filter(|it| it.priority == kind.priority)
        });
        let members = next.chain(followers.by_ref().take(FOLLOWED)).flat_map(|it| &self.kinds[it]);
        let views = members.map(|((view, _), _)| *view).collect();
        Affected { views, reaches_further: followers.next().is_some() }
    }

    /// Returns whether the kind is new.
    fn add_member(&mut self, kind: Kind, member: (TypeId, bool)) -> bool {
        if let Some(members) = self.kinds.get_mut(&kind) {
            match members.iter_mut().find(|(known, _)| *known == member) {
                Some((_, count)) => *count += 1,
                None => members.push((member, 1)),
            }
            return false;
        }
        let kind = Arc::new(kind);
        for (names, mentions) in
            [(&kind.before, &mut self.asked_before), (&kind.after, &mut self.asked_after)]
        {
            for name in names {
                mentions.entry(name.clone()).or_default().insert(kind.clone());
            }
        }
        self.kinds.insert(kind, vec![(member, 1)]);
        true
    }

    pub fn remove(&mut self, handler: &Handler, is_weak: bool) -> Affected {
        let (kind, member) = (Kind::of(handler), (handler.info().view().id(), is_weak));
        let Some(members) = self.kinds.get_mut(&kind) else { return Affected::default() };
        members.retain_mut(|(known, count)| {
            *count -= usize::from(*known == member);
            *count > 0
        });
        if !members.is_empty() {
            return Affected::default();
        }
        let affected = if self.may_link(handler) {
            self.affected_by(slice::from_ref(&kind))
        } else {
            Affected::default()
        };
        self.kinds.remove(&kind);
        for (names, mentions) in
            [(&kind.before, &mut self.asked_before), (&kind.after, &mut self.asked_after)]
        {
            for name in names {
                if mentions
                    .get_mut(name)
                    .is_some_and(|kinds| kinds.remove(&kind) && kinds.is_empty())
                {
                    mentions.remove(name);
                }
            }
        }
        affected
    }

    /// False for most handlers, and quick to tell.
    pub fn may_link(&self, handler: &Handler) -> bool {
        let (config, name) = (handler.config(), handler.name());
        config.runs_before().chain(config.runs_after()).next().is_some()
            || self.asked_before.contains_key(name)
            || self.asked_after.contains_key(name)
    }

    /// Whether all handlers of this kind belong to weak listeners, which may be gone.
    pub fn is_weak(&self, kind: &Kind) -> bool {
        self.kinds.get(kind).is_some_and(|members| members.iter().all(|((_, is_weak), _)| *is_weak))
    }

    /// The edges within priorities that lead to these kinds, however indirectly.
    pub fn edges_to(&self, kinds: impl IntoIterator<Item = Kind>) -> Vec<Edge<'_>> {
        let known = kinds.into_iter().filter_map(|kind| self.kinds.get_key_value(&kind));
        let mut reached: BTreeSet<&Kind> = known.map(|(kind, _)| &**kind).collect();
        reached.extend(walk(reached.clone(), |kind| self.earlier(kind)));
        let asked = reached.iter().flat_map(|&kind| {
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
        });
        asked
            .filter(|it| it.first.priority == it.then.priority && reached.contains(it.then))
            .collect()
    }

    fn check(&self, kind: &Kind) -> Result<(), RegisterError> {
        let later = self.later(kind).map(|then| (kind, then));
        let mut edges = later.chain(self.earlier(kind).map(|first| (first, kind)));
        if let Some((first, then)) = edges.find(|(first, then)| first.priority < then.priority) {
            return Err(RegisterError::order_against_priority(first.label(), then.label()));
        }
        if !self.lies_on_cycle(kind) {
            return Ok(());
        }
        topological(&self.edges_to([kind.clone()])).map(drop).map_err(RegisterError::order_cycle)
    }

    /// Searches both ways in turn, and so costs no more than the shorter way.
    fn lies_on_cycle(&self, kind: &Kind) -> bool {
        let way = || BTreeSet::from([kind]);
        let mut ways = walk(way(), |it| self.later(it)).zip(walk(way(), |it| self.earlier(it)));
        ways.any(|(later, earlier)| later == kind || earlier == kind)
    }

    fn later<'a>(&'a self, kind: &Kind) -> impl Iterator<Item = &'a Kind> {
        self.named(&kind.before).chain(mentioning(&self.asked_after, kind))
    }

    fn earlier<'a>(&'a self, kind: &Kind) -> impl Iterator<Item = &'a Kind> {
        self.named(&kind.after).chain(mentioning(&self.asked_before, kind))
    }

    fn named<'a>(&'a self, names: &[String]) -> impl Iterator<Item = &'a Kind> {
        names.iter().flat_map(|name| {
            let from =
                self.kinds.range::<Kind, _>(Kind { name: name.clone(), ..Kind::default() }..);
            from.map(|(kind, _)| &**kind).take_while(move |kind| kind.name == *name)
        })
    }
}

/// Where each edge within a priority leads that can be reached from these kinds, one at a time.
fn walk<'a, I, F>(mut reached: BTreeSet<&'a Kind>, next: F) -> impl Iterator<Item = &'a Kind>
where
    I: Iterator<Item = &'a Kind>,
    F: Fn(&'a Kind) -> I,
{
    let peers = move |from: &'a Kind| next(from).filter(|to| to.priority == from.priority);
    let mut pending: Vec<_> = reached.iter().map(|kind| peers(kind)).collect();
    std::iter::from_fn(move || {
        loop {
            let Some(kind) = pending.last_mut()?.next() else {
                pending.pop();
                continue;
            };
            pending.extend(reached.insert(kind).then(|| peers(kind)));
            return Some(kind);
        }
    })
}

fn mentioning<'a>(mentions: &'a Mentions, kind: &Kind) -> impl Iterator<Item = &'a Kind> + use<'a> {
    mentions.get(&kind.name).into_iter().flatten().map(|kind| &**kind)
}

/// The kinds in an order that keeps every edge, or the names along a cycle.
pub(super) fn topological<'a>(edges: &[Edge<'a>]) -> Result<Vec<&'a Kind>, Vec<String>> {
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
