//! Runs on `wasm32-unknown-unknown`, where starting a thread or reading a clock traps. The exit
//! code has a bit for each check that passed; `run.mjs` names them.

use std::cell::Cell;
use std::error::Error;
use std::future::pending;
use std::process::ExitCode;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::task::Poll;

use futures::FutureExt;
use kevent_api::prelude::*;
use kevent_manager::{DefaultEventManager, EventRecorder};
use plugin_events::Console;

type Check = Result<bool, Box<dyn Error>>;

#[derive(Clone, Debug, Event)]
struct Number(u32);

struct Adder(u32);

#[listener]
impl Adder {
    #[register]
    fn add(&mut self, number: &mut Number) {
        self.0 += 1;
        number.0 += self.0;
    }
}

struct Doubler;

#[listener]
impl Doubler {
    #[register]
    async fn double(&self, number: &mut Number) {
        suspend().await;
        number.0 *= 2;
    }
}

async fn suspend() {
    let mut polls = 0..1;
    std::future::poll_fn(|context| {
        context.waker().wake_by_ref();
        polls.next().map_or(Poll::Ready(()), |_| Poll::Pending)
    })
    .await;
}

fn finish<F: Future>(future: F) -> Option<F::Output> {
    let mut future = std::pin::pin!(future);
    (0..10).find_map(|_| future.as_mut().now_or_never())
}

fn sync() -> Check {
    let (manager, recorder) = (DefaultEventManager::new(), EventRecorder::new());
    recorder.attach(&manager)?;
    manager.register(Adder(4))?;
    Ok(manager.dispatch(Number(10)).event().0 == 15 && recorder.count() == 1)
}

fn awaited() -> Check {
    let manager = DefaultEventManager::new();
    manager.register(Doubler)?;
    let doubled = finish(manager.dispatch_async(Number(21))).map(|done| done.event().0);
    Ok(doubled == Some(42) && finish(manager.shutdown()).is_some())
}

fn sticky() -> Check {
    let manager = DefaultEventManager::new();
    manager.dispatch_with(Number(7), DispatchConfig::new().sticky());
    Ok(manager.register(Adder(0))?.with(|adder| adder.0) == Some(1))
}

fn local() -> Check {
    let (manager, seen) = (DefaultEventManager::new(), Rc::new(Cell::new(0)));
    let (scope, shown) = (manager.local_scope(), seen.clone());
    scope.on_async(move |number: Number| {
        let shown = shown.clone();
        suspend().map(move |()| shown.set(number.0))
    })?;
    manager.dispatch(Number(3)).into_result()?;
    let before = seen.get();
    scope.run_pending();
    Ok((before, seen.get()) == (0, 3))
}

fn discovered() -> Check {
    let console = Arc::new(Console::default());
    plugin_host::serve(
        &DefaultEventManager::builder().provide_shared("console", console.clone()).build()?,
    )?;
    Ok(console.lines().len() == 5)
}

fn no_executor() -> Check {
    let manager = DefaultEventManager::new();
    manager.on_async(|_: Number| pending::<()>())?;
    let dispatched = manager.dispatch(Number(0));
    let is_clear = |failure: &Failure| {
        failure.kind() == FailureKind::NoExecutor && failure.to_string().contains(".spawner(")
    };
    Ok(matches!(dispatched.failures(), [failure] if is_clear(failure))
        && finish(manager.shutdown()).is_some())
}

fn spawner() -> Check {
    let tasks = Arc::new(Mutex::new(Vec::new()));
    let queue = tasks.clone();
    let manager = DefaultEventManager::builder()
        .spawner(move |task| queue.lock().unwrap().push(task))
        .build()?;
    manager.on_async(|_: Number| suspend())?;
    manager.dispatch(Number(0)).into_result()?;
    let task = tasks.lock().unwrap().pop();
    Ok(task.and_then(finish).is_some())
}

fn main() -> ExitCode {
    let checks = [sync, awaited, sticky, local, discovered, no_executor, spawner];
    checks
        .iter()
        .zip(0..)
        .map(|(check, bit)| u8::from(check().unwrap_or(false)) << bit)
        .sum::<u8>()
        .into()
}
