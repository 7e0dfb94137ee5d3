//! The one definition of whether a handler wants an event.

use core::sync::atomic::Ordering;

use crate::EventConfiguration;
use crate::atomic::AtomicU8;

pub(super) const RETIRED: u8 = 1;
pub(super) const IGNORES_CANCELLED: u8 = 2;
pub(super) const HAS_FILTER: u8 = 4;

/// All that can keep a handler from being called, in one word. Most have none of it, and one
/// test tells.
#[derive(Default)]
pub(super) struct Checks(AtomicU8);

impl Checks {
    pub fn of(config: &EventConfiguration) -> Self {
        let bit = |is_set, bit| if is_set { bit } else { 0 };
        let bits = bit(config.ignores_cancelled(), IGNORES_CANCELLED)
            | bit(config.has_filter(), HAS_FILTER);
        Self(AtomicU8::new(bits))
    }

    #[inline]
    pub fn load(&self) -> u8 {
        self.0.load(Ordering::Acquire)
    }

    /// Of several calls, exactly one returns true.
    pub fn retire(&self) -> bool {
        self.0.fetch_or(RETIRED, Ordering::AcqRel) & RETIRED == 0
    }
}

/// Applies the checks that look at the event. Both can run user code.
#[inline(always)]
pub(super) fn wants(
    checks: u8,
    is_cancelled: impl FnOnce() -> bool,
    filter: impl FnOnce() -> bool,
) -> bool {
    !(checks & IGNORES_CANCELLED != 0 && is_cancelled()) && (checks & HAS_FILTER == 0 || filter())
}
