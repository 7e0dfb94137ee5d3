//! Three servers that keep three copies, and some of which fail.

use std::time::Duration;

use futures::future::join_all;

use crate::node::*;

/// A cluster refuses until it has a leader.
async fn attach(node: &Node, names: impl Fn(NatsBridgeBuilder) -> NatsBridgeBuilder) -> NatsBridge {
    loop {
        if let Ok(bridge) = node.try_bridge(|it| names(it).replicas(3)).await {
            return bridge;
        }
    }
}

/// The servers, with the leader of the stream of orders first. The stream holds `Order(0)`.
async fn cluster() -> [Server; 3] {
    let mut servers = Server::cluster();
    let node = Node::of(&servers[0]).await;
    let _bridge = soon(attach(&node, |it| it.publish::<Order>("order").timeout(4 * SHORT))).await;
    node.store(Order(0)).await;
    let leader = node.stream_info("shop~order").await["cluster"]["leader"].take();
    servers.swap(0, leader.as_str().unwrap().parse().unwrap());
    servers
}

/// Publishes the orders from 1 to 20 at once.
async fn publish_twenty(node: &Node) -> Vec<Failure> {
    let all = join_all((1..=20).map(|number| node.manager.dispatch_async(Order(number)))).await;
    all.iter().flat_map(|dispatched| dispatched.failures().to_vec()).collect()
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_leader_without_followers_confirms_nothing() {
    let [leader, mut second, mut third] = cluster().await;
    let node = Node::of(&leader).await;
    let _bridge = attach(&node, |it| it.publish::<Order>("order").timeout(8 * SHORT)).await;
    second.kill();
    third.kill();
    let kinds =
        Vec::from_iter(publish_twenty(&node).await.iter().map(|it| cause(it).unwrap().kind()));
    assert_eq!(kinds, [Kind::TimedOut; 20]);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_leader_that_pauses_stores_each_event_once() {
    let [leader, follower, _third] = cluster().await;
    let node = Node::of(&follower).await;
    let _bridge =
        attach(&node, |it| it.publish::<Order>("order").timeout(Duration::from_secs(30))).await;
    let wire = node.tap("shop.order").await;
    leader.freeze();
    let thaw_after_the_repeats = async {
        soon(wire.take(40).count()).await;
        leader.thaw();
    };
    let (failures, ()) = tokio::join!(publish_twenty(&node), thaw_after_the_repeats);
    assert!(failures.is_empty(), "{failures:?}");
    assert_eq!(node.stored_orders("shop~order").await, Vec::from_iter(0..=20));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_node_leaves_a_frozen_server_and_names_the_silence() {
    let [frozen, _second, _third] = cluster().await;
    let (mut shop, mut node) = (Node::of(&frozen).await, Node::of(&frozen).await);
    let mut arrivals = node.arrivals();
    let _bridge = attach(&node, billing).await;
    let _shop = attach(&shop, |it| it.publish::<Order>("order").timeout(4 * SHORT)).await;
    assert_eq!(orders(&mut arrivals, 1).await, [0]);
    node.caught_up().await;

    frozen.freeze();
    soon(async { while !shop.manager.dispatch_async(Order(1)).await.failures().is_empty() {} })
        .await;
    while orders(&mut arrivals, 1).await != [1] {}
    for errors in [shop.errors(), node.errors()] {
        assert_mentions(&errors[0], "silent");
        assert!(!errors.concat().contains("permission"), "{errors:?}");
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_replicated_stream_makes_room_as_its_group_keeps_up() {
    let servers = Server::cluster();
    let (shop, node) = (Node::of(&servers[0]).await, Node::of(&servers[1]).await);
    let small = |it: NatsBridgeBuilder| it.max_stream_bytes(200_000).timeout(8 * SHORT);
    let _shop = soon(attach(&shop, |it| small(it).publish::<Order>("order"))).await;
    let (mut arrivals, _bridge) = (node.arrivals(), attach(&node, |it| billing(small(it))).await);
    for number in 0..2_000 {
        shop.store(Order(number)).await;
        assert_eq!(orders(&mut arrivals, 1).await, [number]);
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn an_event_that_a_full_stream_has_refused_is_stored_once_there_is_room() {
    let servers = Server::cluster();
    let (shop, node) = (Node::of(&servers[0]).await, Node::of(&servers[1]).await);
    let small = |it: NatsBridgeBuilder| it.max_stream_bytes(20_000);
    soon(attach(&node, |it| billing(small(it)).timeout(4 * SHORT))).await.shutdown().await;
    let _shop = attach(&shop, |it| it.publish::<Order>("order").timeout(60 * SHORT)).await;
    let wire = shop.tap("shop.order").await;
    let publish = join_all((0..100).map(|number| shop.store(Order(number))));
    let consume_after_the_refusals = async {
        soon(wire.take(101).count()).await;
        (node.arrivals(), attach(&node, billing).await)
    };
    let (_, (mut arrivals, _bridge)) = tokio::join!(publish, consume_after_the_refusals);
    let mut all = orders(&mut arrivals, 100).await;
    all.sort();
    assert_eq!(all, Vec::from_iter(0..100));
    assert_eq!(shop.stream_info("shop~order").await["state"]["last_seq"], 100);
}
