//! A bridge ends without losing what it has accepted.

use std::future::pending;
use std::sync::{Arc, Mutex};

use tokio::sync::Semaphore;

use crate::node::*;

#[tokio::test]
#[ignore = "needs nats-server"]
async fn all_that_was_dispatched_leaves_whichever_stops_first() {
    for is_manager_first in [false, true] {
        let server = Server::with_jetstream();
        let (node, other) = (Node::of(&server).await, Node::of(&server).await);
        let (mut heard, _other) =
            (other.arrivals(), other.bridge(|it| it.broadcast::<Order>("loud")).await);
        let bridge =
            node.bridge(|it| it.publish::<Order>("order").broadcast::<Order>("loud")).await;
        (0..2000)
            .for_each(|number| _ = node.manager.dispatch(Order(number)).into_result().unwrap());
        if is_manager_first {
            node.manager.shutdown().await;
        }
        bridge.shutdown().await;
        let stream = other.jetstream().get_stream("shop~order").await.unwrap();
        assert_eq!(stream.cached_info().state.messages, 2000);
        assert!(!node.manager.has_handlers::<Order>() && node.failures.is_empty());
        assert_eq!(orders(&mut heard, 2000).await, Vec::from_iter(0..2000));
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs nats-server"]
async fn handlers_under_way_finish_and_publish_and_the_next_node_gets_just_the_rest() {
    for is_manager_first in [false, true] {
        stop_under_load(is_manager_first).await;
    }
}

async fn stop_under_load(is_manager_first: bool) {
    struct Bill(Arc<Semaphore>);
    #[listener]
    impl Bill {
        #[register]
        async fn on(&self, order: &Order, manager: Arc<dyn EventManager>) {
            _ = self.0.acquire().await;
            manager.dispatch(Note(order.0.to_string()));
        }
    }
    let server = Server::with_jetstream();
    let ((shop, _shop), first, second) =
        (shop(&server).await, Node::of(&server).await, Node::of(&server).await);
    for number in 0..10 {
        shop.store(Order(number)).await;
    }
    let (gate, mut begun) = (Arc::new(Semaphore::new(0)), first.arrivals());
    first.manager.register(Bill(gate.clone())).unwrap();
    let bridge = first.bridge(|it| billing(it).publish::<Note>("note").max_in_flight(4)).await;
    let mut all = orders(&mut begun, 4).await;
    let stop = async {
        if is_manager_first {
            first.manager.shutdown().await;
        }
        bridge.shutdown_until(pending::<()>()).await.unwrap();
    };
    tokio::join!(biased; stop, async { gate.close() });
    let later = begun.len();
    all.extend(orders(&mut begun, later).await);
    assert_eq!(shop.stored("shop~note").await.len(), all.len());

    let (mut rest, _second) = (second.arrivals(), second.bridge(billing).await);
    all.extend(orders(&mut rest, 10 - all.len()).await);
    all.sort();
    assert_eq!(all, Vec::from_iter(0..10));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn an_event_that_a_closing_manager_cuts_short_goes_to_another_node() {
    let server = Server::with_jetstream();
    let ((shop, _shop), first, second) =
        (shop(&server).await, Node::of(&server).await, Node::of(&server).await);
    let mut begun = first.arrivals();
    first.manager.on_async(|_: Order| pending::<()>()).unwrap();
    let bridge = first.bridge(|it| billing(it).max_attempts(1)).await;
    shop.store(Order(1)).await;
    orders(&mut begun, 1).await;
    first.manager.shutdown_until(async {}).await.unwrap_err();
    soon(bridge.shutdown()).await;
    let (mut arrivals, _second) = (second.arrivals(), second.bridge(billing).await);
    assert_eq!(orders(&mut arrivals, 1).await, [1]);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn the_handler_of_an_arrival_can_shut_the_bridge_down() {
    let server = Server::with("");
    let node = Node::of(&server).await;
    let bridge = Mutex::new(Some(node.bridge(|it| it.broadcast::<Order>("order")).await));
    let stop = move |_: Order| bridge.lock().unwrap().take().unwrap().shutdown();
    node.manager.on_async(stop).unwrap();
    let mut afterwards = node.arrivals();
    node.client.publish("shop.order", document("order", json!(1)).into()).await.unwrap();
    assert_eq!(orders(&mut afterwards, 1).await, [1]);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_handler_waits_for_the_shutdown_of_another_bridge() {
    let server = Server::with_jetstream();
    let (shop, other) = shop(&server).await;
    let (manager, other) = (shop.manager.clone(), Mutex::new(Some(other)));
    let stop = move |_: Note| {
        (0..2000).for_each(|number| _ = manager.dispatch(Order(number)));
        let (manager, other) = (manager.clone(), other.lock().unwrap().take().unwrap());
        async move {
            other.shutdown().await;
            assert!(!manager.has_handlers::<Order>());
        }
    };
    let node = Node::of(&server).await;
    node.manager.on_async(stop).unwrap();
    let (mut afterwards, _bridge) =
        (node.arrivals::<Note>(), node.bridge(|it| it.broadcast::<Note>("note")).await);
    node.client.publish("shop.note", document("note", json!("")).into()).await.unwrap();
    next(&mut afterwards).await;
    assert!(node.failures.is_empty());
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn shutdown_until_counts_what_has_not_left_by_the_deadline_or_the_timeout() {
    for is_patient in [false, true] {
        let mut server = Server::with_jetstream();
        let mut node = Node::of(&server).await;
        let bridge = node.bridge(|it| it.publish::<Order>("order").timeout(4 * SHORT)).await;
        server.kill();
        node.error(Kind::Disconnected).await;
        (0..3).for_each(|number| _ = node.manager.dispatch(Order(number)));
        let deadline = async {
            if is_patient {
                pending().await
            }
        };
        assert_mentions(soon(bridge.shutdown_until(deadline)).await.unwrap_err(), "3 events");
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_deadline_cancels_a_handler_whose_event_then_comes_again() {
    let server = Server::with_jetstream();
    let ((shop, _shop), node) = (shop(&server).await, Node::of(&server).await);
    let mut begun = node.arrivals();
    let stuck = node.manager.on_async(|_: Order| pending::<()>()).unwrap();
    let bridge = node.bridge(|it| billing(it).ack_wait(SHORT)).await;
    shop.store(Order(1)).await;
    orders(&mut begun, 1).await;
    assert_eq!(soon(bridge.shutdown_until(async {})).await.unwrap_err().kind(), Kind::TimedOut);
    stuck.unregister();
    let _second = node.bridge(billing).await;
    assert_eq!(orders(&mut begun, 1).await, [1]);
}

#[test]
#[ignore = "needs nats-server"]
fn what_the_end_of_the_runtime_loses_is_reported() {
    let (server, runtime) = (
        Server::with_jetstream(),
        tokio::runtime::Builder::new_current_thread().enable_all().build(),
    );
    let runtime = runtime.unwrap();
    let (mut node, _bridge) = runtime.block_on(shop(&server));
    (0..3).for_each(|number| _ = node.manager.dispatch(Order(number)));
    drop(runtime);
    assert_mentions(node.failures.try_recv().unwrap(), "3 events may not have left");
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn no_kind_of_shutdown_costs_an_event_an_attempt() {
    let server = Server::with_jetstream();
    let (shop, _shop) = shop(&server).await;
    for number in 0..500 {
        shop.store(Order(number)).await;
    }
    for round in 0..4 {
        let node = Node::of(&server).await;
        let mut begun = node.arrivals::<Order>();
        node.manager.on_async(|_: Order| pending::<()>()).unwrap();
        let bridge = node.bridge(|it| billing(it).max_attempts(1).max_in_flight(500)).await;
        for _ in 0..500 {
            assert_eq!(next(&mut begun).await.1.attempt(), 1);
        }
        if round % 2 == 0 {
            node.manager.shutdown_until(async {}).await.unwrap_err();
            soon(bridge.shutdown()).await;
        } else {
            bridge.shutdown_until(async {}).await.unwrap_err();
        }
    }
    let node = Node::of(&server).await;
    let (mut arrivals, _bridge) = (node.arrivals::<Order>(), node.bridge(billing).await);
    shop.caught_up().await;
    for _ in 0..500 {
        assert_eq!(next(&mut arrivals).await.1.attempt(), 1);
    }
    assert_eq!(shop.stream_info("shop~dead-letter").await["state"]["messages"], 0);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn an_event_that_arrives_while_the_manager_is_stopping_loses_no_attempt() {
    let server = Server::with_jetstream();
    let ((shop, _shop), first, second) =
        (shop(&server).await, Node::of(&server).await, Node::of(&server).await);
    let mut pulls = shop.tap("$JS.API.CONSUMER.MSG.NEXT.>").await;
    let bridge = first.bridge(billing).await;
    soon(pulls.next()).await;
    first.manager.on_async(|_: Note| pending::<()>()).unwrap();
    first.manager.dispatch(Note("keeps it stopping".into()));
    let publish = async {
        for number in 0..10 {
            shop.store(Order(number)).await;
        }
        soon(bridge.shutdown()).await;
    };
    first.manager.shutdown_until(publish).await.unwrap_err();
    let (mut arrivals, _second) = (second.arrivals::<Order>(), second.bridge(billing).await);
    for _ in 0..10 {
        assert_eq!(next(&mut arrivals).await.1.attempt(), 1);
    }
}
