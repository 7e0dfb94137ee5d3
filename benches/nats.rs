//! Events through a real server on 127.0.0.1: the bridge, and bare `async-nats` with the same
//! documents and headers. Each has a sending and a receiving client on one Tokio runtime.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::StreamExt;
use kevent_api::prelude::*;
use kevent_manager::DefaultEventManager;
use kevent_nats::async_nats::jetstream::{self, consumer::pull, stream};
use kevent_nats::async_nats::{self, Client, HeaderMap};
use kevent_nats::{NatsBridge, NatsBridgeBuilder};
use kevent_nats_tests::Server;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

const ROUNDS: usize = 7;

/// A sender stays this near its receiver, or a broadcast would be dropped.
const AHEAD: u32 = 4096;

/// Unanswered publications, as many as the bridge allows.
const WINDOW: usize = 512;

#[derive(Clone, Debug, Deserialize, Event, Serialize)]
struct Order {
    id: u64,
    customer: String,
    items: Vec<u32>,
}

fn order(id: u64) -> Order {
    Order { id, customer: "ada@example.com".into(), items: vec![17, 4, 2048] }
}

#[derive(Clone, Copy, PartialEq)]
enum Job {
    Broadcast,
    Stored,
    /// The sender waits until each event is stored.
    OneByOne,
}

/// Times the events from the first sending to the last handling. The receiver gives `room` back.
async fn pace(events: u64, room: &Semaphore, mut send: impl AsyncFnMut(u64)) -> Duration {
    let start = Instant::now();
    for id in 0..events {
        room.acquire().await.unwrap().forget();
        send(id).await;
    }
    _ = room.acquire_many(AHEAD).await;
    start.elapsed()
}

async fn ours(job: Job, events: u64, [sender, receiver]: [Client; 2]) -> Duration {
    type Names = fn(NatsBridgeBuilder) -> NatsBridgeBuilder;
    let (out, back): (Names, Names) = match job {
        Job::Broadcast => {
            (|it| it.broadcast::<Order>("order"), |it| it.broadcast::<Order>("order"))
        }
        _ => (|it| it.publish::<Order>("order"), |it| it.consume::<Order>("order", "billing")),
    };
    let (here, there) = (DefaultEventManager::new(), DefaultEventManager::new());
    let room = Arc::new(Semaphore::new(AHEAD as usize));
    let freed = room.clone();
    there.on(move |_: &Order| freed.add_permits(1)).unwrap();
    let bridges = [
        out(NatsBridge::builder(sender, "shop")).attach(&here).await.unwrap(),
        back(NatsBridge::builder(receiver, "shop")).attach(&there).await.unwrap(),
    ];
    let send = async |id| {
        let dispatched = match job {
            Job::OneByOne => here.dispatch_async(order(id)).await,
            _ => here.send(order(id)).await,
        };
        dispatched.into_result().unwrap();
    };
    let time = pace(events, &room, send).await;
    futures::future::join_all(bridges.map(NatsBridge::shutdown)).await;
    time
}

#[derive(Deserialize, Serialize)]
struct Document<'a> {
    specversion: &'a str,
    id: &'a str,
    source: &'a str,
    r#type: &'a str,
    time: &'a str,
    datacontenttype: &'a str,
    data: Order,
}

fn message(number: u64, is_stored: bool) -> (HeaderMap, Vec<u8>) {
    let (id, mut headers) = (format!("0123456789abcdefghijkl-{number}"), HeaderMap::new());
    headers.insert("Content-Type", "application/cloudevents+json");
    if is_stored {
        headers.insert(async_nats::header::NATS_MESSAGE_ID, id.as_str());
    }
    let document = Document {
        specversion: "1.0",
        id: &id,
        source: "/shop/0123456789abcdefghijkl",
        r#type: "order",
        time: "2026-12-24T09:30:00.123456789Z",
        datacontenttype: "application/json",
        data: order(number),
    };
    (headers, serde_json::to_vec(&document).unwrap())
}

fn handle(payload: &[u8], room: &Semaphore) {
    std::hint::black_box(serde_json::from_slice::<Document<'_>>(payload).unwrap());
    room.add_permits(1);
}

/// Unlike a bridge, this sender does not listen too.
async fn bare_broadcast(events: u64, [sender, receiver]: [Client; 2]) -> Duration {
    let room = Arc::new(Semaphore::new(AHEAD as usize));
    let (mut messages, freed) = (receiver.subscribe("shop.order").await.unwrap(), room.clone());
    // The answer, that nobody listens there, shows that the server knows the subscription.
    receiver.request("nobody", "".into()).await.unwrap_err();
    let receiving = tokio::spawn(async move {
        while let Some(message) = messages.next().await {
            handle(&message.payload, &freed);
        }
    });
    let send = async |id| {
        let (headers, payload) = message(id, false);
        sender.publish_with_headers("shop.order", headers, payload.into()).await.unwrap();
    };
    let time = pace(events, &room, send).await;
    receiving.abort();
    time
}

async fn bare_stored(job: Job, events: u64, clients: [Client; 2]) -> Duration {
    let [sender, receiver] = clients.map(jetstream::new);
    let subjects = vec!["shop.order".into()];
    let stream = stream::Config { name: "orders".into(), subjects, ..Default::default() };
    let group = pull::Config { durable_name: Some("billing".into()), ..Default::default() };
    let consumer = receiver.create_stream(stream).await.unwrap().create_consumer(group).await;
    let room = Arc::new(Semaphore::new(AHEAD as usize));
    let (mut messages, freed) = (consumer.unwrap().messages().await.unwrap(), room.clone());
    let receiving = tokio::spawn(async move {
        while let Some(message) = messages.next().await {
            let message = message.unwrap();
            handle(&message.payload, &freed);
            message.ack().await.unwrap();
        }
    });
    let (mut answers, window) = (VecDeque::new(), if job == Job::OneByOne { 1 } else { WINDOW });
    let send = async |id| {
        let (headers, payload) = message(id, true);
        let publish = sender.publish_with_headers("shop.order", headers, payload.into());
        answers.push_back(publish.await.unwrap());
        if answers.len() == window {
            answers.pop_front().unwrap().await.unwrap();
        }
    };
    let time = pace(events, &room, send).await;
    receiving.abort();
    time
}

/// Events in a second, on a server of its own.
async fn throughput(job: Job, events: u64, is_bare: bool) -> f64 {
    let server = Server::with_jetstream();
    let connect = async || async_nats::connect(server.url()).await.unwrap();
    let clients = [connect().await, connect().await];
    let time = match (is_bare, job) {
        (false, _) => ours(job, events, clients).await,
        (true, Job::Broadcast) => bare_broadcast(events, clients).await,
        (true, _) => bare_stored(job, events, clients).await,
    };
    events as f64 / time.as_secs_f64()
}

#[tokio::main]
async fn main() {
    println!(
        "\n| Events in a second | Bridge | Bare client | Ratio (at least) |\n|---|---|---|---|"
    );
    for (name, job, events) in [
        ("Broadcast, with `send`", Job::Broadcast, 200_000),
        ("Stored and consumed, with `send`", Job::Stored, 50_000),
        ("The same, awaiting each `dispatch_async`", Job::OneByOne, 5_000),
    ] {
        let mut samples = [Vec::new(), Vec::new()];
        for _ in 0..ROUNDS {
            for (samples, is_bare) in samples.iter_mut().zip([false, true]) {
                samples.push(throughput(job, events, is_bare).await);
            }
        }
        let [ours, bare] = samples.map(|mut samples| {
            samples.sort_by(f64::total_cmp);
            samples[ROUNDS / 2]
        });
        let ratio = match ours / bare {
            ratio if ratio >= 0.5 => format!("{ratio:.2} (0.5)"),
            ratio => format!("**{ratio:.2}, misses 0.5**"),
        };
        println!("| {name} | {ours:.0} | {bare:.0} | {ratio} |");
    }
}
