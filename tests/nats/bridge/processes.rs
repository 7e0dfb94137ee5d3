//! Nodes in processes of their own: one that dies of an event, and those of the first release.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::ops::Range;
use std::process::{Command, Stdio};

use kevent_nats_tests::Process;

use crate::node::*;

/// The program `peer.rs` as it consumes, and the orders that it has handled.
struct Peer(Process, UnboundedReceiver<u32>);

impl Peer {
    fn start(program: impl AsRef<OsStr>, server: &Server) -> Self {
        let mut command = Command::new(program);
        command.args([&server.url(), "consume"]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let (mut process, (tell, handled)) =
            (Process(command.spawn().unwrap()), unbounded_channel());
        let lines = BufReader::new(process.0.stdout.take().unwrap()).lines();
        std::thread::spawn(move || {
            lines.for_each(|line| _ = tell.send(line.unwrap().parse().unwrap()))
        });
        Self(process, handled)
    }

    /// Shuts it down, unless it has died. Returns the orders that have not been read yet.
    async fn stop(mut self) -> Vec<u32> {
        drop(self.0.0.stdin.take());
        soon(futures::stream::poll_fn(|context| self.1.poll_recv(context)).collect()).await
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn an_event_that_kills_its_process_becomes_a_dead_letter_and_its_neighbours_are_handled() {
    let server = Server::with_jetstream();
    let (shop, _shop) = shop(&server).await;
    for number in std::iter::once(666).chain(0..99) {
        shop.store(Order(number)).await;
    }
    let (mut letters, mut handled) =
        (shop.tap("shop.dead-letter.billing.order").await, BTreeSet::new());
    for start in 1.. {
        let mut peer = Peer::start(env!("CARGO_BIN_EXE_peer"), &server);
        let death = async {
            while let Some(number) = peer.1.recv().await {
                handled.insert(number);
            }
        };
        tokio::select! {
            () = soon(death) => assert!(start <= 6, "five attempts, and one alone"),
            _ = letters.next() => {
                shop.caught_up().await;
                handled.extend(peer.stop().await);
                break;
            }
        }
    }
    assert_eq!(handled, BTreeSet::from_iter(0..99));
    let [letter] = shop.stored("shop~dead-letter").await.try_into().unwrap();
    assert_eq!(data(&letter.payload), 666);
    assert_mentions(header(&letter.headers, "Kevent-Reason"), "the process ended");
}

#[tokio::test]
#[ignore = "needs nats-server, and `peer.rs` built on e24081b as $RELEASED_PEER"]
async fn the_first_releases_data_is_taken_over_and_its_nodes_work_beside_new_ones() {
    let (server, released) = (Server::with_jetstream(), std::env::var_os("RELEASED_PEER").unwrap());
    let publish_as_released = |orders: Range<u32>| {
        let arguments =
            [server.url(), "publish".into(), orders.start.to_string(), orders.end.to_string()];
        assert!(Command::new(&released).args(arguments).status().unwrap().success());
    };
    let node = Node::of(&server).await;

    // The release leaves a position after 52 events, two dead letters, and 50 events that wait.
    publish_as_released(1_000..1_002);
    publish_as_released(0..50);
    let mut old = Peer::start(&released, &server);
    next(&mut old.1).await;
    node.caught_up().await;
    assert_eq!(old.stop().await.len(), 49);
    publish_as_released(50..100);
    let streams =
        async || [node.stream_info("shop~order").await, node.stream_info("shop~dead-letter").await];
    let configs = streams().await.map(|mut info| info["config"].take());

    let mut arrivals = node.arrivals();
    let bridge = node.bridge(billing).await;
    assert_eq!(orders(&mut arrivals, 50).await, Vec::from_iter(50..100));
    assert_eq!(bridge.redrive("order", "billing").await.unwrap().handled(), 2);
    assert_eq!(BTreeSet::from_iter(orders(&mut arrivals, 2).await), [1_000, 1_001].into());

    // Both versions publish and consume, until each has handled events of the other.
    let (mut old, (shop, _shop)) = (Peer::start(&released, &server), shop(&server).await);
    let (mut by_old, mut by_new, mut end) = (Vec::new(), Vec::new(), 100);
    while !(by_old.iter().any(|it| it % 2 == 1) && by_new.iter().any(|it| it % 2 == 0)) {
        assert!(end < 666, "one version gets all events");
        publish_as_released(end..end + 1);
        shop.store(Order(end + 1)).await;
        end += 2;
        while by_old.len() + by_new.len() < end as usize - 100 {
            tokio::select! {
                number = next(&mut old.1) => by_old.push(number),
                (order, _) = next(&mut arrivals) => by_new.push(order.0),
            }
        }
    }
    node.caught_up().await;
    assert_eq!((old.stop().await, arrivals.len()), (vec![], 0));
    assert_eq!(
        BTreeSet::from_iter(by_old.into_iter().chain(by_new)),
        BTreeSet::from_iter(100..end)
    );
    assert_eq!(streams().await.map(|mut info| info["config"].take()), configs);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_suspect_waits_while_the_stream_of_dead_letters_is_full() {
    let server = Server::with_jetstream();
    let ((shop, _shop), mut node) = (shop(&server).await, Node::of(&server).await);
    let mut config = json!({"name": "DEAD", "subjects": ["shop.dead-letter.>"], "max_msgs": 1, "discard": "new"});
    shop.api("STREAM.CREATE.DEAD", config.clone()).await;
    shop.inject("shop.dead-letter.other", "").await;
    shop.store(Order(666)).await;
    assert_eq!(soon(Peer::start(env!("CARGO_BIN_EXE_peer"), &server).1.recv()).await, None);

    let mut arrivals = node.arrivals();
    let _bridge = node.bridge(|it| billing(it).max_attempts(1).ack_wait(4 * SHORT)).await;
    assert_mentions(node.error(Kind::Refused).await, "until the stream of dead letters has room");
    assert!(arrivals.is_empty());
    config["max_msgs"] = 10.into();
    shop.api("STREAM.UPDATE.DEAD", config).await;
    assert_eq!(orders(&mut arrivals, 1).await, [666]);
}
