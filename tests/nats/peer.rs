//! A node in a process of its own, for `bridge/processes.rs`. It uses only the API of commit e24081b,
//! so that `.ci/nats` can build it on that release too.
//!
//! `peer URL publish FROM TO` stores those orders. `peer URL consume` prints the number of each order
//! that it has handled for the group `billing`, until its input ends. It fails on the orders from
//! 1,000 on, and dies of the order 666.

use std::time::Duration;

use kevent_api::prelude::*;
use kevent_nats::NatsBridge;
use serde::{Deserialize, Serialize};

#[derive(Debug, Deserialize, Event, Serialize)]
struct Order(u32);

fn handle(order: &Order) -> Result<(), &'static str> {
    match order.0 {
        666 => std::process::abort(),
        1_000.. => return Err("no such card"),
        number => println!("{number}"),
    }
    Ok(())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let manager =
        kevent_manager::DefaultEventManager::builder().exception_handler(|_| {}).build()?;
    let client = kevent_nats::connect_options(&manager).connect(&arguments[0]).await?;
    let builder = NatsBridge::builder(client, "shop");
    let bridge;
    if let [_, _, from, to] = &arguments[..] {
        bridge = builder.publish::<Order>("order").attach(&manager).await?;
        for number in from.parse()?..to.parse()? {
            manager.dispatch_async(Order(number)).await.into_result()?;
        }
    } else {
        manager.on(handle)?;
        let quick = builder.ack_wait(Duration::from_secs(2)).retry_delay(Duration::from_millis(5));
        bridge = quick.consume::<Order>("order", "billing").attach(&manager).await?;
        tokio::task::spawn_blocking(|| std::io::stdin().read_line(&mut String::new())).await??;
    }
    bridge.shutdown().await;
    Ok(())
}
