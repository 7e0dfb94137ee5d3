//! A memory fence in two unequal halves: a frequent one that costs nothing, and a rare one that
//! pays for both.
//!
//! If one thread stores, calls `light` and loads, and another stores, calls `heavy` and loads, then
//! at least one of them sees the other's store. Linux offers this as `membarrier`. Elsewhere both
//! halves are ordinary fences.

use std::sync::atomic::{Ordering, compiler_fence, fence};

#[derive(Clone, Copy)]
pub(crate) struct Barrier {
    is_asymmetric: bool,
}

impl Barrier {
    #[inline]
    pub fn new() -> Self {
        Self { is_asymmetric: system::is_available() }
    }

    /// Whether `light` is a real fence.
    pub fn needs_fence(self) -> bool {
        !self.is_asymmetric
    }

    #[inline]
    pub fn light(self) {
        if self.is_asymmetric { compiler_fence(Ordering::SeqCst) } else { fence(Ordering::SeqCst) }
    }

    pub fn heavy(self) {
        fence(Ordering::SeqCst);
        if self.is_asymmetric {
            system::fence_all_threads();
        }
    }
}

#[cfg(all(feature = "membarrier", target_os = "linux", not(miri)))]
mod system {
    use std::sync::LazyLock;

    use rustix::thread::{MembarrierCommand, membarrier};

    use crate::ground::output;

    #[inline]
    pub fn is_available() -> bool {
        static REGISTERED: LazyLock<bool> =
            LazyLock::new(|| membarrier(MembarrierCommand::RegisterPrivateExpedited).is_ok());
        *REGISTERED
    }

    pub fn fence_all_threads() {
        if let Err(error) = membarrier(MembarrierCommand::PrivateExpedited) {
            output::log(log::Level::Warn, || {
                format!("membarrier failed ({error}): an unregistered listener may be dropped late")
            });
        }
    }
}

#[cfg(not(all(feature = "membarrier", target_os = "linux", not(miri))))]
mod system {
    #[inline]
    pub fn is_available() -> bool {
        false
    }

    pub fn fence_all_threads() {}
}
