//! The thread pool belongs to the whole process, so its test has a process to itself.

use std::cell::Cell;
use std::collections::HashSet;
use std::future::{pending, poll_fn};
use std::sync::mpsc;
use std::task::{Poll, Waker};
use std::thread;

use kevent_api::prelude::*;
use kevent_manager::DefaultEventManager;
use kevent_tests::{Log, Ping, yield_now};

/// Keeps a channel open for as long as its thread lives.
struct Alive(#[expect(dead_code)] mpsc::Sender<()>);

thread_local!(static ALIVE: Cell<Option<Alive>> = const { Cell::new(None) });

#[test]
fn all_managers_share_one_pool_which_ends_with_the_last_of_them() {
    let ((alive, all_ended), (arrived, arrivals)) = (mpsc::channel(), mpsc::channel());
    // A waker that outlives its task, as one in a channel does, must not keep the threads.
    let wakers = Log::<Waker>::default();
    let mut managers = Vec::from_iter((0..50).map(|_| DefaultEventManager::new()));
    for manager in &managers {
        let shared = (alive.clone(), arrived.clone(), wakers.clone());
        let stay = move |_: Ping| {
            let (alive, arrived, wakers) = shared.clone();
            async move {
                yield_now().await;
                ALIVE.set(Some(Alive(alive)));
                wakers.push(poll_fn(|context| Poll::Ready(context.waker().clone())).await);
                arrived.send(thread::current().id()).unwrap();
                pending::<()>().await;
            }
        };
        manager.on_async(stay).unwrap();
        manager.dispatch(Ping);
    }
    drop(alive);
    let mut threads = HashSet::<_>::from_iter(arrivals.iter().take(50));

    // Nor must a scope that outlives its manager's handle.
    let _scope = managers[0].scope();
    managers.truncate(1);
    managers[0].dispatch(Ping);
    threads.insert(arrivals.recv().unwrap());
    assert!(threads.len() <= thread::available_parallelism().unwrap().get());
    drop(managers);
    assert_eq!(all_ended.recv(), Err(mpsc::RecvError));
}
