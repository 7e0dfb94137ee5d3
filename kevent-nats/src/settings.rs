//! The limits of one bridge.

use std::fmt;
use std::time::Duration;

use crate::error::setup;
use crate::{BridgeError, Origin};

/// The user's closure that makes the span in which an arrival is handled.
pub(crate) struct MakeSpan(pub Box<dyn Fn(&Origin) -> tracing::Span + Send + Sync>);

impl fmt::Debug for MakeSpan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MakeSpan")
    }
}

#[derive(Debug)]
pub(crate) struct Settings {
    pub source: Option<String>,
    pub timeout: Duration,
    pub max_payload: usize,
    pub max_queue_bytes: u32,
    pub max_in_flight: usize,
    pub max_attempts: u32,
    pub retry_delay: Duration,
    pub ack_wait: Duration,
    /// This and the next are `None` unless the user has set them, so that an update of a stream
    /// does not undo what an operator has chosen.
    pub max_stream_bytes: Option<i64>,
    pub max_stream_age: Option<Duration>,
    pub updates_streams: bool,
    pub starts_at_newest: bool,
    pub make_span: Option<MakeSpan>,
    pub replicas: usize,
}

/// Longer spans would overflow clocks here or on the server.
const LONGEST: Duration = Duration::from_secs(24 * 60 * 60);

/// The unacknowledged events of a group, those that wait for another attempt included.
pub(crate) const MAX_PENDING: usize = 65_536;

impl Default for Settings {
    fn default() -> Self {
        Self {
            source: None,
            timeout: Duration::from_secs(10),
            max_payload: 1 << 20,
            max_queue_bytes: 16 << 20,
            max_in_flight: 64,
            max_attempts: 5,
            retry_delay: Duration::from_secs(1),
            ack_wait: Duration::from_secs(30),
            max_stream_bytes: None,
            max_stream_age: None,
            updates_streams: false,
            starts_at_newest: false,
            make_span: None,
            replicas: 1,
        }
    }
}

impl Settings {
    pub fn check(&self) -> Result<(), BridgeError> {
        let spans = Duration::from_millis(1)..=LONGEST;
        let is_uri = |it: &String| !it.is_empty() && it.bytes().all(|it| it.is_ascii_graphic());
        let rules = [
            (self.source.iter().all(is_uri), "`source` must be a URI, such as `/shop/billing-1`"),
            (spans.contains(&self.timeout), "`timeout` must be between 1 ms and a day"),
            (spans.contains(&self.ack_wait), "`ack_wait` must be between 1 ms and a day"),
            (self.retry_delay <= LONGEST, "`retry_delay` must be at most a day"),
            (self.max_payload > 0, "`max_payload` must be at least 1"),
            (
                (1..=1 << 28).contains(&self.max_queue_bytes),
                "`max_queue_bytes` must be between 1 and 256 MiB",
            ),
            (
                (1..=MAX_PENDING).contains(&self.max_in_flight),
                "`max_in_flight` must be between 1 and 65,536",
            ),
            (self.max_attempts > 0, "`max_attempts` must be at least 1"),
            (self.max_stream_bytes() > 0, "`max_stream_bytes` must be at least 1"),
            (
                self.max_stream_age.is_none_or(|age| age.is_zero() || age.as_secs() > 0),
                "`max_stream_age` must be at least a second, or zero for no limit",
            ),
            ((1..=5).contains(&self.replicas), "`replicas` must be between 1 and 5"),
        ];
        match rules.into_iter().find(|(holds, _)| !holds) {
            Some((_, rule)) => Err(setup(rule)),
            None => Ok(()),
        }
    }

    pub fn max_stream_bytes(&self) -> i64 {
        self.max_stream_bytes.unwrap_or(1 << 30)
    }

    /// Zero stands for no limit, as it does on the server.
    pub fn max_stream_age(&self) -> Duration {
        self.max_stream_age.unwrap_or(7 * LONGEST)
    }

    /// How long an event waits after this attempt has failed.
    pub fn delay_after(&self, attempt: u32) -> Duration {
        let factor = 2_u32.saturating_pow(attempt.saturating_sub(1));
        self.retry_delay.saturating_mul(factor).min(self.retry_delay.max(Duration::from_secs(600)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_delay_doubles_up_to_ten_minutes() {
        let delays =
            [1, 2, 3, 4, 11, u32::MAX].map(|it| Settings::default().delay_after(it).as_secs());
        assert_eq!(delays, [1, 2, 4, 8, 600, 600]);
    }
}
