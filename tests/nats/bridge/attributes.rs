//! Ids, types and other attributes of documents, and CloudEvents' binary mode.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use tracing::span::{Attributes, Id, Record};

use crate::node::*;

tokio::task_local! {
    static TRACE: &'static str;
}

/// Knows whether a span called `arrival` is entered.
struct Spans;

static IS_INSIDE: AtomicBool = AtomicBool::new(false);

impl tracing::Subscriber for Spans {
    fn enabled(&self, metadata: &tracing::Metadata<'_>) -> bool {
        metadata.name() == "arrival"
    }
    fn new_span(&self, span: &Attributes<'_>) -> Id {
        assert_mentions(format!("{:?}", span.values()), "00-trace");
        Id::from_u64(1)
    }
    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn event(&self, _: &tracing::Event<'_>) {}
    fn enter(&self, _: &Id) {
        IS_INSIDE.store(true, SeqCst);
    }
    fn exit(&self, _: &Id) {
        IS_INSIDE.store(false, SeqCst);
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_trace_travels_from_the_dispatcher_to_a_span_around_the_handlers() {
    tracing::subscriber::set_global_default(Spans).unwrap();
    let server = Server::with_jetstream();
    let (shop, node) = (Node::of(&server).await, Node::of(&server).await);
    let traced = |it: NatsBridgeBuilder| {
        it.publish_with("order", |_: &Order, attributes| {
            _ = attributes.set("traceparent", TRACE.get())
        })
    };
    let (_shop, (tell, mut told)) = (shop.bridge(traced).await, unbounded_channel());
    let note = move |_: &Order, origin: &Origin| {
        tell.send((IS_INSIDE.load(SeqCst), origin.attribute("time").is_some()))
    };
    node.manager.on(note).unwrap();
    let span =
        |origin: &Origin| tracing::info_span!("arrival", parent = origin.attribute("traceparent"));
    let _bridge = node.bridge(|it| billing(it).span(span)).await;
    TRACE.scope("00-trace", shop.store(Order(1))).await;
    assert_eq!(next(&mut told).await, (true, true));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn events_with_the_same_id_are_stored_once_for_each_name() {
    let server = Server::with_jetstream();
    let node = Node::of(&server).await;
    node.api("STREAM.CREATE.ALL", json!({"name": "ALL", "subjects": ["shop.*"]})).await;
    let names = |it: NatsBridgeBuilder| {
        it.publish_with("order", |order: &Order, attributes| _ = attributes.set_id(order.0))
            .publish_with("note", |note: &Note, attributes| _ = attributes.set_id(&note.0))
    };
    let _bridge = node.bridge(names).await;
    for _ in 0..2 {
        node.store(Order(7)).await;
        for id in ["7", "7 ", "Nats-Expected-Stream: other"] {
            node.store(Note(id.into())).await;
        }
    }
    let id = |message: &StreamMessage| {
        serde_json::from_slice::<Value>(&message.payload).unwrap()["id"].take()
    };
    let ids = Vec::from_iter(node.stored("ALL").await.iter().map(id));
    assert_eq!(ids, ["7", "7", "7 ", "Nats-Expected-Stream: other"]);

    let forged = node.manager.dispatch(Note("1\r\nNats-Rollup: all".into()));
    assert_eq!(cause(&forged.failures()[0]).unwrap().kind(), Kind::Malformed);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_broadcast_with_its_own_id_reaches_the_others_and_does_not_come_back() {
    let server = Server::with("");
    let [first, second] = [Node::of(&server).await, Node::of(&server).await];
    let names = |it: NatsBridgeBuilder| {
        it.broadcast_with("order", |order: &Order, attributes| {
            _ = attributes.set_id(order.0).set("tenant", "acme")
        })
    };
    let (mut own, mut heard) = (first.arrivals(), second.arrivals::<Order>());
    let _bridges = (first.bridge(names).await, second.bridge(names).await);
    first.store(Order(1)).await;
    let (_, origin) = next(&mut heard).await;
    assert_eq!((origin.id(), origin.attribute("tenant")), ("1", Some("acme")));
    second.store(Order(2)).await;
    assert_eq!(orders(&mut own, 1).await, [2]);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_name_can_have_a_type_of_its_own() {
    let server = Server::with_jetstream();
    let (shop, node) = (Node::of(&server).await, Node::of(&server).await);
    let typed = |it: NatsBridgeBuilder| it.event_type("order", "com.example.order");
    assert_mentions(shop.try_bridge(typed).await.unwrap_err(), "a name that this bridge lacks");
    let _shop = shop.bridge(|it| typed(it).publish::<Order>("order")).await;
    let (mut arrivals, _bridge) =
        (node.arrivals::<Order>(), node.bridge(|it| billing(typed(it))).await);
    shop.store(Order(1)).await;
    assert_eq!(next(&mut arrivals).await.1.attribute("type"), Some("com.example.order"));
    shop.inject("shop.order", document("order", json!(2))).await;
    assert_eq!(orders(&mut arrivals, 1).await, [2]);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn binary_mode_and_a_byte_order_mark_are_read() {
    let server = Server::with_jetstream();
    let node = Node::of(&server).await;
    let mut arrivals = node.arrivals::<Order>();
    let _bridge = node.bridge(|it| billing(it).broadcast::<Order>("loud")).await;
    let binary = |name| {
        [
            ("ce-specversion", "1.0"),
            ("ce-id", "a%20b"),
            ("ce-source", "/go"),
            ("ce-type", name),
            ("ce-tenant", "acme"),
        ]
    };
    node.inject_with("shop.order", &binary("order"), "1").await;
    node.client
        .publish_with_headers("shop.loud", header_map(&binary("loud")), "1".into())
        .await
        .unwrap();
    for _ in 0..2 {
        let (order, origin) = next(&mut arrivals).await;
        assert_eq!(
            (order, origin.id(), origin.attribute("tenant")),
            (Order(1), "a b", Some("acme"))
        );
    }
    node.inject("shop.order", format!("\u{FEFF}{}", document("order", json!(2)))).await;
    assert_eq!(orders(&mut arrivals, 1).await, [2]);
}
