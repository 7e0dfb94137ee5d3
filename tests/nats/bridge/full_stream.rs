//! A stream that reaches its size or its age.

use std::time::Duration;

use crate::node::*;

/// Its streams hold about 150 orders.
fn small(builder: NatsBridgeBuilder) -> NatsBridgeBuilder {
    builder.max_stream_bytes(50_000)
}

/// Publishes orders from 0 on until one fails. Returns how many were stored, and the failure.
async fn fill(shop: &Node) -> (u32, Failure) {
    for number in 0..10_000 {
        if let [failure] = shop.manager.dispatch_async(Order(number)).await.failures() {
            return (number, failure.clone());
        }
    }
    panic!("the stream never filled up");
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_service_whose_groups_keep_up_never_stops() {
    let server = Server::with_jetstream();
    let (mut shop, mut groups) = (Node::of(&server).await, Vec::new());
    for group in ["billing", "audit"] {
        let node = Node::of(&server).await;
        groups.push((
            node.arrivals(),
            node.bridge(|it| small(it).consume::<Order>("order", group)).await,
            node,
        ));
    }
    let bridge = shop.bridge(|it| small(it).publish::<Order>("order").timeout(20 * SHORT)).await;
    for number in 0..3_000 {
        shop.manager.send(Order(number)).await.into_result().unwrap();
    }
    bridge.shutdown().await;
    assert_eq!(shop.errors(), [""; 0]);
    for (arrivals, ..) in &mut groups {
        let mut all = orders(arrivals, 3_000).await;
        all.sort();
        assert_eq!(all, Vec::from_iter(0..3_000));
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn no_event_is_removed_that_a_group_has_yet_to_handle() {
    let server = Server::with_jetstream();
    let (shop, quick, absent) =
        (Node::of(&server).await, Node::of(&server).await, Node::of(&server).await);
    let audit = |it: NatsBridgeBuilder| small(it).consume::<Order>("order", "audit");
    absent.bridge(audit).await.shutdown().await;
    let (_arrivals, _quick) = (quick.arrivals::<Order>(), quick.bridge(billing).await);
    let _shop = shop.bridge(|it| it.publish::<Order>("order").timeout(4 * SHORT)).await;
    let (stored, failure) = fill(&shop).await;
    assert_eq!(cause(&failure).unwrap().kind(), Kind::Refused);
    assert_mentions(failure, "a group has yet to acknowledge");

    let (mut arrivals, _audit) = (absent.arrivals(), absent.bridge(audit).await);
    assert_eq!(orders(&mut arrivals, stored as usize).await, Vec::from_iter(0..stored));
    shop.store(Order(stored)).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_stream_without_a_group_keeps_all_for_the_first() {
    let server = Server::with_jetstream();
    let shop = Node::of(&server).await;
    let _shop = shop.bridge(|it| small(it).publish::<Order>("order").timeout(4 * SHORT)).await;
    let (stored, _) = fill(&shop).await;
    assert_eq!(shop.stored_orders("shop~order").await, Vec::from_iter(0..stored));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_stream_of_the_first_release_is_changed_only_on_request() {
    let server = Server::with_jetstream();
    let (shop, node) = (Node::of(&server).await, Node::of(&server).await);
    let config = json!({"name": "shop~order", "subjects": ["shop.order"], "max_bytes": 50_000, "discard": "new"});
    let config = shop.api("STREAM.CREATE.shop~order", config).await["config"].take();
    let (_arrivals, _bridge) = (node.arrivals::<Order>(), node.bridge(billing).await);
    let bridge = shop
        .bridge(|it| it.publish::<Order>("order").max_stream_age(Duration::from_secs(60)))
        .await;
    let (stored, failure) = fill(&shop).await;
    assert_mentions(failure, "`.update_streams()`");
    assert_eq!(shop.stream_info("shop~order").await["config"], config);
    bridge.shutdown().await;

    let shrink = shop
        .try_bridge(|it| it.publish::<Order>("order").update_streams().max_stream_bytes(1_000))
        .await;
    assert_mentions(shrink.unwrap_err(), "would lose events");
    let _shop = shop.bridge(|it| it.publish::<Order>("order").update_streams()).await;
    for number in stored..4 * stored {
        shop.store(Order(number)).await;
    }
    assert_eq!(shop.stream_info("shop~order").await["config"]["max_bytes"], 50_000);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn the_age_can_be_set_and_changed() {
    let server = Server::with_jetstream();
    let node = Node::of(&server).await;
    for seconds in [3_600, 30, 0] {
        let age = Duration::from_secs(seconds);
        let _bridge = node.bridge(|it| billing(it).max_stream_age(age).update_streams()).await;
        assert_eq!(
            node.stream_info("shop~order").await["config"]["max_age"],
            seconds * 1_000_000_000
        );
        assert_eq!(node.stream_info("shop~dead-letter").await["config"]["max_age"], 0);
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn making_room_under_load_loses_no_event_that_waits_or_is_being_retried() {
    let server = Server::with_jetstream();
    let (shop, mut nodes) = (Node::of(&server).await, Vec::new());
    let _shop = shop
        .bridge(|it| it.max_stream_bytes(100_000).publish::<Order>("order").timeout(60 * SHORT))
        .await;
    let (tell, mut handled) = unbounded_channel();
    for group in ["billing", "billing", "audit"] {
        let (node, tell) = (Node::of(&server).await, tell.clone());
        let handle = move |order: &Order, origin: &Origin| match (order.0 % 17, origin.attempt()) {
            (0, ..3) => Err("not yet"),
            _ => tell.send((group, order.0)).map_err(|_| "the test is over"),
        };
        node.manager.on(handle).unwrap();
        nodes.push((
            node.bridge(|it| it.consume::<Order>("order", group).max_in_flight(8)).await,
            node,
        ));
    }
    futures::stream::iter(0..4_000)
        .for_each_concurrent(100, |number| shop.store(Order(number)))
        .await;
    let mut all = std::collections::HashSet::new();
    while all.len() < 8_000 {
        all.insert(next(&mut handled).await);
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn the_shared_stream_of_dead_letters_only_grows() {
    let server = Server::with_jetstream();
    let node = Node::of(&server).await;
    for (asked, size) in [(50_000, 50_000), (10_000, 50_000), (90_000, 90_000)] {
        let _bridge = node.bridge(|it| billing(it).max_stream_bytes(asked).update_streams()).await;
        assert_eq!(node.stream_info("shop~dead-letter").await["config"]["max_bytes"], size);
    }
}

/// Enough goes at once for a purge, on a server where that is safe.
#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_large_stream_loses_its_older_half_before_it_is_full() {
    let server = Server::with_jetstream();
    let (shop, node) = (Node::of(&server).await, Node::of(&server).await);
    let _shop = shop.bridge(|it| it.publish::<Order>("order").max_stream_bytes(3_000_000)).await;
    let (mut arrivals, _bridge) = (node.arrivals(), node.bridge(billing).await);
    for first in (0..12_000).step_by(500) {
        (first..first + 500).for_each(|number| _ = shop.manager.dispatch(Order(number)));
        assert_eq!(orders(&mut arrivals, 500).await, Vec::from_iter(first..first + 500));
    }
    let state = shop.stream_info("shop~order").await["state"].take();
    assert!(
        state["first_seq"].as_u64() > Some(3_000) && state["messages"].as_u64() > Some(3_000),
        "{state}"
    );
}

/// At some sizes of the last event that fits, a server before 2.10.5 drops the first.
#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_full_stream_keeps_its_oldest_event_whatever_the_size_of_the_next() {
    let server = Server::with_jetstream();
    let node = Node::of(&server).await;
    let config =
        json!({"name": "OWN", "subjects": ["shop.note"], "max_bytes": 3_000, "discard": "new"});
    node.api("STREAM.CREATE.OWN", config).await;
    let _bridge = node.bridge(|it| it.publish::<Note>("note")).await;
    node.store(Note("first".into())).await;
    for length in (0..3_000).rev().step_by(10) {
        node.manager.dispatch_async(Note("x".repeat(length))).await;
    }
    let stored = node.stored("OWN").await;
    assert_eq!((stored.len(), data(&stored[0].payload)), (2, json!("first")));
}
