use std::fmt::Display;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::prelude::*;

/// Declares a listener with one handler of `Number`, which logs the given text.
macro_rules! asking {
    (($($parameters:tt)*) => $($text:tt)*) => {{
        struct Asking;
        #[listener]
        impl Asking {
            #[register]
            fn on(_: &Number, log: &Log, $($parameters)*) {
                log.push(format!($($text)*));
            }
        }
        Asking
    }};
}

fn logs<L: Listener>(
    settings: impl FnOnce(EventManagerBuilder) -> EventManagerBuilder,
    listener: L,
) -> Vec<String> {
    let Rig { manager, log, .. } = rig_with(settings);
    manager.register(listener).unwrap();
    _ = [1, 2].map(|n| manager.dispatch(Number(n)));
    log.take()
}

#[test]
fn parameters_match_by_name_and_type() {
    let listener = asking!(
        (port: &u16, #[inject(name = "port")] text: &String, _retries: u16, r#type: char) => "{port} {text} {_retries} {}", r#type
    );
    let settings = |builder: EventManagerBuilder| {
        builder
            .provide("port", 80_u16)
            .provide("port", "http".to_owned())
            .provide("retries", 3_u16)
            .provide("type", 't')
    };
    assert_eq!(logs(settings, listener), ["80 http 3 t"; 2]);
}

#[test]
fn an_optional_parameter_is_none_without_a_provider() {
    let listener = asking!((here: Option<&u8>, missing: Option<&u8>) => "{here:?} {missing:?}");
    assert_eq!(logs(|builder| builder.provide("here", 1_u8), listener), ["Some(1) None"; 2]);
}

#[test]
fn a_shared_value_can_be_a_trait_object_and_a_literal_serves_a_str() {
    trait Db: Display + Send + Sync {}
    impl Db for u8 {}
    let listener = asking!(
        (db: &dyn Db, #[inject(name = "db")] arc: Arc<dyn Db>, motd: &str, #[inject(name = "motd")] kept: &'static str)
        => "{db} {arc} {motd} {kept}"
    );
    let db: Arc<dyn Db> = Arc::new(7);
    assert_eq!(
        logs(|builder| builder.provide_shared("db", db).provide("motd", "hi"), listener),
        ["7 7 hi hi"; 2]
    );
}

#[test]
fn a_provided_arc_serves_a_reference_to_its_contents() {
    let listener = asking!((port: &u16, #[inject(name = "port")] arc: &Arc<u16>) => "{port} {arc}");
    assert_eq!(logs(|builder| builder.provide("port", Arc::new(80_u16)), listener), ["80 80"; 2]);
}

#[test]
fn a_provider_with_a_function_runs_for_each_call_and_sees_it() {
    #[derive(Debug)]
    struct NotClone(#[expect(dead_code)] u32);
    let calls = AtomicU32::new(0);
    let settings = |builder: EventManagerBuilder| {
        builder
            .provide_with("call", move |_| NotClone(calls.fetch_add(1, Ordering::SeqCst)))
            .provide_with("seen", |context| format!("{} {:?}", context.handler(), context.event()))
    };
    let listener = asking!((call: NotClone, seen: &String) => "{call:?} {seen}");
    assert_eq!(
        logs(settings, listener),
        ["NotClone(0) Asking::on Number(1)", "NotClone(1) Asking::on Number(2)"]
    );
}

#[test]
fn a_missing_provider_is_explained() {
    let settings = |builder: EventManagerBuilder| {
        builder.provide("port", 1_u32).provide("prot", 1_u16).provide("far", 'x')
    };
    let error = rig_with(settings).manager.register(asking!((port: &u16) => "{port}")).unwrap_err();
    assert_mentions(
        &error,
        &["`Asking::on`", "`port: u16`", "Close: `port: u32`, `prot: u16`.", ".provide(\"port\""],
    );
    assert_eq!(format!("{error:?}"), format!("RegisterError({error})"));
}

#[test]
fn a_value_that_is_not_clone_cannot_be_taken_by_value() {
    let manager = rig_with(|builder| builder.provide("token", Drops::default().token())).manager;
    let error = manager.register(asking!((token: Token) => "{token:?}")).unwrap_err();
    assert_mentions(error, &["`token: kevent_tests::Token`", "not `Clone`", "by `&`"]);
}

#[test]
fn two_providers_of_one_name_and_type_are_refused() {
    let builder =
        DefaultEventManager::builder().provide("port", 1_u16).provide_with("port", |_| 2_u16);
    assert_mentions(builder.build().unwrap_err(), &["`port: u16`", "Remove one"]);
}

#[test]
fn the_logger_writes_through_log_with_the_handlers_name() {
    struct Chatty;
    #[listener]
    impl Chatty {
        #[register]
        fn on(number: &Number, logger: &Logger) {
            logger.info(format_args!("got {}", number.0));
            logger.warn("careful");
        }
    }

    let manager = DefaultEventManager::new();
    manager.register(Chatty).unwrap();
    assert_eq!(
        logged(|| _ = manager.dispatch(Number(7))),
        ["INFO Chatty::on: got 7", "WARN Chatty::on: careful"]
    );
}

struct AllBuiltIn;

#[listener]
impl AllBuiltIn {
    #[register(name = "all")]
    #[expect(clippy::too_many_arguments)]
    async fn on(
        _: &Number,
        log: &Log,
        manager: &dyn EventManager,
        logger: &Logger,
        scope: &TaskScope,
        is_waiting: bool,
        is_sticky: bool,
        config: &EventConfiguration,
        fresh: Option<&u32>,
    ) {
        yield_now().await;
        let (closed, spawned, name) =
            (manager.is_closed(), scope.spawn(async {}), config.get_name().unwrap());
        log.push(format!(
            "{closed} {} {spawned} {is_waiting} {is_sticky} {name} {fresh:?}",
            logger.name()
        ));
    }
}

#[test]
fn every_kind_of_parameter_works_in_async_handlers() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|builder| {
        builder.provide_with("fresh", |context| context.event().view::<Number>().unwrap().0)
    });
    manager.dispatch_with(Number(1), sticky());
    manager.register(AllBuiltIn).unwrap();
    manager.dispatch(Number(2));
    executor.finish();
    block_on(manager.dispatch_async(Number(3)));
    assert_eq!(
        log.take(),
        [
            "false all true false true all Some(1)",
            "false all true false false all Some(2)",
            "false all true true false all Some(3)",
        ]
    );
}

#[test]
fn each_built_in_can_be_switched_off() {
    use Injection::*;
    let names = ["manager", "logger", "scope", "is_waiting", "is_sticky", "config"];
    for (injection, name) in
        [Manager, Logger, Scope, IsWaiting, IsSticky, Config].into_iter().zip(names)
    {
        let error = rig_with(|builder| builder.disable(injection))
            .manager
            .register(AllBuiltIn)
            .unwrap_err();
        assert!(
            matches!(error, RegisterError::MissingProvider { parameter, .. } if parameter == name)
        );
    }
}

#[test]
fn a_provider_shadows_a_built_in() {
    let listener = asking!((logger: &Logger, is_sticky: bool) => "{} {is_sticky}", logger.name());
    let settings = |builder: EventManagerBuilder| {
        builder.provide("logger", Logger::new("mine")).provide("is_sticky", true)
    };
    assert_eq!(logs(settings, listener), ["mine true"; 2]);
}
