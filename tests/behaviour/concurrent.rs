//! `DispatchConfig::concurrent`.

use std::future::{pending, ready};
use std::sync::Mutex;

use crate::prelude::*;

fn concurrent<E>() -> DispatchConfig<E> {
    DispatchConfig::new().concurrent()
}

/// Logs `+name` when it begins, and `-name` when it ends.
fn on(rig: &Rig, config: EventConfiguration, name: &'static str) {
    let log = rig.log.clone();
    let handler = move |_: Ping| {
        let log = log.clone();
        async move {
            log.push(format!("+{name}"));
            yield_now().await;
            log.push(format!("-{name}"));
        }
    };
    rig.manager.on_async_with(config.name(name), handler).unwrap();
}

fn run(rig: &Rig) -> String {
    block_on(rig.manager.dispatch_async_with(Ping, concurrent())).into_result().unwrap();
    rig.log.take().concat()
}

#[test]
fn neighbours_overlap_without_a_task_and_others_keep_their_order() {
    struct Writer;
    #[listener]
    impl Writer {
        #[register]
        async fn on(_: &mut Ping, log: &Log) {
            log.push("(w)");
        }
    }
    let (rig, executor) = Manual::rig(|it| it);
    ["a", "b"].into_iter().for_each(|name| on(&rig, config(), name));
    rig.manager.register(Writer).unwrap();
    on(&rig, config(), "c");
    rig.manager.on(rig.log.handler::<Ping>("(s)")).unwrap();
    ["d", "e"].into_iter().for_each(|name| on(&rig, config(), name));
    on(&rig, at(-1), "f");
    assert_eq!(run(&rig), "+a+b-a-b(w)+c-c(s)+d+e-d-e+f-f");
    assert_eq!(executor.finish(), 0);
}

#[test]
fn constraints_keep_their_order_and_leave_others_to_overlap() {
    let rig = rig();
    on(&rig, config(), "a");
    on(&rig, config().after("a"), "b");
    on(&rig, config().after("a"), "c");
    rig.manager.on_with(named("elsewhere").after("c"), |_: &Number| {}).unwrap();
    on(&rig, config().after("elsewhere"), "d");
    assert_eq!(run(&rig), "+a-a+b+c-b-c+d-d");
}

#[test]
fn handlers_share_an_event_that_is_not_clone_and_every_failure_is_reported() {
    #[derive(Debug, Event)]
    struct Poll(#[event(parent)] Parent, Mutex<Vec<u8>>);
    struct Voter(u8, Latch);
    #[listener(awaited)]
    impl Voter {
        #[register]
        async fn vote(&self, poll: &Poll, is_waiting: bool) -> Result<(), &'static str> {
            self.1.wait().await;
            poll.1.lock().unwrap().push(self.0);
            if self.0 == 1 && is_waiting { Err("against") } else { quiet_panic("undecided") }
        }

        #[register]
        async fn open(&self, _: &dyn Event) {
            (self.0 == 2).then(|| self.1.open());
        }
    }
    let (Rig { manager, .. }, latch) = (rig(), Latch::default());
    (1..=2).for_each(|id| _ = manager.register(Voter(id, latch.clone())).unwrap());
    let poll = Poll(Parent(0), Mutex::default());
    let poll =
        Polled::new(manager.dispatch_async_with(poll, concurrent().fail_fast())).run().unwrap();
    let mut failures = kinds(poll.failures());
    failures.sort_by_key(|kind| *kind == FailureKind::Panic);
    assert_eq!((poll.delivered(), failures), (4, vec![FailureKind::Error, FailureKind::Panic]));
    assert_eq!(poll.event().1.lock().unwrap().len(), 2);
}

#[test]
fn mailboxes_are_filled_together() {
    let (rig, executor) = Manual::rig(|it| it);
    ["a", "b"].into_iter().for_each(|name| on(&rig, config().mailbox(1), name));
    let mut waiting = Polled::pending(rig.manager.dispatch_async_with(Ping, concurrent()));
    assert_eq!((executor.finish(), waiting.run().unwrap().delivered()), (2, 2));
}

#[test]
fn a_deadline_cancels_and_names_those_that_have_not_ended() {
    let Rig { manager, .. } = rig();
    manager.on_async_with(named("a"), |_: Ping| pending::<()>()).unwrap();
    manager.on_async_with(named("quick"), |_: Ping| yield_now()).unwrap();
    manager.on_async_with(named("b"), |_: Ping| pending::<()>()).unwrap();
    let mut waiting = Polled::pending(manager.dispatch_async_with(Ping, concurrent()));
    assert!(block_on(manager.shutdown_until(ready(()))).unwrap_err().handlers().eq(["a", "b"]));
    assert_eq!(kinds(waiting.run().unwrap().failures()), [FailureKind::Closed]);
}

#[test]
fn fail_fast_runs_the_rest_of_a_group_whose_first_handler_is_refused() {
    struct Refused;
    #[listener]
    impl Refused {
        #[register]
        fn on(_: &Ping, _not_lent: &mut u8) -> impl Future<Output = ()> + use<> {
            ready(())
        }
    }
    let rig = rig();
    rig.manager.register(Refused).unwrap();
    on(&rig, config(), "a");
    on(&rig, at(-1), "after the group");
    let dispatched = block_on(rig.manager.dispatch_async_with(Ping, concurrent().fail_fast()));
    assert_eq!(kinds(dispatched.failures()), [FailureKind::NotLent]);
    assert_eq!(rig.log.take(), ["+a", "-a"]);
}
