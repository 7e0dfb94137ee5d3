//! Which of a group's events this node knows to be acknowledged.
//!
//! The server keeps that in the group's consumer. This copy is for the day when somebody deletes
//! the consumer, after which the group would otherwise handle its whole stream again.

use std::collections::BTreeMap;

use super::delivery::StoredId;
use crate::settings::MAX_PENDING;

#[derive(Debug, Default)]
pub(super) struct Position {
    /// All events up to this sequence number are acknowledged.
    floor: u64,
    /// Runs of events above the floor that this node has acknowledged: the first number and the last.
    /// The gaps between are other nodes' events, or unfinished ones.
    runs: BTreeMap<u64, u64>,
    /// When the newest of those events was stored.
    newest: i128,
}

impl Position {
    pub fn floor(&self) -> u64 {
        self.floor
    }

    /// Whether only the server can tell how far the floor has risen.
    pub fn has_gaps(&self) -> bool {
        !self.runs.is_empty()
    }

    pub fn highest(&self) -> u64 {
        self.runs.last_key_value().map_or(self.floor, |(_, last)| *last)
    }

    /// An event that was stored later than all that this node has acknowledged may belong to a new
    /// stream, whose numbers begin at 1 again. So that one is never known.
    pub fn contains(&self, id: StoredId) -> bool {
        id.stored_at <= self.newest && self.has_number(id.sequence)
    }

    fn has_number(&self, sequence: u64) -> bool {
        let run = self.runs.range(..=sequence).next_back();
        sequence <= self.floor || run.is_some_and(|(_, last)| sequence <= *last)
    }

    pub fn insert(&mut self, StoredId { sequence, stored_at }: StoredId) {
        self.newest = self.newest.max(stored_at);
        if sequence == self.floor + 1 {
            return self.raise_floor(sequence);
        }
        // Forgetting an event only risks a repeat.
        if self.has_number(sequence) || self.runs.len() >= MAX_PENDING {
            return;
        }
        let last = self.runs.remove(&(sequence + 1)).unwrap_or(sequence);
        match self.runs.range_mut(..sequence).next_back() {
            Some((_, end)) if *end + 1 == sequence => *end = last,
            _ => _ = self.runs.insert(sequence, last),
        }
    }

    pub fn raise_floor(&mut self, floor: u64) {
        self.floor = self.floor.max(floor);
        while let Some(run) = self.runs.first_entry().filter(|run| *run.key() <= self.floor + 1) {
            self.floor = self.floor.max(run.remove());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn id(sequence: u64) -> StoredId {
        StoredId { sequence, stored_at: 1 }
    }

    #[test]
    fn it_holds_exactly_what_was_acknowledged_in_any_order() {
        for step in 1..31 {
            let (mut position, mut expected) = (Position::default(), BTreeSet::new());
            for sequence in (1..31).map(|turn| turn * step % 31) {
                position.insert(id(sequence));
                expected.insert(sequence);
                assert!(
                    (1..40).filter(|it| position.contains(id(*it))).eq(expected.iter().copied())
                );
            }
            assert_eq!((position.floor(), position.has_gaps()), (30, false));
        }
    }

    #[test]
    fn the_servers_floor_closes_the_gaps_below_it() {
        let mut position = Position::default();
        [2, 4, 5, 9].into_iter().for_each(|sequence| position.insert(id(sequence)));
        position.raise_floor(3);
        assert_eq!((position.floor(), position.highest()), (5, 9));
        assert!(!position.contains(StoredId { sequence: 2, stored_at: 2 }));
    }
}
