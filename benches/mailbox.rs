//! One message through a queue of 64 places to a stateful consumer, on Tokio.

#[expect(dead_code, reason = "shared with the other benchmarks")]
mod case;

use std::hint::black_box;
use std::time::Instant;

use kameo::actor::{ActorRef, Spawn};
use kameo::message::{Context, Message};
use kevent_api::prelude::*;
use kevent_manager::DefaultEventManager;
use tokio::runtime::RuntimeFlavor::MultiThread;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::mpsc;

use crate::case::Case;

const PLACES: usize = 64;

#[derive(Clone, Debug, Event)]
struct Order(u64);

/// An event that owns memory, which its sender allocates.
#[derive(Clone, Debug, Event)]
struct Line(String);

fn line(n: u64) -> Line {
    Line("one order of tea, and two of coffee"[..20 + n as usize % 4].into())
}

struct Journal(u64);

#[listener(mailbox = PLACES)]
impl Journal {
    #[register]
    async fn write(&mut self, order: &Order) {
        self.0 = black_box(self.0 + order.0);
    }

    #[register]
    async fn write_line(&mut self, line: &Line) {
        self.0 = black_box(self.0 + line.0.len() as u64);
    }
}

impl kameo::Actor for Journal {
    type Args = Self;
    type Error = kameo::error::Infallible;

    async fn on_start(this: Self, _: ActorRef<Self>) -> Result<Self, Self::Error> {
        Ok(this)
    }
}

impl Message<Order> for Journal {
    type Reply = ();

    async fn handle(&mut self, order: Order, _: &mut Context<Self, ()>) {
        self.write(&order).await;
    }
}

impl Message<Line> for Journal {
    type Reply = ();

    async fn handle(&mut self, line: Line, _: &mut Context<Self, ()>) {
        self.write_line(&line).await;
    }
}

/// The consumer is at most 64 messages behind, so its work is in the time too.
fn sending(name: &'static str, runtime: Runtime, send: impl AsyncFn(u64) + 'static) -> Case {
    // Waking another thread is so slow that criterion would ask for less than a queue full.
    let fewest = if runtime.handle().runtime_flavor() == MultiThread { 20_000 } else { 0 };
    Case::custom((name, 1), move |asked| {
        let messages = asked.max(fewest);
        runtime.block_on(async {
            let start = Instant::now();
            for n in 0..messages {
                send(black_box(n)).await;
            }
            start.elapsed().mul_f64(asked as f64 / messages as f64)
        })
    })
}

fn runtime() -> Runtime {
    Builder::new_current_thread().build().unwrap()
}

/// Its tasks run beside the thread that sends.
fn worker() -> Runtime {
    Builder::new_multi_thread().worker_threads(1).build().unwrap()
}

fn ours(runtime: Runtime) -> (Runtime, DefaultEventManager) {
    let manager = DefaultEventManager::builder().tokio(runtime.handle().clone()).build().unwrap();
    manager.register(Journal(0)).unwrap();
    (runtime, manager)
}

fn actor() -> (Runtime, ActorRef<Journal>) {
    let runtime = runtime();
    let _entered = runtime.enter();
    let actor = Journal::spawn_with_mailbox(Journal(0), kameo::mailbox::bounded(PLACES));
    drop(_entered);
    (runtime, actor)
}

/// A case for a channel, with a task that calls `$handler`.
macro_rules! channel {
    ($name:literal, $runtime:expr, $message:expr, $handler:ident) => {{
        let (runtime, (sender, mut receiver)) = ($runtime, mpsc::channel(PLACES));
        runtime.spawn(async move {
            let mut journal = Journal(0);
            while let Some(message) = receiver.recv().await {
                journal.$handler(&message).await;
            }
        });
        sending($name, runtime, async move |n| sender.send($message(n)).await.unwrap())
    }};
}

fn send<E: Event>(
    name: &'static str,
    runtime: Runtime,
    event: impl Fn(u64) -> E + 'static,
) -> Case {
    let (runtime, manager) = ours(runtime);
    sending(name, runtime, async move |n| assert_eq!(manager.send(event(n)).await.queued(), 1))
}

fn tell<M: Send + 'static>(name: &'static str, message: impl Fn(u64) -> M + 'static) -> Case
where
    Journal: Message<M, Reply = ()>,
{
    let (runtime, actor) = actor();
    sending(name, runtime, async move |n| assert!(actor.tell(message(n)).await.is_ok()))
}

fn main() {
    let ((awaited, awaiter), (asked, asker)) = (ours(runtime()), actor());
    let times = case::measure(vec![
        send("send", runtime(), Order),
        channel!("mpsc", runtime(), Order, write),
        tell("kameo tell", Order),
        send("send, text", runtime(), line),
        channel!("mpsc, text", runtime(), line, write_line),
        tell("kameo tell, text", line),
        send("send, two threads", worker(), Order),
        channel!("mpsc, two threads", worker(), Order, write),
        sending("dispatch_async", awaited, async move |n| {
            assert_eq!(awaiter.dispatch_async(Order(n)).await.delivered(), 1);
        }),
        sending("kameo ask", asked, async move |n| asker.ask(Order(n)).await.unwrap()),
    ]);
    println!("\n| Case | ns | Against | ns | Time ratio (target) |\n|---|---|---|---|---|");
    for (ours, theirs, target) in [
        ("send", "mpsc", Some(2.5)),
        ("send", "kameo tell", Some(1.0)),
        ("send, text", "mpsc, text", Some(2.5)),
        ("send, text", "kameo tell, text", Some(1.0)),
        ("send, two threads", "mpsc, two threads", None),
        ("dispatch_async", "kameo ask", None),
    ] {
        let [our_time, their_time] = [ours, theirs].map(|it| case::nanoseconds(&times, (it, 1)));
        let ratio = case::ratio(&times, (ours, 1), (theirs, 1), target);
        println!("| {ours} | {our_time} | {theirs} | {their_time} | {ratio} |");
    }
}
