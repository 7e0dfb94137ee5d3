//! A waiting dispatch is on a stack only while it is polled, and carries its posts between.

use std::pin::Pin;
use std::task::{Context, Poll};

use kevent_api::HandlerError;
use kevent_api::backend::{EventType, Loan, Request};

use super::cascade::{self, Cascade};
use super::core::Core;
use super::frame::{self, Frame, launch_deferred};
use crate::background::tracker::WaitingPermit;
use crate::ground::lending::Lent;
use crate::ground::lineage::{Lineage, WorkId};
use crate::ground::panics::catch;
use crate::ground::stack::{self, Entered, OutermostWork};
use crate::ground::trace::{self, Span};

pub(super) struct AsyncFrame<'a> {
    core: &'a Core,
    event_type: &'static EventType,
    /// `None` for an accepted dispatch that began inside nothing else, as most do.
    lineage: Option<Lineage>,
    /// The root of a new chain, and the dispatch itself.
    spans: [Span; 2],
    cascade: Option<Box<Cascade>>,
    permit: Option<WaitingPermit<'a>>,
    /// For its posts.
    pub lent: Lent<'a>,
}

impl<'a> AsyncFrame<'a> {
    #[inline]
    pub fn enter(
        core: &'a Core,
        request: &Request<'_>,
        lent: Lent<'a>,
    ) -> Result<Self, HandlerError> {
        lent.with(|loans| Loan::check_distinct(loans))?;
        let is_usual = stack::is_idle() && core.lifecycle.is_open() && core.key.max_depth > 0;
        let lineage =
            (!is_usual).then(|| frame::admit(core, request.begins_chain())).transpose()?;
        Ok(Self::new(core, request, lent, lineage))
    }

    /// `request` must lie in a pinned future: its address tells this dispatch from all others.
    #[inline]
    pub fn new(
        core: &'a Core,
        request: &Request<'_>,
        lent: Lent<'a>,
        lineage: Option<Lineage>,
    ) -> Self {
        let (event_type, number) = (request.event_type(), std::ptr::from_ref(request).addr());
        let is_accepted = lineage.as_ref().is_none_or(|lineage| lineage.is_accepted);
        let permit =
            is_accepted.then(|| core.tracker.waiting_permit(request.is_received(), number));
        let root = frame::root_span(core, request);
        let spans = [root.clone(), {
            let _root = root.enter();
            trace::dispatch(event_type)
        }];
        // What is lent with a received event describes that event alone.
        let lent = if request.is_received() { Lent::default() } else { lent };
        Self { core, event_type, lineage, spans, cascade: None, permit, lent }
    }

    pub fn work(&self) -> Option<WorkId> {
        self.permit.as_ref().map(|permit| permit.id)
    }

    /// Its lineage, on the stack of whoever polls it now.
    fn resumed(&self) -> Lineage {
        let usual = || Lineage::of_unlisted(self.core.key, 0).deeper().resumed();
        let mut lineage = self.lineage.as_ref().map_or_else(usual, Lineage::resumed);
        lineage.work = self.work();
        lineage
    }

    pub fn began_nested(&self) -> bool {
        self.lineage.as_ref().is_some_and(|lineage| !lineage.is_outermost_dispatch())
    }

    pub fn has_posts(&self) -> bool {
        self.cascade.as_ref().is_some_and(|cascade| !cascade.posts.is_empty())
    }

    /// Polls `future`, and drops it, inside this frame.
    pub fn run<'f, F>(&'f mut self, future: Pin<&'f mut Option<F>>) -> Run<'a, 'f, F> {
        Run { frame: self, future }
    }

    /// Runs `last`, then delivers the posts without waiting.
    fn wind_up(&mut self, last: impl FnOnce()) {
        let frame = Frame::new(self.resumed().enter());
        if let Some(own) = self.cascade.take() {
            cascade::with(|cascade| cascade.absorb(*own));
        }
        let in_runtime = || {
            let _runtime = self.core.settings.runtime.enter();
            last();
        };
        if let Err(panic) = catch(in_runtime) {
            self.core.reporter.report_drop(self.event_type.name(), panic);
        }
        if !std::thread::panicking() {
            self.lent.with(|loans| frame.leave((), loans));
        }
    }
}

/// Posts are left if the last poll was inside another dispatch, which then takes them over.
impl Drop for AsyncFrame<'_> {
    fn drop(&mut self) {
        if self.has_posts() {
            self.wind_up(|| ());
        }
    }
}

pub(super) struct Run<'a, 'f, F> {
    frame: &'f mut AsyncFrame<'a>,
    /// `None` once it has ended.
    future: Pin<&'f mut Option<F>>,
}

impl<F: Future> Future for Run<'_, '_, F> {
    type Output = F::Output;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let Self { frame, future } = &mut *self;
        let spans = frame.spans.clone();
        let (_spans, _resumed) = (spans.each_ref().map(Span::enter), Resumed::new(frame));
        let Some(running) = future.as_mut().as_pin_mut() else { return Poll::Pending };
        let poll = running.poll(context);
        if poll.is_ready() {
            clear(future);
        }
        poll
    }
}

/// Delivers the posts even if the dispatch is dropped halfway.
impl<F> Drop for Run<'_, '_, F> {
    fn drop(&mut self) {
        if self.future.is_some() {
            self.frame.wind_up(|| clear(&mut self.future));
        }
    }
}

/// A function of its own keeps a future's worth of stack out of every level of a debug build.
fn clear<F>(future: &mut Pin<&mut Option<F>>) {
    future.set(None);
}

/// One poll of an [`AsyncFrame`]. Its end gives the thread back as it was.
struct Resumed<'a> {
    /// Where the cascade goes back to, if this is the outermost dispatch.
    cascade: Option<&'a mut Option<Box<Cascade>>>,
    height: usize,
    _entered: (Option<OutermostWork>, Option<Entered>),
}

impl<'a> Resumed<'a> {
    #[inline]
    fn new(frame: &'a mut AsyncFrame<'_>) -> Self {
        let usual =
            frame.lineage.is_none().then(|| OutermostWork::enter(frame.core.key, frame.work()));
        let (height, is_outermost, entered) = match usual.flatten() {
            Some(work) => (1, true, (Some(work), None)),
            None => {
                let lineage = frame.resumed();
                (
                    lineage.stack.height,
                    lineage.is_outermost_dispatch(),
                    (None, Some(lineage.enter())),
                )
            }
        };
        if is_outermost && frame.cascade.is_some() {
            cascade::swap(&mut frame.cascade);
        }
        Self { cascade: is_outermost.then_some(&mut frame.cascade), height, _entered: entered }
    }
}

impl Drop for Resumed<'_> {
    #[inline]
    fn drop(&mut self) {
        if cascade::exists() {
            launch_deferred(self.height);
            if let Some(own) = &mut self.cascade {
                cascade::swap(own);
            }
        }
    }
}
