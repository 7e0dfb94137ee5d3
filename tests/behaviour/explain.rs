use crate::prelude::*;

const TIMEOUT: Key<u64> = Key::new("timeout", 0);
const FIRST_LINE: u32 = line!();

struct Shop;

#[listener]
impl Shop {
    #[register(priority = Priority::HIGH, once, before = "late")]
    fn check(_: &mut Parent) {}

    #[register(priority = -3, name = "late", set(TIMEOUT = 1))]
    async fn ship(_: &Child) {}
}

#[test]
fn explain_lists_the_handlers_in_order() {
    let manager = DefaultEventManager::new();
    manager.register(Shop).unwrap();
    let (_, closure) = (manager.on_with(named("two\nlines"), |_: &dyn Event| {}), line!());
    let (file, check, ship) = (file!(), FIRST_LINE + 7, FIRST_LINE + 10);
    let expected = format!(
        "Child reaches 3 handlers
  1. Shop::check  &mut Parent  HIGH    once, before = \"late\"  {file}:{check}
  2. two\\nlines   &dyn Event   NORMAL                         {file}:{closure}
  3. late         &Child       -3      async, set(timeout)    {file}:{ship}"
    );
    assert_eq!(manager.explain::<Child>().to_string(), expected);
}

#[test]
fn explain_says_why_an_event_goes_nowhere() {
    let manager = DefaultEventManager::new();
    assert!(manager.explain::<Ping>().is_dead());
    assert_eq!(
        manager.explain::<Ping>().to_string(),
        "Ping reaches no handler\nIt is dead, and nobody hears of it"
    );
    manager.on_with(named("mourner"), |_: &DeadEvent| {}).unwrap();
    assert_mentions(manager.explain::<Ping>(), &["DeadEvent reaches\n  1. mourner  &DeadEvent"]);
    manager.close();
    assert_eq!(manager.explain::<Ping>().to_string(), "Ping reaches nobody: the manager is closed");
}

#[test]
fn the_graph_has_events_views_and_handlers() {
    let manager = DefaultEventManager::new();
    manager.register(Shop).unwrap();
    manager.on_with(named("any").once(true), |_: &Ping| {}).unwrap();
    manager.on_with(named("audit"), |_: &dyn Cancellable| {}).unwrap();
    _ = (manager.dispatch(Ping), manager.dispatch(Request::default()));
    let expected = r##"flowchart LR
    t0(["Child"])
    t1(["Parent"])
    t2(["Ping"])
    t3(["Request"])
    t1 -->|"HIGH"| h0["Shop::check"]
    t0 -->|"#45;3"| h1["late"]
    t4{{"dyn Cancellable"}}
    t4 -->|"NORMAL"| h2["audit"]
    t0 -.-> t1
    t3 -.-> t4
"##;
    assert_eq!(manager.to_mermaid(), expected);
}

#[test]
fn names_stay_text_in_the_graph() {
    let cases = [
        ("a\"] --> evil[\"b", "a#34;#93;#32;#45;#45;#62;#32;evil#91;#34;b"),
        ("two\nlines", "two#10;lines"),
        ("<b>#1;</b>", "#60;b#62;#35;1#59;#60;#47;b#62;"),
        ("_em_ `code`", "#95;em#95;#32;#96;code#96;"),
        ("", "#32;"),
        ("set direction TB", "set#32;direction#32;TB"),
        ("Größe::on_tick", "Größe::on_tick"),
    ];
    for (name, text) in cases {
        let manager = DefaultEventManager::new();
        manager.on_with(named(name), |_: &Ping| {}).unwrap();
        assert_eq!(
            manager.to_mermaid().lines().last(),
            Some(&*format!("    t0 -->|\"NORMAL\"| h0[\"{text}\"]"))
        );
    }
}
