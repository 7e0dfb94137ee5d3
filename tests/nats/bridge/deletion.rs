//! An operator deletes a consumer or a stream under a running bridge.

use std::sync::Arc;

use tokio::sync::Semaphore;

use crate::node::*;

async fn delete_consumer(node: &Node) {
    node.api("CONSUMER.DELETE.shop~order.billing~shop~order", json!({})).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_deleted_consumer_is_reported_and_resumes_after_what_was_acknowledged() {
    let server = Server::with_jetstream();
    let ((shop, _shop), mut node) = (shop(&server).await, Node::of(&server).await);
    let (mut arrivals, _bridge) = (node.arrivals(), node.bridge(billing).await);
    for number in 0..500 {
        shop.store(Order(number)).await;
    }
    orders(&mut arrivals, 500).await;
    for number in 500..502 {
        shop.caught_up().await;
        delete_consumer(&shop).await;
        shop.store(Order(number)).await;
        assert_mentions(node.error(Kind::Deleted).await, &format!("goes on after event {number}"));
        assert_eq!(orders(&mut arrivals, 1).await, [number]);
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn an_unfinished_event_neither_gets_lost_nor_brings_the_later_ones_back() {
    let server = Server::with_jetstream();
    let ((shop, _shop), mut node) = (shop(&server).await, Node::of(&server).await);
    let (gate, mut arrivals) = (Arc::new(Semaphore::new(0)), node.arrivals());
    let shut = gate.clone();
    let fail_first_when_let_go = move |order: Order| {
        let gate = shut.clone();
        async move {
            if order.0 == 0 && !gate.is_closed() { gate.acquire().await.map(drop) } else { Ok(()) }
        }
    };
    node.manager.on_async(fail_first_when_let_go).unwrap();
    let _bridge = node.bridge(billing).await;
    for number in 0..50 {
        shop.store(Order(number)).await;
    }
    orders(&mut arrivals, 50).await;
    delete_consumer(&shop).await;
    node.error(Kind::Deleted).await;
    gate.close();
    shop.caught_up().await;
    shop.store(Order(50)).await;
    assert_eq!(orders(&mut arrivals, 2).await, [0, 50]);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_deleted_stream_is_reported_by_publishers_and_by_groups() {
    let server = Server::with_jetstream();
    let ((mut shop, _shop), mut node) = (shop(&server).await, Node::of(&server).await);
    // With a subscriber, the server does not say that nobody stores the subject.
    let _wire = shop.tap("shop.order").await;
    shop.api("STREAM.DELETE.shop~order", json!({})).await;
    shop.store(Order(0)).await;
    assert_mentions(shop.error(Kind::Deleted).await, "the stream `shop~order` was deleted");

    let (mut arrivals, _bridge) = (node.arrivals(), node.bridge(billing).await);
    assert_eq!(orders(&mut arrivals, 1).await, [0]);
    shop.api("STREAM.DELETE.shop~order", json!({})).await;
    assert_mentions(node.error(Kind::Deleted).await, "stream `shop~order`");
    shop.store(Order(1)).await;
    assert_eq!(orders(&mut arrivals, 1).await, [1]);
}

/// Its handler holds each order below 100 until the gate closes.
async fn busy_node(server: &Server) -> (Node, Arc<Semaphore>) {
    let (node, gate) = (Node::of(server).await, Arc::new(Semaphore::new(0)));
    let shut = gate.clone();
    let hold = move |order: Order| {
        let gate = shut.clone();
        async move {
            if order.0 < 100 {
                _ = gate.acquire().await;
            }
        }
    };
    node.manager.on_async(hold).unwrap();
    (node, gate)
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn the_end_of_an_event_of_a_deleted_stream_acknowledges_none_of_the_new_stream() {
    // With one in flight the node has no pull open, and must notice the deletion by itself.
    for in_flight in [1, 64] {
        let server = Server::with_jetstream();
        let ((shop, _shop), (mut node, gate)) = (shop(&server).await, busy_node(&server).await);
        let mut arrivals = node.arrivals();
        let fail_once = |order: &Order, origin: &Origin| {
            if (order.0, origin.attempt()) == (100, 1) { Err("not yet") } else { Ok(()) }
        };
        node.manager.on(fail_once).unwrap();
        let _bridge =
            node.bridge(|it| billing(it).max_in_flight(in_flight).retry_delay(SHORT)).await;
        shop.store(Order(0)).await;
        soon(async { while shop.api(BILLING_INFO, json!({})).await["num_ack_pending"] == 0 {} })
            .await;
        shop.api("STREAM.DELETE.shop~order", json!({})).await;
        node.error(Kind::Deleted).await;
        gate.close();
        assert_eq!(orders(&mut arrivals, 1).await, [0]);
        shop.store(Order(100)).await;
        shop.store(Order(101)).await;
        let mut later = orders(&mut arrivals, 3).await;
        later.sort();
        assert_eq!(later, [100, 100, 101]);
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn the_backlog_of_a_busy_group_is_kept_while_its_consumer_is_missing() {
    let server = Server::with_jetstream();
    let (shop, audit, (mut node, gate)) =
        (Node::of(&server).await, Node::of(&server).await, busy_node(&server).await);
    let _shop = shop
        .bridge(|it| it.publish::<Order>("order").max_stream_bytes(50_000).timeout(60 * SHORT))
        .await;
    let (_audited, _audit) =
        (audit.arrivals::<Order>(), audit.bridge(|it| it.consume::<Order>("order", "audit")).await);
    let (mut arrivals, _bridge) =
        (node.arrivals(), node.bridge(|it| billing(it).max_in_flight(1)).await);
    for number in 0..100 {
        shop.store(Order(number)).await;
    }
    delete_consumer(&shop).await;
    let publish = async {
        for number in 100..400 {
            shop.store(Order(number)).await;
        }
    };
    tokio::join!(publish, async {
        node.error(Kind::Deleted).await;
        gate.close();
    });
    assert_eq!(orders(&mut arrivals, 400).await, Vec::from_iter(0..400));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_deleted_stream_is_made_anew_with_the_name_and_the_settings_that_it_had() {
    let server = Server::with_jetstream();
    let node = Node::of(&server).await;
    let config = json!({"name": "ORDERS", "subjects": ["shop.order"], "max_bytes": 70_000});
    let config = node.api("STREAM.CREATE.ORDERS", config).await["config"].take();
    let _bridge = node.bridge(|it| it.publish::<Order>("order")).await;
    node.api("STREAM.DELETE.ORDERS", json!({})).await;
    node.store(Order(1)).await;
    assert_eq!(node.stream_info("ORDERS").await["config"], config);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_new_consumer_leaves_no_notes_of_the_old_one_behind() {
    let server = Server::with_jetstream();
    let ((shop, _shop), (node, gate)) = (shop(&server).await, busy_node(&server).await);
    let bridge = node.bridge(billing).await;
    shop.store(Order(0)).await;
    soon(async { while bridge.status().await.names()[0].in_flight() != Some(1) {} }).await;
    bridge.shutdown_until(async {}).await.unwrap_err();
    let notes = async || shop.stream_info("shop~dead-letter").await["state"]["messages"].take();
    soon(async { while notes().await != 1 {} }).await;
    delete_consumer(&shop).await;
    gate.close();
    let _bridge = node.bridge(billing).await;
    soon(async { while notes().await != 0 {} }).await;
}
