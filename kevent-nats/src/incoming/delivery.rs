//! A stored event in the hands of this node.

use crate::wire::read::Received;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct StoredId {
    /// Its number in the stream.
    pub sequence: u64,
    /// Nanoseconds since 1970. It tells the event from those of an earlier stream of that name.
    pub stored_at: i128,
}

/// An event, as the server has delivered it.
#[derive(Debug)]
pub(crate) struct Delivery {
    pub message: Received,
    pub id: StoredId,
    /// How often the server has delivered it to the group, this time included.
    pub count: u32,
}
