//! Guards against the faults of servers before 2.10.5, such as Debian 12's.
//!
//! A full stream with `discard: new` must refuse a message. Such a server compares only the
//! message's own bytes with the room that is left, and not the whole record. If the one fits and
//! the other does not, it stores the message and silently drops the oldest, handled or not. So
//! there the bridge looks at the stream before it sends, and refuses by itself.

use super::api::{Refusal, code};
use super::stream::Storage;
use crate::BridgeError;
use crate::link::Link;

/// More than a record takes beside its payload and its headers.
const RECORD: u64 = 512;

/// So many nodes can use up their allowances at the same time without filling the stream.
const PUBLISHERS: u64 = 8;

/// After this many bytes a node asks again whether its server is old.
const UNGUARDED: u64 = 64 << 20;

pub(super) fn is_old(link: &Link) -> bool {
    is_old_version(&link.client.server_info().version)
}

fn is_old_version(version: &str) -> bool {
    let numbers = version.split(['.', '-']).take(3).map(|number| number.parse().unwrap_or(0));
    numbers.lt([2_u32, 10, 5])
}

/// The bytes that this node may still send to a stream without looking at it.
#[derive(Debug, Default)]
pub(crate) struct Allowance(u64);

impl Allowance {
    /// False if [`renew`](Self::renew) must be asked about this message.
    pub fn take(&mut self, bytes: usize) -> bool {
        self.0.checked_sub(bytes as u64 + RECORD).map(|rest| self.0 = rest).is_some()
    }

    /// Returns the refusal that the server should give to a message of this size, if any.
    pub async fn renew(
        &mut self,
        link: &Link,
        storage: &Storage,
        bytes: usize,
    ) -> Result<Option<Refusal>, BridgeError> {
        let stream = if is_old(link) { storage.refresh(link).await? } else { None };
        let Some(stream) = stream.filter(|stream| stream.refuses_when_full()) else {
            self.0 = UNGUARDED;
            return Ok(None);
        };
        let room = stream.max_bytes().checked_sub(stream.state.bytes + bytes as u64 + RECORD);
        self.0 = room.unwrap_or(0) / PUBLISHERS;
        let description = "maximum bytes exceeded".into();
        Ok(room.is_none().then_some(Refusal { status: 503, code: code::STORE_FAILED, description }))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn versions_are_compared_as_numbers() {
        let versions = ["", "2.9.25", "2.10.4", "2.10.26", "2.11.0-RC.1", "3.0.0"];
        assert_eq!(versions.map(super::is_old_version), [true, true, true, false, false, false]);
    }
}
