//! Two real threads that take turns. The UI thread is the test's own, and it waits while the
//! worker carries out one command. So a program does the same in every run.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::task::{Context, Wake, Waker};
use std::thread;

use futures::FutureExt;
use futures::future::{BoxFuture, LocalBoxFuture};
use kevent_tests::logged;

use super::script::Thread;

type Command = Box<dyn FnOnce() + Send>;

thread_local! {
    /// The worker serves all programs of one test, and ends with that test's thread.
    static WORKER: Sender<Command> = {
        let (worker, commands) = mpsc::channel::<Command>();
        thread::spawn(move || commands.into_iter().for_each(|command| command()));
        worker
    };
}

/// Returns the result of `work`, and the lines that it logged.
fn here<R>(work: impl FnOnce() -> R) -> (R, Vec<String>) {
    let mut result = None;
    let lines = logged(|| result = Some(work()));
    (result.unwrap(), lines)
}

fn on_worker<R: Send + 'static>(work: impl FnOnce() -> R + Send + 'static) -> (R, Vec<String>) {
    let (reply, answer) = mpsc::sync_channel(1);
    WORKER.with(|worker| worker.send(Box::new(move || _ = reply.send(here(work))))).unwrap();
    answer.recv().expect("the worker has panicked")
}

/// A future, and the thread on which it is polled and dropped.
pub enum Work {
    Ui(LocalBoxFuture<'static, ()>),
    Worker(BoxFuture<'static, ()>),
}

impl Work {
    pub fn on(thread: Thread, future: impl Future<Output = ()> + Send + 'static) -> Self {
        match thread {
            Thread::Ui => Self::Ui(future.boxed_local()),
            Thread::Worker => Self::Worker(future.boxed()),
        }
    }

    /// Returns the work unless it has ended, and the lines that it logged.
    pub fn poll(self, woken: &Arc<Woken>) -> (Option<Self>, Vec<String>) {
        fn poll<F: Future + Unpin>(mut future: F, waker: Waker) -> Option<F> {
            future.poll_unpin(&mut Context::from_waker(&waker)).is_pending().then_some(future)
        }

        woken.0.store(false, Ordering::SeqCst);
        let waker = Waker::from(woken.clone());
        match self {
            Self::Ui(future) => here(|| poll(future, waker).map(Self::Ui)),
            Self::Worker(future) => {
                let (future, lines) = on_worker(|| poll(future, waker));
                (future.map(Self::Worker), lines)
            }
        }
    }

    /// Returns the lines that dropping it logged.
    pub fn cancel(self) -> Vec<String> {
        match self {
            Self::Ui(future) => here(|| drop(future)).1,
            Self::Worker(future) => on_worker(|| drop(future)).1,
        }
    }
}

/// Whether a future is due for a poll. A new future is.
pub struct Woken(AtomicBool);

impl Woken {
    pub fn new() -> Arc<Self> {
        Arc::new(Self(AtomicBool::new(true)))
    }

    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::SeqCst)
    }
}

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::SeqCst);
    }
}
