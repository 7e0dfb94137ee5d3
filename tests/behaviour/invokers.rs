use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::prelude::*;

const RETRIES: Key<usize> = Key::new("retries", 0);

struct Noting(&'static str, Log);

impl ListenerInvoker for Noting {
    fn invoke(&self, call: &mut Invocation<'_>) -> HandlerResult {
        self.1.push(format!("{} {} {:?}", self.0, call.name(), call.event()));
        let result = call.proceed();
        self.1.push(format!("/{} {:?}", self.0, call.event()));
        result
    }

    fn invoke_async<'f>(&self, call: AsyncInvocation<'_, 'f>) -> HandlerFuture<'f> {
        let (label, log) = (self.0, self.1.clone());
        log.push(format!("{label} {} {:?}", call.name(), call.event()));
        let future = call.proceed();
        Box::pin(async move { future.await.inspect(|()| log.push(format!("/{label}"))) })
    }
}

#[test]
fn invokers_nest_around_every_call() {
    let notes = Log::new();
    let (Rig { manager, .. }, executor) = Manual::rig(|builder| {
        builder.invoker(Noting("a", notes.clone())).invoker(Noting("b", notes.clone()))
    });
    manager.dispatch_with(Number(1), sticky());
    manager.on_with(named("sync"), |number: &mut Number| number.0 += 1).unwrap();
    manager.emitter().dispatch(Number(1));
    block_on(manager.dispatch_async(Number(1)));
    assert_eq!(
        notes.take(),
        ["a sync Number(1)", "b sync Number(1)", "/b Number(2)", "/a Number(2)"].repeat(3)
    );

    manager.on_async_with(named("async"), |_: Ping| yield_now()).unwrap();
    block_on(manager.dispatch_async(Ping));
    manager.dispatch(Ping);
    executor.finish();
    assert_eq!(notes.take(), ["a async Ping", "b async Ping", "/b", "/a"].repeat(2));
}

#[test]
fn an_invoker_can_act_on_keys_and_panics_stay_isolated() {
    struct Retrying;
    impl ListenerInvoker for Retrying {
        fn invoke(&self, call: &mut Invocation<'_>) -> HandlerResult {
            let retries = *call.config().get(&RETRIES);
            (0..retries).fold(call.proceed(), |result, _| result.or_else(|_| call.proceed()))
        }
    }

    let manager = rig_with(|builder| builder.invoker(Retrying).invoker(IsolatingInvoker)).manager;
    let third_time_lucky = |number: &mut Number| {
        number.0 += 1;
        if number.0 < 3 { Err("not yet") } else { Ok(()) }
    };
    manager.on_with(config().set(&RETRIES, 5), third_time_lucky).unwrap();
    manager.on(|_: &Number| quiet_panic("boom")).unwrap();
    manager.on_async(|_: Number| async {}).unwrap();
    let dispatched = manager.dispatch(Number(0));
    assert_eq!((dispatched.event().0, dispatched.delivered()), (3, 3));
    assert_eq!(kinds(dispatched.failures()), [FailureKind::Panic]);
}

#[test]
fn the_direct_invoker_lets_a_panic_unwind_and_the_manager_goes_on() {
    struct Panicking(u32);
    #[listener]
    impl Panicking {
        #[register(exclusive)]
        fn on(&mut self, _: &Ping, manager: &dyn EventManager) {
            self.0 += 1;
            manager.post(Number(0));
            quiet_panic("through");
        }
    }

    let Rig { manager, log, heard } =
        rig_with(|builder| builder.invoker(DirectInvoker).max_depth(1));
    let listener = manager.register(Panicking(0)).unwrap();
    manager.on(log.handler::<Number>("posted")).unwrap();
    manager.on(|_: &Parent| quiet_panic("through")).unwrap();
    let ways: [&dyn Fn(); 4] = [
        &|| _ = manager.dispatch(Ping),
        &|| _ = block_on(manager.dispatch_async(Ping)),
        &|| _ = manager.dispatch(Parent(0)),
        &|| _ = manager.dispatch(Ping),
    ];
    for way in ways {
        assert_eq!(
            catch_unwind(AssertUnwindSafe(way)).unwrap_err().downcast_ref(),
            Some(&"through")
        );
    }
    assert_eq!((listener.with(|listener| listener.0), log.take().len()), (Some(3), 0));
    let lost = heard.take();
    assert_eq!(lost.len(), 3);
    assert_mentions(&lost[1], &["Number", "was posted"]);
}

#[test]
fn in_the_background_even_the_direct_invoker_reports_a_panic() {
    let (Rig { manager, heard, .. }, executor) =
        Manual::rig(|builder| builder.invoker(DirectInvoker));
    let late = |_: Ping| async {
        yield_now().await;
        quiet_panic("late")
    };
    manager.on_async(late).unwrap();
    manager.dispatch(Ping);
    executor.finish();
    assert_eq!(heard.kinds(), [FailureKind::Panic]);
}
