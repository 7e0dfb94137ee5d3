//! The cached route of each event type, found without a lock.

use std::any::TypeId;
use std::convert::Infallible;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use arc_swap::ArcSwapOption;

use super::Route;

const ROOT_BITS: u32 = 10;

type Link = OnceLock<Box<Node>>;

/// Empty until the route is built, and again when its handlers change.
pub(crate) type Slot = ArcSwapOption<Route>;

struct Node {
    id: TypeId,
    slot: Slot,
    children: [Link; 2],
}

/// A hash trie that only grows: by one node for each event type, and a program has only so many.
/// That is what lets a reader walk it with plain loads.
pub(crate) struct RouteTable {
    roots: Box<[Link; 1 << ROOT_BITS]>,
}

impl Default for RouteTable {
    fn default() -> Self {
        Self { roots: Box::new([const { Link::new() }; 1 << ROOT_BITS]) }
    }
}

impl RouteTable {
    #[inline]
    pub fn get(&self, id: TypeId) -> Option<&Slot> {
        self.walk(id, |link| link.get().map(|node| &**node).ok_or(())).ok()
    }

    pub fn get_or_insert(&self, id: TypeId) -> &Slot {
        let new = || Box::new(Node { id, slot: Slot::empty(), children: Default::default() });
        let Ok(slot) = self.walk::<Infallible>(id, |link| Ok(link.get_or_init(new)));
        slot
    }

    /// Empties a slot, and tells emitters that their copy of the route is out of date.
    pub fn take(&self, id: TypeId) -> Option<Arc<Route>> {
        self.get(id)?.swap(None).inspect(|route| route.mark_stale())
    }

    #[inline]
    fn walk<'a, E>(
        &'a self,
        id: TypeId,
        follow: impl Fn(&'a Link) -> Result<&'a Node, E>,
    ) -> Result<&'a Slot, E> {
        let hash = hash(id);
        let (mut link, mut turns) = (&self.roots[hash % self.roots.len()], hash >> ROOT_BITS);
        loop {
            let node = follow(link)?;
            if node.id == id {
                return Ok(&node.slot);
            }
            (link, turns) = (&node.children[turns % 2], turns / 2);
        }
    }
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
