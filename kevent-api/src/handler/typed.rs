use alloc::boxed::Box;
use alloc::sync::Arc;
use core::any::Any;

use super::Progress;
use super::checks::{ABSENT, Checks, RETIRED, wants};
use crate::EventConfiguration;
use crate::config::TypedFilter;
use crate::event::Flag;

/// Code of the type `C`, and beside it all that a batch must know to call it.
pub(super) struct Typed<V: ?Sized, C: ?Sized, M> {
    /// Mirrors the handler's.
    checks: Checks,
    pub code: Box<C>,
    filter: Option<Arc<TypedFilter<V>>>,
    /// Makes batches of the handlers that take the same view as this one.
    pub batch: M,
}

impl<V: ?Sized, C: ?Sized, M> Typed<V, C, M> {
    pub fn new(code: Box<C>, batch: M) -> Self {
        Self { checks: Checks::default(), code, filter: None, batch }
    }

    /// Applies the checks in `mask`, and counts a handler that is passed over.
    #[inline(always)]
    pub fn is_due<F: Flag<V>>(&self, mask: u8, view: &V, progress: &mut Progress) -> bool {
        let checks = self.checks.load();
        if checks == 0 {
            return true;
        }
        let checks = checks & mask;
        // It counts as not called until the checks, which may panic, have passed.
        progress.uncalled += 1;
        // A filter can take long, and can itself remove the handler.
        let is_now = |state| self.checks.load() & state != 0;
        let filter = || self.filter.as_ref().is_none_or(|it| it.accepts(view)) && !is_now(ABSENT);
        if checks & ABSENT != 0 || !wants(checks, || F::is_cancelled(view), filter) {
            core::hint::cold_path();
            progress.retired += usize::from(is_now(RETIRED));
            return false;
        }
        progress.uncalled -= 1;
        true
    }
}

/// A [`Typed`] of any view and code.
pub(crate) trait Checked: Any + Send + Sync {
    fn configure(&mut self, config: &EventConfiguration);

    fn checks(&self) -> &Checks;
}

impl<V: ?Sized + 'static, C: ?Sized + Send + Sync + 'static, M: Send + Sync + 'static> Checked
    for Typed<V, C, M>
{
    fn configure(&mut self, config: &EventConfiguration) {
        (self.checks, self.filter) = (Checks::of(config), config.typed_filter());
    }

    fn checks(&self) -> &Checks {
        &self.checks
    }
}
