use std::sync::atomic::{AtomicUsize, Ordering};

use crate::prelude::*;

const LIMIT: Key<u64> = Key::new("limit", 1000);

/// For each option: registers a handler with it in each of the four ways, and runs the check.
macro_rules! alike {
    ($($test:ident: $view:ty, [$($option:tt)*], $config:expr, |$rig:ident, $register:ident| $check:block)*) => {$(
        #[test]
        fn $test() {
            struct Method;
            #[listener]
            impl Method {
                #[register($($option)*)]
                fn on(_: &$view, log: &Log) { log.push("it") }
            }
            struct Block;
            #[listener($($option)*)]
            impl Block {
                #[register]
                fn on(_: &$view, log: &Log) { log.push("it") }
            }
            struct Bare;
            #[listener]
            impl Bare {
                #[register]
                fn on(_: &$view, log: &Log) { log.push("it") }
            }

            let ways: [fn(&Rig); 4] = [
                |rig| drop(rig.manager.register(Method).unwrap()),
                |rig| drop(rig.manager.register(Block).unwrap()),
                |rig| drop(rig.manager.register_with(Bare, $config).unwrap()),
                |rig| drop(rig.manager.on_with($config, rig.log.handler::<$view>("it")).unwrap()),
            ];
            for way in ways {
                let $rig = rig();
                let $register = || way(&$rig);
                $check
            }
        }
    )*};
}

fn is_even(number: &Number) -> bool {
    number.0.is_multiple_of(2)
}

/// Registers the handler and one called "other", and returns the order in which they run.
fn order_beside_another(rig: &Rig, register: impl Fn(), other_comes_first: bool) -> Vec<String> {
    let other =
        || drop(rig.manager.on_with(named("other"), rig.log.handler::<Ping>("other")).unwrap());
    _ = if other_comes_first { (other(), register()) } else { (register(), other()) };
    rig.manager.dispatch(Ping);
    rig.log.take()
}

alike! {
    priority_acts_alike: Ping, [priority = Priority::HIGH], at(500), |rig, register| {
        assert_eq!(order_beside_another(&rig, register, true), ["it", "other"]);
    }
    before_acts_alike: Ping, [before = "other"], config().before("other"), |rig, register| {
        assert_eq!(order_beside_another(&rig, register, true), ["it", "other"]);
    }
    after_acts_alike: Ping, [after = ["nobody", "other"]], config().after("nobody").after("other"), |rig, register| {
        assert_eq!(order_beside_another(&rig, register, false), ["other", "it"]);
    }
    name_acts_alike: Ping, [name = "label"], named("label"), |rig, register| {
        register();
        assert_eq!(rig.manager.explain::<Ping>().handlers()[0].name(), "label");
    }
    keys_act_alike: Ping, [set(LIMIT = 5)], config().set(&LIMIT, 5), |rig, register| {
        register();
        assert_eq!(rig.manager.explain::<Ping>().handlers()[0].config().get(&LIMIT), &5);
    }
    disallow_subtypes_acts_alike: Parent, [disallow_subtypes], config().disallow_subtypes(true), |rig, register| {
        register();
        assert!(rig.manager.dispatch(Child(Parent(0))).is_dead());
        assert_eq!(rig.manager.dispatch(Parent(0)).delivered(), 1);
    }
    silent_acts_alike: Ping, [silent = true], config().silent(true), |rig, register| {
        register();
        assert!(rig.manager.dispatch(Ping).is_dead());
        assert_eq!(rig.log.take(), ["it"]);
    }
    ignore_sticky_events_acts_alike: Ping, [ignore_sticky_events], config().ignore_sticky_events(true), |rig, register| {
        rig.manager.dispatch_with(Ping, sticky());
        register();
        assert_eq!(rig.log.take(), [""; 0]);
        assert_eq!(rig.manager.dispatch_with(Ping, sticky()).delivered(), 1);
    }
    ignore_cancelled_acts_alike: Request, [ignore_cancelled], config().ignore_cancelled(true), |rig, register| {
        register();
        let passed_over = rig.manager.dispatch(Request { cancelled: true });
        assert_eq!((passed_over.delivered(), passed_over.is_dead()), (0, false));
        assert_eq!(rig.manager.dispatch(Request::default()).delivered(), 1);
    }
    filter_and_once_act_alike: Number, [filter = is_even, once], config().filter(is_even).once(true), |rig, register| {
        register();
        let outcomes = [1, 2, 4].map(|n| rig.manager.dispatch(Number(n))).map(|d| (d.delivered(), d.is_dead()));
        assert_eq!(outcomes, [(0, false), (1, false), (0, true)]);
    }
}

struct Table;

#[listener(priority = 7, silent, set(LIMIT = 1))]
impl Table {
    #[register]
    fn defaults(&self, _: &Ping) {}

    #[register(priority = Priority::LOW, silent = false, name = "own", set(LIMIT = 2))]
    pub fn own(&self, _: &mut Number, _log: &Log, _extra: Option<&u8>) {}

    fn ordinary(&self) -> u8 {
        3
    }
}

#[test]
fn the_table_can_be_read_without_an_instance() {
    let [defaults, own] = Table::HANDLERS else { panic!("expected two entries") };
    assert_eq!(
        (defaults.name(), defaults.priority()),
        ("Table::defaults".into(), Priority::new(7))
    );
    assert_eq!(
        (own.name(), own.method(), own.priority()),
        ("own".into(), Some("own"), Priority::LOW)
    );
    assert_eq!((own.view().name(), own.is_mutating()), ("kevent_tests::Number", true));
    let parameters: Vec<_> =
        own.parameters().iter().map(|p| (p.name(), p.type_name(), p.is_optional())).collect();
    assert_eq!(parameters, [("log", "kevent_tests::Log", false), ("extra", "u8", true)]);
    assert_eq!(Table.ordinary(), 3);
}

#[test]
fn a_methods_own_option_wins_over_the_blocks() {
    let read =
        |entry: &kevent_api::HandlerInfo| (entry.config().is_silent(), *entry.config().get(&LIMIT));
    assert_eq!(Table::HANDLERS.iter().map(read).collect::<Vec<_>>(), [(true, 1), (false, 2)]);
}

#[test]
fn several_sets_in_one_attribute_add_up() {
    const TRIES: Key<u8> = Key::new("tries", 0);
    const IS_AUDITED: Key<bool> = Key::new("is_audited", false);
    struct Keyed;

    #[listener(set(LIMIT = 1), set(IS_AUDITED = true))]
    impl Keyed {
        #[register(set(LIMIT = 2), silent, set(TRIES = 3))]
        fn on(_: &Ping) {}
    }

    let config = Keyed::HANDLERS[0].config();
    assert_eq!((*config.get(&LIMIT), *config.get(&TRIES), *config.get(&IS_AUDITED)), (2, 3, true));
}

#[test]
fn a_priority_parses_from_what_it_prints() {
    let names = ["HIGHEST", "HIGH", "NORMAL", "LOW", "LOWEST", "MONITOR", "-7", "2147483647"];
    for (name, value) in names.into_iter().zip([1000, 500, 0, -500, -1000, i32::MIN, -7, i32::MAX])
    {
        let priority = Priority::new(value);
        assert_eq!(priority.to_string(), name);
        for text in [name.to_owned(), name.to_lowercase(), value.to_string()] {
            assert_eq!(text.parse(), Ok(priority));
        }
    }
    for text in ["", "urgent", "2147483648"] {
        let advice = "Write `HIGHEST`, `HIGH`, `NORMAL`, `LOW`, `LOWEST`, `MONITOR`, or an `i32`";
        let error = text.parse::<Priority>().unwrap_err();
        assert_eq!(error.to_string(), format!("`{text}` is not a priority. {advice}"));
    }
}

#[test]
fn register_with_overrides_only_what_it_sets() {
    let manager = rig().manager;
    manager.register_with(Table, config().silent(false).set(&LIMIT, 9)).unwrap();
    let plan = manager.explain::<Ping>();
    let config = plan.handlers()[0].config();
    assert_eq!(
        (config.get_priority().value(), config.is_silent(), *config.get(&LIMIT)),
        (7, false, 9)
    );
}

#[test]
fn one_type_registered_twice_runs_each_instance_at_its_own_priority() {
    struct Instance(&'static str);
    #[listener]
    impl Instance {
        #[register(priority = 5)]
        fn on(&self, _: &Ping, log: &Log) {
            log.push(self.0);
        }
    }

    let Rig { manager, log, .. } = rig();
    manager.register_with(Instance("one"), at(1)).unwrap();
    manager.register_with(Instance("nine"), at(9)).unwrap();
    manager.dispatch(Ping);
    assert_eq!(log.take(), ["nine", "one"]);
}

#[test]
fn configuration_is_built_once_and_runs_no_handler() {
    static BUILT: AtomicUsize = AtomicUsize::new(0);
    struct Computed;
    #[listener]
    impl Computed {
        #[register(priority = BUILT.fetch_add(1, Ordering::SeqCst) as i32)]
        fn on(_: &Ping, log: &Log) {
            log.push("ran");
        }
    }

    let Rig { manager, log, .. } = rig();
    manager.register(Computed).unwrap();
    manager.register(Computed).unwrap();
    assert_eq!((BUILT.load(Ordering::SeqCst), log.take().len()), (1, 0));
}

#[test]
fn named_priorities_have_their_values() {
    use Priority as P;
    let named = [P::HIGHEST, P::HIGH, P::NORMAL, P::LOW, P::LOWEST, P::MONITOR];
    assert_eq!(named.map(P::value), [1000, 500, 0, -500, -1000, i32::MIN]);
}

#[test]
fn a_closure_is_named_by_where_it_was_registered() {
    let manager = DefaultEventManager::new();
    let (_, line) = (manager.on(|_: &Ping| {}), line!());
    assert_eq!(manager.explain::<Ping>().handlers()[0].name(), format!("{}:{line}", file!()));
}

#[test]
fn keys_differ_by_name_and_by_type() {
    const TEXT: Key<&str> = Key::new("limit", "none");
    const OTHER: Key<u64> = Key::new("other", 3);
    let config = config().set(&LIMIT, 5);
    assert_eq!((config.get(&LIMIT), config.get(&TEXT), config.get(&OTHER)), (&5, &"none", &3));
}

#[test]
fn a_limited_key_is_accepted_on_events_with_its_trait() {
    const UNDO: Key<bool, Only<dyn Cancellable>> = Key::new("undo", false);
    struct Undoing;
    #[listener]
    impl Undoing {
        #[register(set(UNDO = true))]
        fn on(_: &Request) {}
    }

    let manager = DefaultEventManager::new();
    manager.register(Undoing).unwrap();
    manager.on_with(config().set(&UNDO, true).set(&LIMIT, 1), |_: &Request| {}).unwrap();
    let plan = manager.explain::<Request>();
    assert_eq!(plan.handlers().iter().filter(|handler| *handler.config().get(&UNDO)).count(), 2);
}

#[test]
fn options_that_contradict_the_signature_are_refused_at_run_time() {
    let manager = rig().manager;
    let monitor = || config().priority(Priority::MONITOR);
    let errors = [
        manager.register_with(Table, monitor()).unwrap_err(),
        manager.on_with(monitor(), |_: &mut Ping| {}).unwrap_err(),
        manager.on_with(config().disallow_subtypes(true), |_: &dyn Event| {}).unwrap_err(),
        manager.on_with(config().filter(is_even), |_: &Ping| {}).unwrap_err(),
    ];
    assert_mentions(&errors[0], &["`own`", "MONITOR", "LOWEST"]);
    assert!(matches!(errors[1], RegisterError::MutatingMonitor { .. }));
    assert_mentions(&errors[2], &["would never run", "dyn kevent_api"]);
    assert_mentions(&errors[3], &["Ping", "Number", "filter"]);
    assert!(!manager.has_handlers::<Ping>());
}

struct Nesting(DefaultEventManager);

#[listener]
impl Nesting {
    #[register(exclusive)]
    fn on(&self, number: &Number, log: &Log) -> Result<(), String> {
        match number.0 {
            0 => log.push(format!("skipped {}", self.0.dispatch(Number(9)).skipped())),
            1 => return Err("error".into()),
            2 => quiet_panic("panic"),
            _ => log.push("ran"),
        }
        Ok(())
    }
}

#[test]
fn exclusive_is_shared_by_the_instances_of_a_type_and_released_after_failures() {
    let Rig { manager, log, .. } = rig();
    manager.register(Nesting(manager.clone())).unwrap();
    manager.register(Nesting(manager.clone())).unwrap();
    assert_eq!([1, 2].map(|n| manager.dispatch(Number(n)).failures().len()), [2, 2]);
    let dispatched = manager.dispatch(Number(0));
    assert_eq!((dispatched.delivered(), dispatched.skipped()), (2, 0));
    assert_eq!(log.take(), ["skipped 2", "skipped 2"]);
}

#[test]
fn exclusive_spans_managers_only_if_they_share_it() {
    let shared = SharedExclusiveExecution::new();
    for (second_shares, expected) in [(true, vec!["skipped 1"]), (false, vec!["skipped 0"])] {
        let first = rig_with(|builder| builder.shared_exclusive(shared.clone()));
        let second =
            rig_with(|b| if second_shares { b.shared_exclusive(shared.clone()) } else { b });
        first.manager.register(Nesting(second.manager.clone())).unwrap();
        second.manager.register(Nesting(first.manager.clone())).unwrap();
        first.manager.dispatch(Number(0));
        assert_eq!(first.log.take(), expected);
    }
}

#[test]
fn an_exclusive_closure_is_skipped_only_by_its_own_calls() {
    let manager = DefaultEventManager::new();
    let inside = Arc::new(Barrier::new(2));
    let stays = inside.clone();
    let exclusive = || config().exclusive(true);
    manager
        .on_with(exclusive(), move |n: &Number| (0..n.0).for_each(|_| _ = stays.wait()))
        .unwrap();
    manager.on_with(exclusive(), |_: &Number| {}).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| manager.dispatch(Number(2)));
        inside.wait();
        let dispatched = manager.dispatch(Number(0));
        inside.wait();
        assert_eq!(
            (dispatched.delivered(), dispatched.skipped(), dispatched.is_dead()),
            (1, 1, false)
        );
    });
}

#[test]
fn once_holds_under_nesting_and_removes_only_its_own_handler() {
    struct Greeter(#[expect(dead_code)] Token);
    #[listener]
    impl Greeter {
        #[register(once)]
        fn first(&self, _: &Ping, manager: &dyn EventManager, log: &Log) {
            log.push(format!("nested is dead: {}", manager.dispatch(Ping).is_dead()));
        }

        #[register(once)]
        fn second(&self, _: &Number) {}
    }

    let (Rig { manager, log, .. }, drops) = (rig(), Drops::default());
    let registration = manager.register(Greeter(drops.token())).unwrap();
    manager.dispatch(Ping);
    assert_eq!(log.take(), ["nested is dead: true"]);
    assert!(registration.is_registered() && manager.has_handlers::<Number>());
    manager.dispatch(Number(0));
    assert_eq!((registration.is_registered(), drops.count()), (false, 1));
}

#[test]
fn once_is_called_once_by_racing_threads() {
    let Rig { manager, log, .. } = rig();
    let both_have_the_route = Arc::new(Barrier::new(2));
    manager.on(move |_: &Ping| _ = both_have_the_route.wait()).unwrap();
    manager.on_with(config().once(true), log.handler::<Ping>("once")).unwrap();
    thread::scope(|scope| (0..2).for_each(|_| _ = scope.spawn(|| manager.dispatch(Ping))));
    assert_eq!(log.take(), ["once"]);
}
