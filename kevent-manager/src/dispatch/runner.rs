//! The task that empties a mailbox. It ends when that is empty, and the next letter starts another.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use kevent_api::backend::{Call, CallContext, EventRef, Handler, Projection};
use kevent_api::{Dispatchable, Failure, HandlerError, HandlerFuture, HandlerResult};

use super::core::Core;
use super::pacing::Yield;
use crate::background::mailbox::{Letter, Mailbox, mark};
use crate::background::task::{Label, Work};
use crate::background::tracker::Permit;
use crate::ground::invoker::{AsyncInvocation, Invocation};
use crate::ground::lending::Lent;
use crate::ground::lineage::WorkId;
use crate::ground::lock;
use crate::ground::panics::catch;
use crate::ground::reporter::Caller;
use crate::ground::trace::Span;
use crate::room::held_send;
use crate::room::receipt::Answer;
use crate::route::record::{Entry, Record};

/// After this many letters it lets other tasks run, in case its handlers never suspend.
const BURST: usize = 128;

#[inline(never)]
pub(super) fn start(core: &Core, entry: &Entry, permit: Permit) -> HandlerResult {
    let core = core.this.upgrade().ok_or_else(HandlerError::closed)?;
    let is_direct = core.settings.invokers.is_empty() && entry.record.submission.lock().is_none();
    let runner =
        Runner { core: core.clone(), record: entry.record.clone(), id: permit.id, is_direct };
    let handler = entry.handler();
    let label = Label { handler: handler.name().into(), event_type: handler.info().view().name() };
    let work = Work { future: Box::pin(runner.run()), permit };
    core.executor.execute(work.into_task(label, Span::none(), entry.record.queue().cloned())?)
}

struct Runner {
    core: Arc<Core>,
    record: Arc<Record>,
    id: WorkId,
    /// Whether its handlers have neither invokers nor a lock, and so need no `Invocation`.
    is_direct: bool,
}

impl Runner {
    async fn run(self) -> HandlerResult {
        let (Some(mailbox), reporter) = (self.record.mailbox(), &self.core.reporter) else {
            return Ok(());
        };
        let (handlers, mut in_hand) = (self.record.submission.handlers(), None);
        for count in 1.. {
            let letter = match mailbox.next(&mut in_hand) {
                Poll::Ready(Some(letter)) => letter,
                Poll::Ready(None) => break,
                Poll::Pending => {
                    poll_fn(|context| mailbox.rest(context)).await;
                    continue;
                }
            };
            let handler = &handlers[letter.handler];
            if !self.is_due(handler, letter) {
                let letters = Vec::from_iter(in_hand.take());
                self.record.lose(letters, "it was unregistered, or has run `once`", reporter);
                continue;
            }
            let call = letter.call();
            let result = self.handle(mailbox, handler, letter, &call).await;
            if let Some(letter) = in_hand.take() {
                // Most letters have nothing to answer, and then are not moved as a whole.
                if result.is_ok() && letter.reply.is_none() && letter.rare.is_none() {
                    letter.discard(reporter);
                } else {
                    self.answer(handler, letter, result);
                }
            }
            if let Some(pause) = mailbox.node.take_pause() {
                // Boxed, so that the task of every mailbox does not grow for a rare case.
                Box::pin(held_send::wait_for_release(pause)).await;
            }
            if count % BURST == 0 {
                Yield::Always.now().await;
            }
        }
        Ok(())
    }

    #[inline]
    fn is_due(&self, handler: &Handler, letter: &Letter) -> bool {
        if !letter.is(mark::ONCE) {
            return !handler.is_retired();
        }
        let is_due = handler.retire();
        self.core.registry.remove_entry(&self.record.entry(letter.handler));
        is_due
    }

    #[inline]
    fn handle<'a>(
        &'a self,
        mailbox: &'a Mailbox,
        handler: &'a Handler,
        letter: &'a mut Letter,
        call: &'a Call,
    ) -> impl Future<Output = HandlerResult> {
        let Letter { event, view, rare, reply, .. } = letter;
        let (view, mut event, mut suspended) = (&*view, Some(event), None::<HandlerFuture<'a>>);
        poll_fn(move |context| {
            let step = || {
                let _entered = rare.as_deref().map(|(span, _)| span.enter());
                let _turn = lock::enter(&mailbox.turns);
                let mut future = match (event.take(), suspended.take()) {
                    (Some(event), _) if handler.info().is_async() => {
                        self.begin(handler, view, &mut **event, call)?
                    }
                    (Some(event), _) => {
                        return self.invocation(handler, view, &mut **event, call)?.run(&mut []);
                    }
                    (None, Some(future)) => future,
                    (None, None) => return Ok(()),
                };
                let Poll::Ready(result) = future.as_mut().poll(context) else {
                    suspended = Some(future);
                    return Ok(());
                };
                result
            };
            let result = catch(step).flatten();
            if suspended.is_none() {
                return Poll::Ready(result);
            }
            if mailbox.release_if_exempt() {
                reply.take().into_iter().for_each(|reply| reply.send(Answer::Queued));
            }
            Poll::Pending
        })
    }

    /// The future of an async handler.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn begin<'a>(
        &'a self,
        handler: &'a Handler,
        view: &'a Projection,
        event: &'a mut dyn Dispatchable,
        call: &'a Call,
    ) -> Result<HandlerFuture<'a>, HandlerError> {
        if self.is_direct {
            let context = &mut CallContext::new(call);
            return Ok(handler.call_async_in(view, EventRef::Unique(event), call, context));
        }
        Ok(AsyncInvocation::borrowing(self.invocation(handler, view, event, call)?).proceed())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn invocation<'a>(
        &'a self,
        handler: &'a Handler,
        view: &'a Projection,
        event: &'a mut dyn Dispatchable,
        call: &'a Call,
    ) -> Result<Invocation<'a>, HandlerError> {
        // A listener that was given its mailbox by `register_with` can have a lock too.
        let lock = self
            .record
            .submission
            .lock()
            .map(|it| lock::enter(it).ok_or_else(HandlerError::reentrant));
        let (event, invokers) = (EventRef::Unique(event), &self.core.settings.invokers);
        Ok(Invocation {
            handler,
            view,
            event,
            call,
            invokers,
            lock: lock.transpose()?,
            lent: Lent(None),
            has_run: false,
        })
    }

    /// The sender is told last, and so finds the handler's gate open and the copy dropped.
    #[inline(never)]
    fn answer(&self, handler: &Handler, mut letter: Letter, result: HandlerResult) {
        let (reply, reporter) = (letter.reply.take(), &self.core.reporter);
        let caller = if letter.is(mark::RECEIVED) { Caller::Bridge } else { Caller::Present };
        let failure =
            result.err().map(|error| Failure::new(handler.name(), letter.event.type_name(), error));
        let span = letter.rare.take().map(|rare| rare.0);
        let _entered = span.as_ref().map(Span::enter);
        letter.discard(reporter);
        match reply.filter(|reply| reply.is_awaited()) {
            Some(reply) => {
                failure.iter().for_each(|failure| reporter.announce(failure, caller));
                reply.send(Answer::Called(failure));
            }
            None => failure.into_iter().for_each(|failure| reporter.report(failure)),
        }
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        let left = self.record.mailbox().map(|it| it.abandon(self.id)).unwrap_or_default();
        self.record.lose(
            left,
            "its task was dropped. Await `shutdown()` before the executor stops",
            &self.core.reporter,
        );
        self.record.finish_drain();
    }
}
