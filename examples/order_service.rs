//! An order service on Tokio: `cargo run --example order_service`

use std::time::Duration;

use futures::StreamExt;
use kevent_api::prelude::*;
use kevent_manager::{AsyncInvocation, DefaultEventManager, ListenerInvoker};
use tokio::time::{sleep, timeout};

const TIMEOUT: Key<Duration> = Key::new("timeout", Duration::from_secs(10));

#[derive(Debug, Event)]
struct Checkout {
    order: u32,
    receipt: Option<String>,
}

#[derive(Clone, Debug, Event)]
struct Paid {
    order: u32,
}

struct Payments;

impl Payments {
    async fn charge(&self, order: u32) -> String {
        // The bank never answers for order 2.
        sleep(if order == 2 { Duration::from_secs(3600) } else { Duration::from_millis(5) }).await;
        format!("receipt-{order}")
    }
}

struct Orders;

#[listener]
impl Orders {
    /// It changes the event after an await, so the caller must wait: `dispatch_async`.
    #[register(set(TIMEOUT = Duration::from_millis(300)))]
    async fn charge(&self, checkout: &mut Checkout, payments: &Payments) {
        checkout.receipt = Some(payments.charge(checkout.order).await);
    }

    /// Under plain `dispatch` this goes on in the background, with a copy of the event.
    #[register]
    async fn send_mail(&self, paid: &Paid) {
        sleep(Duration::from_millis(100)).await;
        println!("mail sent for order {}", paid.order);
    }
}

/// Gives the key `TIMEOUT` its meaning.
struct Timeouts;

impl ListenerInvoker for Timeouts {
    fn invoke_async<'f>(&self, call: AsyncInvocation<'_, 'f>) -> HandlerFuture<'f> {
        let limit = *call.config().get(&TIMEOUT);
        let handler = call.proceed();
        Box::pin(async move { timeout(limit, handler).await.map_err(HandlerError::new)? })
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let manager =
        DefaultEventManager::builder().provide("payments", Payments).invoker(Timeouts).build()?;
    manager.register(Orders)?;
    let ledger = tokio::spawn(manager.stream::<Paid>(64).count());

    for order in 1..=3 {
        match manager.dispatch_async(Checkout { order, receipt: None }).await.into_result() {
            Ok(checkout) => {
                println!("order {order} paid: {}", checkout.receipt.unwrap_or_default());
                manager.dispatch(Paid { order });
            }
            Err(error) => println!("order {order} not paid: {error}"),
        }
    }

    // Waits for the mails. Closing then ends the stream.
    manager.shutdown_until(sleep(Duration::from_secs(5))).await?;
    println!("the ledger has {} payments", ledger.await?);
    Ok(())
}
