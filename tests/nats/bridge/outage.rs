//! While the server is away, and afterwards.

use crate::node::*;

#[tokio::test]
#[ignore = "needs nats-server"]
async fn publishing_fails_and_is_bounded_while_local_handlers_go_on_and_then_it_recovers() {
    let mut server = Server::with_jetstream();
    let (mut shop, node) = (Node::of(&server).await, Node::of(&server).await);
    let (mut arrivals, _bridge) = (node.arrivals(), node.bridge(billing).await);
    let _shop = shop
        .bridge(|it| {
            it.publish::<Order>("order")
                .broadcast::<Note>("note")
                .timeout(4 * SHORT)
                .max_queue_bytes(50_000)
        })
        .await;
    let (tell, local) = unbounded_channel();
    shop.manager.on(move |order: &Order| tell.send(order.0)).unwrap();

    server.kill();
    assert_mentions(shop.error(Kind::Disconnected).await, "was lost");
    let accepted =
        (0..10_000).filter(|it| shop.manager.dispatch(Order(*it)).failures().is_empty()).count();
    assert!((1..200).contains(&accepted) && local.len() == 10_000);
    for _ in 0..accepted {
        assert_eq!(shop.error(Kind::Disconnected).await.subject(), Some("shop.order"));
    }
    let (order, note) = tokio::join!(
        shop.manager.dispatch_async(Order(0)),
        shop.manager.dispatch_async(Note("lost".into()))
    );
    for failure in [&order.failures()[0], &note.failures()[0]] {
        assert_mentions(failure, "no connection to the server within 2s");
    }

    server.start();
    shop.store(Order(1)).await;
    assert_eq!(orders(&mut arrivals, 1).await, [1]);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn what_was_dispatched_during_a_short_outage_leaves_in_order() {
    let mut server = Server::with_jetstream();
    let (mut shop, _bridge) = shop(&server).await;
    server.kill();
    shop.error(Kind::Disconnected).await;
    for number in 0..1000 {
        shop.manager.send(Order(number)).await.into_result().unwrap();
    }
    server.start();
    shop.store(Order(1000)).await;
    assert_eq!(shop.stored_orders("shop~order").await, Vec::from_iter(0..=1000));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn streams_and_groups_are_made_again_on_a_server_that_has_lost_them() {
    let mut server = Server::with_jetstream();
    let ((shop, _shop), node) = (shop(&server).await, Node::of(&server).await);
    let (mut arrivals, _bridge) = (node.arrivals(), node.bridge(billing).await);
    server.kill();
    server.forget_all();
    server.start();
    shop.store(Order(1)).await;
    assert_eq!(orders(&mut arrivals, 1).await, [1]);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_new_event_is_not_taken_for_one_of_a_lost_stream_that_is_still_being_handled() {
    let server = Server::with_jetstream();
    let ((shop, _shop), node) = (shop(&server).await, Node::of(&server).await);
    let mut arrivals = node.arrivals();
    node.manager.on_async(|_: Order| std::future::pending::<()>()).unwrap();
    let _bridge = node.bridge(billing).await;
    for number in 0..2 {
        shop.store(Order(number)).await;
        assert_eq!(orders(&mut arrivals, 1).await, [number]);
        shop.jetstream().delete_stream("shop~order").await.unwrap();
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_shutdown_without_a_server_ends_and_reports_what_did_not_leave() {
    let mut server = Server::with_jetstream();
    let mut node = Node::of(&server).await;
    let names = |it: NatsBridgeBuilder| billing(it).publish::<Note>("note").timeout(4 * SHORT);
    let bridge = node.bridge(names).await;
    server.kill();
    node.error(Kind::Disconnected).await;
    node.manager.dispatch(Note("lost".into()));
    soon(bridge.shutdown()).await;
    assert_eq!(node.error(Kind::Disconnected).await.subject(), Some("shop.note"));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn the_error_for_an_event_that_has_not_left_has_its_id_and_its_document() {
    let mut server = Server::with_jetstream();
    let mut node = Node::of(&server).await;
    let bridge = node.bridge(|it| it.publish::<Order>("order").timeout(2 * SHORT)).await;
    server.kill();
    node.error(Kind::Disconnected).await;
    node.manager.send(Order(1)).await;
    let timed_out = node.error(Kind::Disconnected).await;
    node.manager.send(Order(2)).await;
    bridge.shutdown_until(async {}).await.unwrap_err();
    assert_eq!(node.error(Kind::Dropped).await.event_id(), None);
    for (error, number) in [(timed_out, 1), (node.error(Kind::Dropped).await, 2)] {
        let document: Value = serde_json::from_str(error.document().unwrap()).unwrap();
        assert_eq!(
            (document["id"].as_str(), &document["data"]),
            (error.event_id(), &json!(number))
        );
        assert_mentions(&error, error.event_id().unwrap());
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_service_starts_while_the_server_is_down() {
    let mut server = Server::with_jetstream();
    server.kill();
    let mut shop = Node::with(&server, |it| it.retry_on_initial_connect()).await;
    let node = Node::with(&server, |it| it.retry_on_initial_connect()).await;
    let (mut arrivals, mut notes) = (node.arrivals(), node.arrivals::<Note>());
    let (_shop, bridge) = tokio::join!(
        shop.bridge(|it| it
            .publish::<Order>("order")
            .broadcast::<Note>("note")
            .timeout(60 * SHORT)),
        node.bridge(|it| billing(it).broadcast::<Note>("note")),
    );
    assert_mentions(shop.error(Kind::Disconnected).await, "sets itself up");
    assert!(!bridge.status().await.is_connected());
    (0..1_000).for_each(|number| _ = shop.manager.dispatch(Order(number)));

    server.start();
    assert_eq!(orders(&mut arrivals, 1_000).await, Vec::from_iter(0..1_000));
    shop.store(Note("hello".into())).await;
    next(&mut notes).await;
    assert_eq!(shop.errors(), [""; 0]);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_set_up_that_fails_once_the_server_has_come_is_reported() {
    let mut server = Server::with("");
    server.kill();
    for is_publisher in [true, false] {
        let mut node = Node::with(&server, |it| it.retry_on_initial_connect()).await;
        let names = |it: NatsBridgeBuilder| {
            if is_publisher { it.publish::<Order>("order") } else { billing(it) }
        };
        let bridge = node.bridge(|it| names(it).timeout(2 * SHORT)).await;
        server.start();
        assert_eq!(
            node.error(Kind::NoJetStream).await.subject().map(|it| it.ends_with("order")),
            Some(true)
        );
        server.kill();
        soon(bridge.shutdown()).await;
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_group_that_starts_at_the_newest_event_misses_none_from_after_an_offline_start() {
    let mut server = Server::with_jetstream();
    let (shop, _shop) = shop(&server).await;
    shop.store(Order(0)).await;
    server.kill();
    let node = Node::with(&server, |it| it.retry_on_initial_connect()).await;
    let (mut arrivals, _bridge) =
        (node.arrivals(), node.bridge(|it| billing(it).start_at_newest()).await);
    server.start();
    shop.store(Order(1)).await;
    assert_eq!(orders(&mut arrivals, 1).await, [1]);
}
