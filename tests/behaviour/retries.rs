//! An invoker runs an async handler again.

use std::sync::atomic::{AtomicU32, Ordering};

use crate::prelude::*;

struct Retry;

impl ListenerInvoker for Retry {
    fn invoke_async<'f>(&self, call: AsyncInvocation<'_, 'f>) -> HandlerFuture<'f> {
        let mut call = call.repeatable();
        Box::pin(async move {
            for _ in 0..2 {
                if call.proceed().await.is_ok() {
                    return Ok(());
                }
            }
            call.proceed().await
        })
    }
}

struct Inner(Log);

impl ListenerInvoker for Inner {
    fn invoke_async<'f>(&self, call: AsyncInvocation<'_, 'f>) -> HandlerFuture<'f> {
        self.0.push("try");
        call.proceed()
    }
}

async fn third_time(tries: u32) -> Result<(), String> {
    yield_now().await;
    if tries.is_multiple_of(3) { Ok(()) } else { Err(format!("try {tries}")) }
}

#[derive(Default)]
struct Shared(AtomicU32);

#[listener]
impl Shared {
    #[register]
    async fn on(&self, _: &Ping) -> Result<(), String> {
        third_time(self.0.fetch_add(1, Ordering::SeqCst) + 1).await
    }
}

struct Locked(u32);

#[listener]
impl Locked {
    #[register]
    fn on(&mut self, _: &Ping) -> impl Future<Output = Result<(), String>> + use<> {
        self.0 += 1;
        third_time(self.0)
    }
}

struct Mailed(u32);

#[listener(mailbox)]
impl Mailed {
    #[register]
    async fn on(&mut self, _: &Ping) -> Result<(), String> {
        self.0 += 1;
        third_time(self.0).await
    }
}

#[test]
fn every_form_of_handler_is_retried_through_the_inner_invokers_under_every_dispatch() {
    let tries = Log::new();
    let Rig { manager, heard, .. } = rig_with(|it| it.invoker(Retry).invoker(Inner(tries.clone())));
    let count = AtomicU32::new(0);
    let concurrent = DispatchConfig::new().concurrent();
    manager.register(Shared::default()).unwrap();
    manager.register(Locked(0)).unwrap();
    manager.register(Mailed(0)).unwrap();
    manager.on_async(move |_: Ping| third_time(count.fetch_add(1, Ordering::SeqCst) + 1)).unwrap();
    assert_eq!(block_on(manager.dispatch_async(Ping)).delivered(), 4);
    assert_eq!(block_on(manager.dispatch_async_with(Ping, concurrent)).delivered(), 4);
    manager.dispatch(Ping);
    block_on(manager.shutdown());
    assert_eq!((tries.take().len(), heard.take().len()), (3 * 4 * 3, 0));
}

struct Counting;

#[listener]
impl Counting {
    #[register]
    fn number(number: &mut Number, log: &Log) -> impl Future<Output = Result<(), String>> + use<> {
        number.0 += 1;
        log.push(number.0.to_string());
        third_time(number.0)
    }

    #[register]
    fn unique(_: &Unique) -> impl Future<Output = Result<(), String>> + use<> {
        third_time(1)
    }
}

#[derive(Debug, Event)]
struct Unique;

#[test]
fn a_retry_sees_the_event_as_the_last_try_left_it_and_under_dispatch_a_copy() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it.invoker(Retry));
    manager.register(Counting).unwrap();
    assert_eq!(block_on(manager.dispatch_async(Number(0))).into_event(), Number(3));
    assert_eq!(manager.dispatch(Number(0)).into_event(), Number(1));
    executor.finish();
    assert_eq!(log.take(), ["1", "2", "3"].repeat(2));
}

#[test]
fn a_retry_that_cannot_be_made_says_why_and_what_went_before() {
    let (Rig { manager, heard, .. }, executor) = Manual::rig(|it| it.invoker(Retry));
    manager.register(Counting).unwrap();
    manager.dispatch(Unique);
    executor.finish();
    assert_mentions(&heard.take()[0], &["not `Clone`", "`dispatch_async`", "failed: try 1"]);
}

#[test]
fn a_handler_that_was_unregistered_is_not_tried_again() {
    let (Rig { manager, heard, .. }, executor) = Manual::rig(|it| it.invoker(Retry));
    let registration = manager.register(Locked(0)).unwrap();
    manager.dispatch(Ping);
    registration.unregister();
    executor.finish();
    assert_eq!(heard.kinds(), [FailureKind::Closed]);
}

#[test]
fn a_try_that_was_given_up_is_not_repeated_once_the_listener_is_unregistered() {
    /// Gives each try one poll, as a timeout of zero does.
    struct Impatient;
    impl ListenerInvoker for Impatient {
        fn invoke_async<'f>(&self, call: AsyncInvocation<'_, 'f>) -> HandlerFuture<'f> {
            let mut call = call.repeatable();
            Box::pin(async move {
                for _ in 0..10 {
                    _ = poll_once(&mut Box::pin(call.proceed()));
                    yield_now().await;
                }
                Ok(())
            })
        }
    }
    for is_awaited in [false, true] {
        let (Rig { manager, log, .. }, executor) = Manual::rig(|it| it.invoker(Impatient));
        let logs = log.clone();
        let handler = move |_: Ping| {
            logs.push("call");
            std::future::pending::<()>()
        };
        let registration = manager.on_async(handler).unwrap();
        let mut dispatch = Polled::new(async {
            if is_awaited { manager.dispatch_async(Ping).await } else { manager.dispatch(Ping) }
        });
        let has_ended = dispatch.step().is_ready();
        registration.unregister();
        assert!(has_ended || dispatch.run().is_some());
        executor.finish();
        assert_eq!(log.take(), ["call"]);
    }
}
