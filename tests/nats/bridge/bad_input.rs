//! Payloads and events that cannot cross. Each gives an error, and stops nothing else.

use std::collections::HashMap;

use crate::node::*;

fn bad_payloads() -> [(Vec<u8>, &'static str); 5] {
    let deep = document("order", json!(0)).replace(":0", &format!(":{}", "[".repeat(100_000)));
    [
        (b"\xff\x00 rubbish".into(), "no CloudEvents document"),
        (deep.into(), "nested deeper than 100 levels"),
        (document("order", json!("x".repeat(1 << 20))).into(), "`.max_payload(..)` is 1048576"),
        (document("refund", json!(1)).into(), r#"must be "order", and is "refund""#),
        (document("order", json!("seven")).into(), "does not fit"),
    ]
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_bad_broadcast_is_reported() {
    let server = Server::with("max_payload: 2MB");
    let mut node = Node::of(&server).await;
    let (mut arrivals, _bridge) =
        (node.arrivals(), node.bridge(|it| it.broadcast::<Order>("order")).await);
    for (payload, fault) in bad_payloads() {
        node.client.publish("shop.order", payload.into()).await.unwrap();
        assert_mentions(next(&mut node.failures).await, fault);
    }
    node.client.publish("shop.order", document("order", json!(7)).into()).await.unwrap();
    assert_eq!(orders(&mut arrivals, 1).await, [7]);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_bad_stored_payload_becomes_a_dead_letter_at_once() {
    let server = Server::with(&format!("{JETSTREAM}\nmax_payload: 2MB"));
    let mut node = Node::of(&server).await;
    let (mut arrivals, _bridge) = (node.arrivals(), node.bridge(billing).await);
    for (payload, fault) in bad_payloads() {
        node.inject("shop.order", payload.clone()).await;
        assert_mentions(node.error(Kind::DeadLettered).await, fault);
        let letter = node.stored("shop~dead-letter").await.pop().unwrap();
        assert!(letter.payload == payload && header(&letter.headers, "Kevent-Attempts") == "1");
    }
    node.inject("shop.order", document("order", json!(7))).await;
    assert_eq!(orders(&mut arrivals, 1).await, [7]);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_dead_letter_is_cut_to_what_the_server_takes() {
    let server = Server::with(&format!("{JETSTREAM}\nmax_payload: 20000"));
    let mut node = Node::of(&server).await;
    let _bridge = node.bridge(billing).await;
    for (length, note) in [(20_000, "20000"), (19_600, "")] {
        node.inject("shop.order", vec![b'x'; length]).await;
        node.error(Kind::DeadLettered).await;
        let letter = node.stored("shop~dead-letter").await.pop().unwrap();
        assert_eq!(header(&letter.headers, "Kevent-Truncated-From"), note);
        assert!(letter.payload.len() >= 19_600);
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_panic_while_an_event_is_read_stops_nothing() {
    #[derive(Clone, Debug, Deserialize, Event)]
    #[serde(from = "u32")]
    struct Share(u32);
    impl From<u32> for Share {
        fn from(parts: u32) -> Self {
            Self(100 / parts)
        }
    }
    let server = Server::with_jetstream();
    let mut node = Node::of(&server).await;
    let (mut arrivals, _bridge) =
        (node.arrivals::<Share>(), node.bridge(|it| it.consume::<Share>("share", "all")).await);
    node.inject("shop.share", document("share", json!(0))).await;
    assert_mentions(node.error(Kind::DeadLettered).await, "divide by zero");
    node.inject("shop.share", document("share", json!(4))).await;
    assert_eq!(next(&mut arrivals).await.0.0, 25);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn an_event_that_cannot_leave_fails_its_dispatch() {
    #[derive(Debug, Event, Serialize)]
    struct Board(HashMap<(u8, u8), char>);

    let server = Server::with(&format!("{JETSTREAM}\nmax_payload: 20000"));
    let node = Node::of(&server).await;
    let _bridge = node.bridge(|it| it.publish::<Board>("board").publish::<Note>("note")).await;
    let unfit = node.manager.dispatch(Board([((0, 0), 'x')].into()));
    assert_mentions(&unfit.failures()[0], "cannot be serialised: key must be a string");
    for (length, limit) in [(1 << 20, "`.max_payload(..)`"), (20_000, "the server's `max_payload`")]
    {
        assert_mentions(
            &node.manager.dispatch_async(Note("x".repeat(length))).await.failures()[0],
            limit,
        );
    }
    node.store(Board([].into())).await;
    node.store(Note("short".into())).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_float_that_json_cannot_hold_fails_its_dispatch() {
    #[derive(Debug, Event, Serialize)]
    struct Price(f64, Option<f64>);

    let server = Server::with_jetstream();
    let node = Node::of(&server).await;
    let _bridge = node.bridge(|it| it.publish::<Price>("price")).await;
    for (price, float) in
        [(Price(f64::NAN, None), "float NaN"), (Price(1.0, Some(f64::INFINITY)), "float inf")]
    {
        assert_mentions(&node.manager.dispatch_async(price).await.failures()[0], float);
    }
    node.store(Price(1.0, None)).await;
    assert_eq!(node.stored("shop~price").await.len(), 1);
}
