//! Finds a thread's lane for an event type, with plain loads.

use std::any::TypeId;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use super::barrier::Barrier;
use super::lane::{Lane, Lease};
use super::{Route, Seat};

const ROOT_BITS: u32 = 10;

type Link = OnceLock<Box<Node>>;

struct Node {
    key: (TypeId, Seat),
    lane: Apart,
    children: [Link; 2],
}

/// A lane is written by every dispatch, so it shares its cache lines with nothing: not even with
/// its own node, which other threads read on their way.
#[derive(Default)]
#[repr(align(128))]
struct Apart(Lane);

/// A hash trie that only grows, which is what lets a reader walk it without a lock. It has a node
/// for each event type and seat, and a program has only so many of both.
pub(crate) struct RouteCache {
    roots: Box<[Link; 1 << ROOT_BITS]>,
    barrier: Barrier,
}

impl Default for RouteCache {
    fn default() -> Self {
        Self { roots: Box::new([const { Link::new() }; 1 << ROOT_BITS]), barrier: Barrier::new() }
    }
}

impl RouteCache {
    /// This thread's copy of a route. If it has none, or an old one, `fetch` gives the current
    /// one, and must see to it that the seat is told of its end through [`evict`](Self::evict).
    #[inline(always)]
    pub fn lease(&self, id: TypeId, fetch: impl FnOnce(Seat) -> Option<Arc<Route>>) -> Lease<'_> {
        let seat = Seat::current();
        let mut lease = self.lane(id, seat).lease(self.barrier);
        lease.refresh(move || fetch(seat));
        lease
    }

    /// Takes a stale route out of a seat's lane.
    pub fn evict(&self, id: TypeId, seat: Seat) {
        self.lane(id, seat).evict(self.barrier, seat.is_mine());
    }

    #[inline(always)]
    fn lane(&self, id: TypeId, seat: Seat) -> &Lane {
        let hash = hash(id).wrapping_add(seat.0);
        let (mut link, mut turns) = (&self.roots[hash % self.roots.len()], hash >> ROOT_BITS);
        loop {
            let node = link.get().map_or_else(|| grow(link, id, seat), Box::as_ref);
            if node.key == (id, seat) {
                return &node.lane.0;
            }
            (link, turns) = (&node.children[turns % 2], turns / 2);
        }
    }
}

#[cold]
#[inline(never)]
fn grow(link: &Link, id: TypeId, seat: Seat) -> &Node {
    link.get_or_init(|| {
        Box::new(Node { key: (id, seat), lane: Apart::default(), children: Default::default() })
    })
}

/// A `TypeId` is a hash already, so this only reads it.
#[inline]
fn hash(id: TypeId) -> usize {
    struct Bits(u64);

    impl Hasher for Bits {
        fn write(&mut self, bytes: &[u8]) {
            self.0 = bytes.iter().fold(self.0, |bits, byte| bits.rotate_left(8) ^ u64::from(*byte));
        }

        fn write_u64(&mut self, bits: u64) {
            self.0 ^= bits;
        }

        fn finish(&self) -> u64 {
            self.0
        }
    }

    let mut bits = Bits(0);
    id.hash(&mut bits);
    bits.finish() as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    fn depth(link: &Link) -> usize {
        link.get().map_or(0, |node| 1 + node.children.iter().map(depth).max().unwrap_or(0))
    }

    /// The identities of 2^n types, for n dots.
    macro_rules! types {
        ($base:ty) => { vec![TypeId::of::<$base>()] };
        ($base:ty, . $($dots:tt)*) => { [types!(($base,), $($dots)*), types!([$base; 1], $($dots)*)].concat() };
        ($base:ty,) => { types!($base) };
    }

    #[test]
    fn the_trie_stays_shallow() {
        let (cache, types) = (RouteCache::default(), types!((), . . . . . . .));
        for seat in 0..512 {
            types.iter().for_each(|id| _ = cache.lane(*id, Seat(seat)));
        }
        // About 64 nodes hang from each root.
        let deepest = cache.roots.iter().map(depth).max().unwrap();
        assert!((7..20).contains(&deepest), "{deepest}");
    }
}
