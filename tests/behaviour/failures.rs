use std::error::Error;
use std::io;

use crate::prelude::*;

/// Three handlers, of which the first and the third fail. With a filter they are not batched.
fn three_handlers(batched: bool) -> Rig {
    let rig = rig();
    for (name, outcome) in [("first", 1), ("second", 0), ("third", 2)] {
        let log = rig.log.clone();
        let config = if batched { named(name) } else { named(name).filter(|_: &Ping| true) };
        let handler = move |_: &Ping| {
            log.push(name);
            match outcome {
                1 => Err(io::Error::other("disk full")),
                2 => quiet_panic("boom"),
                _ => Ok(()),
            }
        };
        rig.manager.on_with(config, handler).unwrap();
    }
    rig
}

#[test]
fn all_handlers_run_and_the_caller_sees_every_failure() {
    for batched in [true, false] {
        let Rig { manager, log, heard } = three_handlers(batched);
        for dispatched in [
            manager.dispatch(Ping),
            block_on(manager.dispatch_async(Ping)),
            manager.emitter().dispatch(Ping),
        ] {
            let [error, panic] = dispatched.failures() else {
                panic!("expected two: {dispatched:?}")
            };
            assert_eq!(
                (error.handler(), error.kind(), error.event_type()),
                ("first", FailureKind::Error, "kevent_tests::Ping")
            );
            assert!(error.source().unwrap().is::<io::Error>() && error.panic_message().is_none());
            assert_eq!(
                (panic.handler(), panic.kind(), panic.panic_message()),
                ("third", FailureKind::Panic, Some("boom"))
            );
            assert_eq!(dispatched.delivered(), 3);
        }
        assert_eq!(log.take(), ["first", "second", "third"].repeat(3));
        assert_eq!(heard.kinds(), [FailureKind::Error, FailureKind::Panic].repeat(3));
    }
}

#[test]
fn fail_fast_stops_at_the_first_failure() {
    for batched in [true, false] {
        let Rig { manager, log, .. } = three_handlers(batched);
        let config = DispatchConfig::new().fail_fast();
        let plain = manager.dispatch_with(Ping, config);
        manager.on_with(at(1), |_: &dyn Event| {}).unwrap();
        manager.on_async(|_: Ping| async { Err("must not run") }).unwrap();
        let waiting = block_on(manager.dispatch_async_with(Ping, config));
        assert_eq!([plain, waiting].map(|d| (d.delivered(), d.failures().len())), [(1, 1), (2, 1)]);
        assert_eq!(log.take(), ["first", "first"]);
    }
}

#[test]
fn a_failure_names_its_handler_in_a_later_batch() {
    let manager = three_handlers(true).manager;
    manager.on_with(at(1), |_: &dyn Event| {}).unwrap();
    manager.on_with(at(1), |_: &dyn Event| {}).unwrap();
    let dispatched = manager.dispatch(Ping);
    assert_eq!(
        dispatched.failures().iter().map(Failure::handler).collect::<Vec<_>>(),
        ["first", "third"]
    );
}

#[test]
fn into_result_gives_the_event_or_all_failures() {
    let manager = three_handlers(true).manager;
    assert_eq!(manager.dispatch(Number(1)).into_result().unwrap(), Number(1));
    let error = manager.dispatch(Ping).into_result().unwrap_err();
    assert_eq!(
        error.to_string(),
        "handler `first` failed on `kevent_tests::Ping`: disk full; \
         handler `third` panicked on `kevent_tests::Ping`: boom"
    );
    assert_eq!(format!("{error:?}"), format!("DispatchError({error})"));
    assert_eq!((error.failures().len(), error.into_event()), (2, Ping));
}

#[test]
fn handlers_can_return_any_boxable_error() {
    type Outcome = Result<(), String>;
    struct Failing;
    #[listener]
    impl Failing {
        #[register]
        fn alias(_: &Ping) -> Outcome {
            Err("string".into())
        }

        #[register]
        fn anyhow(_: &Ping) -> anyhow::Result<()> {
            anyhow::bail!("anyhow")
        }

        #[register]
        fn boxed(_: &Ping) -> Result<(), Box<dyn Error + Send + Sync>> {
            Err("boxed".into())
        }

        #[register]
        fn opaque(_: &Ping) -> Result<(), impl Error + Send + Sync + 'static + use<>> {
            Err(io::Error::other("opaque"))
        }
    }

    let manager = rig().manager;
    manager.register(Failing).unwrap();
    let dispatched = manager.dispatch(Ping);
    let texts: Vec<_> =
        dispatched.failures().iter().map(|f| f.source().unwrap().to_string()).collect();
    assert_eq!(texts, ["string", "anyhow", "boxed", "opaque"]);
}

#[test]
fn panics_of_any_payload_and_in_filters_and_providers_are_failures() {
    struct Provided;
    #[listener]
    impl Provided {
        #[register]
        fn on(_: &Ping, _value: u8) {}
    }

    let manager =
        rig_with(|builder| builder.provide_with("value", |_| -> u8 { quiet_panic("provider") }))
            .manager;
    manager.on(|_: &Ping| std::panic::resume_unwind(Box::new(String::from("owned")))).unwrap();
    manager.on(|_: &Ping| std::panic::resume_unwind(Box::new(7))).unwrap();
    manager.on_with(config().filter(|_: &Ping| quiet_panic("filter")), |_: &Ping| {}).unwrap();
    manager.register(Provided).unwrap();
    let dispatched = manager.dispatch(Ping);
    let texts: Vec<_> = dispatched.failures().iter().filter_map(Failure::panic_message).collect();
    assert_eq!(texts, ["owned", "a panic without a text", "filter", "provider"]);
}

#[test]
fn failures_are_logged_by_default() {
    let manager = DefaultEventManager::new();
    manager.on_with(named("saver"), |_: &Ping| Err("disk full")).unwrap();
    assert_mentions(
        logged(|| _ = manager.dispatch(Ping)).concat(),
        &["ERROR", "`saver`", "disk full"],
    );
}

#[test]
fn a_panic_in_the_exception_handler_is_logged_and_contained() {
    let manager =
        DefaultEventManager::builder().exception_handler(|_| quiet_panic("worse")).build().unwrap();
    manager.on(|_: &Ping| Err("bad")).unwrap();
    manager.on(|_: &Ping| {}).unwrap();
    let lines = logged(|| assert_eq!(manager.dispatch(Ping).delivered(), 2));
    assert_mentions(lines.concat(), &["exception handler panicked: worse", "bad"]);
}

#[test]
fn a_second_exception_handler_is_refused() {
    let bundle = |builder: EventManagerBuilder| builder.exception_handler(|_| {});
    assert!(DefaultEventManager::builder().with(bundle).build().is_ok());
    let error = DefaultEventManager::builder().with(bundle).with(bundle).build().unwrap_err();
    assert_eq!(error, BuildError::TwoExceptionHandlers);
    assert_mentions(format!("{error:?}"), &["one exception handler", "Keep one"]);
}

#[test]
fn a_permanent_failure_is_known_inside_other_errors_and_keeps_its_source() {
    use anyhow::Context;

    fn permanent() -> HandlerResult {
        Err(HandlerError::permanent(io::Error::other("expired")))
    }
    let manager = rig().manager;
    manager.on(|_: &Ping| permanent()).unwrap();
    manager.on(|_: &Ping| -> anyhow::Result<()> { Ok(permanent()?) }).unwrap();
    manager.on(|_: &Ping| permanent().context("charging")).unwrap();
    manager.on(|_: &Ping| Err(HandlerError::new("busy"))).unwrap();
    let dispatched = manager.dispatch(Ping);
    let failures = dispatched.failures();
    assert_eq!(
        Vec::from_iter(failures.iter().map(Failure::is_permanent)),
        [true, true, true, false]
    );
    assert!(failures[0].source().unwrap().is::<io::Error>());
    assert!(failures[0].to_string().ends_with(": expired"));
}
