/// How far a batch has got. It is up to date after an error and after a panic, so the same value
/// resumes the batch at the next handler.
#[derive(Debug, Default)]
pub struct Progress {
    pub(super) visited: usize,
    /// Those of the visited that were not called.
    pub(super) uncalled: usize,
    pub(super) retired: usize,
}

impl Progress {
    /// The number of handlers that were reached so far, whether or not they were called.
    #[inline]
    pub fn visited(&self) -> usize {
        self.visited
    }

    /// The number of handlers called so far.
    #[inline]
    pub fn called(&self) -> usize {
        self.visited - self.uncalled
    }

    /// The number of handlers that were passed over so far because they are retired.
    #[inline]
    pub fn retired(&self) -> usize {
        self.retired
    }

    /// The index of the handler that was reached last: after an error, the one that failed.
    pub fn current(&self) -> usize {
        self.visited.saturating_sub(1)
    }
}
