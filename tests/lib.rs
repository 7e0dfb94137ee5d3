//! Fixtures that the test programs share.

#[cfg(doctest)]
mod manual;

use std::future::poll_fn;
use std::mem;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Once};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, ThreadId};

use futures::FutureExt;
use futures::channel::oneshot;
use futures::future::Shared;
use kevent_api::prelude::*;
use kevent_manager::{DefaultEventManager, EventManagerBuilder, Task};

#[derive(Clone, Debug, Event, PartialEq)]
pub struct Ping;

#[derive(Clone, Debug, Event, PartialEq)]
pub struct Number(pub u32);

#[derive(Clone, Debug, Event, PartialEq)]
pub struct Parent(pub u32);

#[derive(Clone, Debug, Event, PartialEq)]
pub struct Child(#[event(parent)] pub Parent);

#[derive(Clone, Debug, Default, Event, PartialEq)]
pub struct Request {
    #[event(cancelled)]
    pub cancelled: bool,
}

/// A list that handlers add to, and tests take from.
#[derive(Debug)]
pub struct Log<T = String>(Arc<Mutex<Vec<T>>>);

impl<T> Log<T> {
    pub fn push(&self, entry: impl Into<T>) {
        self.0.lock().unwrap().push(entry.into());
    }

    pub fn take(&self) -> Vec<T> {
        mem::take(&mut self.0.lock().unwrap())
    }
}

impl Log {
    pub fn new() -> Self {
        Self::default()
    }

    /// A handler that logs `entry`.
    pub fn handler<V: ?Sized>(&self, entry: &'static str) -> impl Fn(&V) + Send + Sync + use<V> {
        let log = self.clone();
        move |_| log.push(entry)
    }
}

impl Log<Failure> {
    pub fn kinds(&self) -> Vec<FailureKind> {
        kinds(&self.take())
    }
}

impl<T> Default for Log<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T> Clone for Log<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

pub fn kinds(failures: &[Failure]) -> Vec<FailureKind> {
    failures.iter().map(Failure::kind).collect()
}

pub fn config() -> EventConfiguration {
    EventConfiguration::new()
}

pub fn named(name: &'static str) -> EventConfiguration {
    config().name(name)
}

pub fn at(priority: i32) -> EventConfiguration {
    config().priority(priority)
}

pub fn sticky<E: Dispatchable + Clone>() -> DispatchConfig<E> {
    DispatchConfig::new().sticky()
}

/// A manager that provides `log: Log`, and keeps what its exception handler hears.
#[derive(Debug)]
pub struct Rig {
    pub manager: DefaultEventManager,
    pub log: Log,
    pub heard: Log<Failure>,
}

pub fn rig() -> Rig {
    rig_with(|builder| builder)
}

pub fn rig_with(settings: impl FnOnce(EventManagerBuilder) -> EventManagerBuilder) -> Rig {
    let (log, heard) = (Log::new(), Log::<Failure>::default());
    let hears = heard.clone();
    let builder = DefaultEventManager::builder()
        .provide("log", log.clone())
        .exception_handler(move |failure| hears.push(failure.clone()));
    Rig { manager: settings(builder).build().unwrap(), log, heard }
}

/// An executor that runs nothing until it is told to.
#[derive(Clone, Debug, Default)]
pub struct Manual(pub Log<Task>);

impl Manual {
    pub fn rig(settings: impl FnOnce(EventManagerBuilder) -> EventManagerBuilder) -> (Rig, Self) {
        let executor = Self::default();
        let tasks = executor.0.clone();
        (rig_with(|builder| settings(builder.spawner(move |task| tasks.push(task)))), executor)
    }

    /// Runs every task, and those that they start, to its end. Returns how many there were.
    pub fn finish(&self) -> usize {
        let rounds = std::iter::repeat_with(|| self.0.take()).take_while(|tasks| !tasks.is_empty());
        rounds.flatten().map(futures::executor::block_on).count()
    }
}

/// Polls `future` in turn with the tasks of `executor`, until nothing is woken any more.
#[track_caller]
pub fn run_beside<T>(executor: &Manual, future: impl Future<Output = T>) -> T {
    let (mut future, mut output, mut tasks) = (Polled::new(future), None, Vec::new());
    loop {
        if output.is_none()
            && future.is_woken()
            && let Poll::Ready(ended) = future.step()
        {
            output = Some(ended);
        }
        tasks.extend(executor.0.take().into_iter().map(Polled::new));
        if !tasks.iter().any(Polled::is_woken) && (output.is_some() || !future.is_woken()) {
            return output.expect("the future hangs");
        }
        tasks.retain_mut(|task| !task.is_woken() || task.step().is_pending());
    }
}

/// Holds futures back until it is opened.
#[derive(Clone, Debug)]
pub struct Latch(Arc<Mutex<Option<oneshot::Sender<()>>>>, Shared<oneshot::Receiver<()>>);

impl Default for Latch {
    fn default() -> Self {
        let (open, opened) = oneshot::channel();
        Self(Arc::new(Mutex::new(Some(open))), opened.shared())
    }
}

impl Latch {
    pub fn open(&self) {
        self.0.lock().unwrap().take();
    }

    pub fn wait(&self) -> impl Future<Output = ()> + Send + use<> {
        let this = self.clone();
        async move {
            _ = this.1.clone().await;
            drop(this);
        }
    }
}

/// Suspends once.
pub async fn yield_now() {
    let mut has_yielded = false;
    poll_fn(|context| {
        context.waker().wake_by_ref();
        if mem::replace(&mut has_yielded, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

pub fn poll_once<F: Future + Unpin>(future: &mut F) -> Poll<F::Output> {
    Pin::new(future).poll(&mut Context::from_waker(Waker::noop()))
}

/// Polls a future only when it is woken, as an executor would.
pub struct Polled<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + 'a>>,
    woken: Arc<Woken>,
}

#[derive(Debug)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::SeqCst);
    }
}

impl<'a, T> Polled<'a, T> {
    pub fn new(future: impl Future<Output = T> + 'a) -> Self {
        Self { future: Box::pin(future), woken: Arc::new(Woken(AtomicBool::new(true))) }
    }

    /// A future that has run as far as it can, and has not ended.
    #[track_caller]
    pub fn pending(future: impl Future<Output = T> + 'a) -> Self {
        let mut polled = Self::new(future);
        assert!(polled.run().is_none(), "it has ended");
        polled
    }

    pub fn is_woken(&self) -> bool {
        self.woken.0.load(Ordering::SeqCst)
    }

    pub fn step(&mut self) -> Poll<T> {
        self.woken.0.store(false, Ordering::SeqCst);
        self.future.as_mut().poll(&mut Context::from_waker(&self.woken.clone().into()))
    }

    /// Its output, or `None` if it is pending without a wake-up.
    pub fn run(&mut self) -> Option<T> {
        while self.is_woken() {
            if let Poll::Ready(output) = self.step() {
                return Some(output);
            }
        }
        None
    }
}

impl<T> std::fmt::Debug for Polled<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Polled").field("is_woken", &self.is_woken()).finish_non_exhaustive()
    }
}

/// Hands out the `TaskScope` of a listener of its own.
pub fn task_scope(
    manager: &DefaultEventManager,
    registrar: &dyn Registrar,
) -> (TaskScope, Registration<impl Sized + use<>>) {
    #[derive(Debug, Dispatchable)]
    struct Fetch(Option<TaskScope>);
    struct Spawner;
    #[listener]
    impl Spawner {
        #[register]
        fn on(fetch: &mut Fetch, scope: TaskScope) {
            fetch.0 = Some(scope);
        }
    }

    let registration = registrar.register(Spawner).unwrap();
    (manager.dispatch(Fetch(None)).into_event().0.unwrap(), registration)
}

pub fn on_another_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(work).join().unwrap())
}

/// A panic that prints nothing.
pub fn quiet_panic(text: &'static str) -> ! {
    std::panic::resume_unwind(Box::new(text))
}

/// Panics when it is dropped.
#[derive(Clone, Debug)]
pub struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        quiet_panic("bomb");
    }
}

/// Counts how many of its tokens were dropped.
#[derive(Clone, Debug, Default)]
pub struct Drops(Arc<AtomicUsize>);

#[derive(Debug)]
pub struct Token(Drops);

impl Drops {
    pub fn token(&self) -> Token {
        Token(self.clone())
    }

    pub fn count(&self) -> usize {
        self.0.load(Ordering::SeqCst)
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        self.0.0.fetch_add(1, Ordering::SeqCst);
    }
}

#[listener]
impl Token {
    #[register]
    fn ping(&self, _: &Ping) {}
}

/// The lines that this thread writes through `log` during `work`, as `LEVEL target: message`.
pub fn logged(work: impl FnOnce()) -> Vec<String> {
    static LINES: Mutex<Vec<(ThreadId, String)>> = Mutex::new(Vec::new());
    static INSTALL: Once = Once::new();
    struct Capture;

    impl log::Log for Capture {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }

        fn log(&self, record: &log::Record<'_>) {
            let line = format!("{} {}: {}", record.level(), record.target(), record.args());
            LINES.lock().unwrap().push((thread::current().id(), line));
        }

        fn flush(&self) {}
    }

    INSTALL.call_once(|| {
        log::set_logger(&Capture).unwrap();
        log::set_max_level(log::LevelFilter::Trace);
    });
    let take = || {
        let mut lines = LINES.lock().unwrap();
        let mine = lines.extract_if(.., |(thread, _)| *thread == thread::current().id());
        mine.map(|(_, line)| line).collect::<Vec<_>>()
    };
    take();
    work();
    take()
}

#[track_caller]
pub fn assert_mentions(message: impl ToString, parts: &[&str]) {
    let message = message.to_string();
    for part in parts {
        assert!(message.contains(part), "{part:?} is missing from {message:?}");
    }
}
