//! What `status` tells.

use std::future::pending;

use kevent_nats::Status;

use crate::node::*;

fn counts(status: &Status, name: &str) -> Option<[u64; 3]> {
    let name = status.name(name).unwrap();
    Some([name.waiting()?, name.in_flight()?, name.dead_letters()?])
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn it_counts_a_groups_events_on_the_server_and_outgoing_ones_on_the_node() {
    let mut server = Server::with_jetstream();
    let ((shop, _shop), mut node) = (shop(&server).await, Node::of(&server).await);
    let mut begun = node.arrivals();
    node.manager.on_async(|_: Order| pending::<()>()).unwrap();
    let bridge = node.bridge(|it| billing(it).publish::<Note>("note").max_in_flight(2)).await;
    shop.inject("shop.order", "rubbish").await;
    for number in 0..7 {
        shop.store(Order(number)).await;
    }
    orders(&mut begun, 2).await;
    // The server counts an acknowledgement a moment after it has got it.
    soon(async { while counts(&bridge.status().await, "order") != Some([5, 2, 1]) {} }).await;
    let status = bridge.status().await;
    assert!(status.is_connected() && status.names()[0].group() == Some("billing"));
    assert_eq!(counts(&status, "note"), Some([0, 0, 0]));

    server.kill();
    node.error(Kind::Disconnected).await;
    (0..3).for_each(|_| _ = node.manager.dispatch(Note("waits".into())));
    let status = bridge.status().await;
    assert_eq!((status.is_connected(), counts(&status, "order")), (false, None));
    assert_eq!(status.names()[0].error().unwrap().kind(), Kind::Disconnected);
    assert_eq!(counts(&status, "note").map(|[waiting, in_flight, _]| waiting + in_flight), Some(3));
}
