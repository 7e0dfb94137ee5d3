//! What a dead letter holds, and bringing it back.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use crate::node::*;

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_permanent_failure_makes_a_dead_letter_at_once() {
    let server = Server::with_jetstream();
    let ((shop, _shop), mut node) = (shop(&server).await, Node::of(&server).await);
    node.manager.on(|_: &Order| Err(HandlerError::permanent("no such card"))).unwrap();
    let _bridge = node.bridge(billing).await;
    shop.store(Order(1)).await;
    let error = node.error(Kind::DeadLettered).await;
    assert_mentions(&error, "in attempt 1");
    assert_mentions(error, "no such card");
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_dead_letter_keeps_the_headers_and_the_server_follows_none_of_them_again() {
    let server = Server::with_jetstream();
    let mut node = Node::of(&server).await;
    let _bridge = node.bridge(billing).await;
    let own = [("Tenant", "acme"), ("Nats-Msg-Id", "7"), ("Nats-Expected-Stream", "shop~order")];
    node.inject_with("shop.order", &own, &document("Nats-Expected-Stream: other", json!(1))).await;
    node.error(Kind::DeadLettered).await;
    let [letter] = node.stored("shop~dead-letter").await.try_into().unwrap();
    let kept = ["Tenant", "Kevent-Original-Msg-Id"].map(|name| header(&letter.headers, name));
    assert_eq!(kept, ["acme", "7"]);

    node.inject_with("shop.order", &[("Long", &"x".repeat(65_400))], "rubbish").await;
    node.error(Kind::DeadLettered).await;
    let letter = node.stored("shop~dead-letter").await.pop().unwrap();
    assert_eq!(
        (&*letter.payload, &*header(&letter.headers, "Kevent-Headers-Dropped")),
        (&b"rubbish"[..], "true")
    );
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_redrive_serves_one_group_and_removes_what_succeeds() {
    let server = Server::with_jetstream();
    let ((shop, _shop), mut node, mut audit) =
        (shop(&server).await, Node::of(&server).await, Node::of(&server).await);
    let (mended, mut arrivals) = (Arc::new(AtomicU32::new(0)), node.arrivals());
    let limit = mended.clone();
    node.manager
        .on(move |order: &Order| if order.0 < limit.load(SeqCst) { Ok(()) } else { Err("no") })
        .unwrap();
    let bridge = node.bridge(|it| billing(it).max_attempts(1).max_in_flight(1)).await;
    let other = audit.bridge(|it| it.consume::<Order>("order", "audit").max_attempts(1)).await;
    for number in 0..3 {
        shop.store(Order(number)).await;
    }
    let binary =
        [("ce-specversion", "1.0"), ("ce-id", "3"), ("ce-source", "/go"), ("ce-type", "order")];
    shop.inject_with("shop.order", &binary, "3").await;
    for _ in 0..4 {
        node.error(Kind::DeadLettered).await;
        audit.error(Kind::DeadLettered).await;
    }
    orders(&mut arrivals, 4).await;
    let audited = audit.arrivals::<Order>();

    for (limit, again, handled, failed) in
        [(2, vec![0, 1, 2, 3], 2, 2), (4, vec![2, 3], 2, 0), (4, vec![], 0, 0)]
    {
        mended.store(limit, SeqCst);
        let redriven = bridge.redrive("order", "billing").await.unwrap();
        assert_eq!((redriven.handled(), redriven.failed()), (handled, failed));
        assert_eq!(
            (arrivals.len(), orders(&mut arrivals, again.len()).await),
            (again.len(), again)
        );
        assert_eq!(bridge.status().await.names()[0].dead_letters(), Some(failed));
    }
    assert_eq!((other.status().await.names()[0].dead_letters(), audited.len()), (Some(4), 0));
    assert_mentions(
        bridge.redrive("order", "audit").await.unwrap_err(),
        r#"`.consume("order", "audit")`"#,
    );
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn with_one_in_flight_a_redrive_takes_turns_with_the_events_that_arrive() {
    let server = Server::with_jetstream();
    let ((shop, _shop), mut node) = (shop(&server).await, Node::of(&server).await);
    let bridge = node.bridge(|it| billing(it).max_in_flight(1).max_attempts(1)).await;
    for number in 0..20 {
        shop.store(Order(number)).await;
        node.error(Kind::DeadLettered).await;
    }
    let client = node.client.clone();
    let slow = move |_: Order| {
        let client = client.clone();
        async move { _ = client.request("nobody", "".into()).await }
    };
    node.manager.on_async_with(EventConfiguration::new().exclusive(true), slow).unwrap();
    (20..200).for_each(|number| _ = shop.manager.dispatch(Order(number)));
    let (first, second) = tokio::join!(biased; bridge.redrive("order", "billing"), bridge.redrive("order", "billing"));
    assert_eq!(first.unwrap().handled(), 20);
    assert_mentions(second.unwrap_err(), "already");
    shop.store(Order(200)).await;
    shop.caught_up().await;
    assert_eq!(node.errors(), [""; 0]);
}
