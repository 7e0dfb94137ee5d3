//! Streams, consumers and limits that an operator has set up.

use crate::node::*;

/// Makes the consumer of `billing`, with these settings beside the usual ones. Returns its config.
async fn make_consumer(node: &Node, mut config: Value) -> Value {
    let usual = [("durable_name", "billing~shop~order"), ("ack_policy", "explicit")];
    usual.into_iter().for_each(|(key, value)| {
        _ = config.as_object_mut().unwrap().entry(key).or_insert(value.into())
    });
    let request = json!({"stream_name": "shop~order", "config": config});
    node.api("CONSUMER.DURABLE.CREATE.shop~order.billing~shop~order", request).await["config"]
        .take()
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn it_works_within_the_servers_limits() {
    let limits = r#"limits { max_ack_pending: 10000, duplicate_window: "60s" }"#;
    let server = Server::with(&JETSTREAM.replace('}', &format!(", {limits} }}")));
    let (shop, _shop) = shop(&server).await;
    // The second node finds the consumer.
    for number in 0..2 {
        let node = Node::of(&server).await;
        let (mut arrivals, bridge) = (node.arrivals(), node.bridge(billing).await);
        shop.store(Order(number)).await;
        assert_eq!(orders(&mut arrivals, 1).await, [number]);
        bridge.shutdown().await;
    }
    assert_eq!(shop.api(BILLING_INFO, json!({})).await["config"]["max_ack_pending"], 10_000);
    assert_eq!(
        shop.stream_info("shop~order").await["config"]["duplicate_window"],
        60_000_000_000_u64
    );
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn an_operators_consumer_is_used_and_keeps_its_settings() {
    let cases = [
        (json!({"deliver_policy": "new"}), 1),
        (
            json!({"description": "ask Ada", "max_ack_pending": 65_536, "filter_subject": "shop.order"}),
            0,
        ),
        (
            json!({"max_batch": 2, "max_expires": 100_000_000, "max_bytes": 10_000, "ack_wait": 5_000_000_000_u64}),
            0,
        ),
    ];
    for (config, first) in cases {
        let server = Server::with_jetstream();
        let ((shop, _shop), mut node) = (shop(&server).await, Node::of(&server).await);
        shop.store(Order(0)).await;
        let config = make_consumer(&shop, config).await;
        let (mut arrivals, _bridge) = (node.arrivals(), node.bridge(billing).await);
        for number in 1..10 {
            shop.store(Order(number)).await;
        }
        assert_eq!(orders(&mut arrivals, 10 - first as usize).await, Vec::from_iter(first..10));
        assert_eq!(shop.api(BILLING_INFO, json!({})).await["config"], config);
        assert_eq!(node.errors(), [""; 0]);
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_consumer_that_cannot_serve_is_refused_with_the_setting_in_the_way() {
    let cases = [
        ("deliver_subject", json!("push")),
        ("ack_policy", json!("all")),
        ("headers_only", json!(true)),
        ("max_deliver", json!(3)),
        ("max_ack_pending", json!(100)),
    ];
    let server = Server::with_jetstream();
    let (node, _shop) = shop(&server).await;
    for (setting, value) in cases {
        make_consumer(&node, json!({setting: value})).await;
        let error = node.try_bridge(|it| billing(it).max_in_flight(1)).await.unwrap_err();
        assert_mentions(error, &format!("its `{setting}` is {value}"));
        node.api("CONSUMER.DELETE.shop~order.billing~shop~order", json!({})).await;
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_stream_that_cannot_serve_a_publisher_is_named_with_the_setting_in_the_way() {
    let server = Server::with_jetstream();
    let node = Node::of(&server).await;
    let mut config = json!({"name": "OWN", "subjects": ["shop.order"], "no_ack": true});
    node.api("STREAM.CREATE.OWN", config.clone()).await;
    let bridge = node.bridge(|it| it.publish::<Order>("order").timeout(2 * SHORT)).await;
    assert_mentions(&node.manager.dispatch_async(Order(1)).await.failures()[0], "`no_ack`");
    bridge.shutdown().await;

    config["sealed"] = true.into();
    node.api("STREAM.UPDATE.OWN", config).await;
    assert_mentions(
        node.try_bridge(|it| it.publish::<Order>("order")).await.unwrap_err(),
        "`sealed`",
    );
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_new_group_can_start_at_the_newest_event_and_then_keeps_its_place() {
    let server = Server::with_jetstream();
    let ((shop, _shop), node) = (shop(&server).await, Node::of(&server).await);
    shop.store(Order(0)).await;
    let mut arrivals = node.arrivals();
    let bridge = node.bridge(|it| billing(it).start_at_newest()).await;
    shop.store(Order(1)).await;
    assert_eq!(orders(&mut arrivals, 1).await, [1]);
    bridge.shutdown().await;
    shop.store(Order(2)).await;
    let _bridge = node.bridge(|it| billing(it).start_at_newest().ack_wait(20 * SHORT)).await;
    assert_eq!(orders(&mut arrivals, 1).await, [2]);
    assert_eq!(shop.api(BILLING_INFO, json!({})).await["config"]["ack_wait"], 10_000_000_000_u64);
}
