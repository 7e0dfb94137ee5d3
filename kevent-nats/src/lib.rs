//! Carries chosen events between processes, over NATS and JetStream. Listeners and dispatching code
//! stay as they are.
//!
//! ```no_run
//! use kevent_api::prelude::*;
//! use kevent_nats::NatsBridge;
//! use serde::{Deserialize, Serialize};
//!
//! #[derive(Debug, Event, Serialize, Deserialize)] struct CacheCleared;
//! #[derive(Debug, Event, Serialize)] struct OrderPlaced { id: u64 }
//! #[derive(Debug, Event, Deserialize)] struct Refund { order: u64 }
//!
//! # async fn run(manager: &dyn EventManager) -> Result<(), Box<dyn std::error::Error>> {
//! let client = kevent_nats::connect_options(manager).connect("127.0.0.1:4222").await?;
//! let bridge = NatsBridge::builder(client, "shop")
//!     .broadcast::<CacheCleared>("cache.cleared") // to and from every node, at most once
//!     .publish::<OrderPlaced>("order.placed") // stored by JetStream
//!     .consume::<Refund>("refund", "billing") // to one node of the group, at least once
//!     .attach(manager)
//!     .await?;
//!
//! manager.dispatch_async(OrderPlaced { id: 7 }).await.into_result()?; // it is stored
//! bridge.shutdown().await;
//! # Ok(())
//! # }
//! ```
//!
//! Start at [`NatsBridge::builder`]. The feature `tls` is for servers that use TLS. The manual's page
//! `docs/nats.md` has the limits, a part for operators, and the wire format.

#![forbid(unsafe_code)]
#![deny(missing_docs)]

mod attach;
mod bridge;
mod builder;
mod client;
mod error;
mod incoming;
mod link;
mod name;
mod outgoing;
mod queue;
mod reporter;
mod server;
mod settings;
mod status;
mod supervisor;
mod wire;

/// The version of the client that the bridge takes.
pub use async_nats;
pub use bridge::NatsBridge;
pub use builder::NatsBridgeBuilder;
pub use client::connect_options;
pub use error::{BridgeError, BridgeErrorKind};
pub use incoming::redrive::Redriven;
pub use status::{NameStatus, Status};
pub use wire::attributes::Attributes;
pub use wire::origin::Origin;
