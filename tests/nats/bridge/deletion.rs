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
