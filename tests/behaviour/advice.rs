//! The call that an error message recommends works in the place where the error arose.

use std::future::pending;

use crate::prelude::*;

/// Runs `code` inside a handler with a mailbox of one place, and returns what failed there.
fn in_mailbox<F: Future<Output = Dispatched<Ping>> + Send + 'static>(
    options: EventConfiguration,
    code: impl Fn(Arc<dyn EventManager>) -> F + Send + Sync + 'static,
) -> Vec<Failure> {
    struct Own<C>(C);
    #[listener(mailbox = 1)]
    impl<C, F> Own<C>
    where
        C: Fn(Arc<dyn EventManager>) -> F + Send + Sync + 'static,
        F: Future<Output = Dispatched<Ping>> + Send + 'static,
    {
        #[register]
        async fn start(&mut self, _: &Number, manager: Arc<dyn EventManager>) {
            for _ in 0..3 {
                (self.0)(manager.clone()).await;
            }
        }
        #[register]
        async fn ping(&mut self, _: &Ping) {}
    }
    let (Rig { manager, heard, .. }, executor) = Manual::rig(|it| it);
    manager.register_with(Own(code), options).unwrap();
    run_beside(&executor, manager.dispatch_async(Number(0)));
    heard.take()
}

#[test]
fn a_mailbox_that_awaits_itself_is_told_to_send_or_dispatch_and_can_even_if_it_is_full() {
    let failures = in_mailbox(config(), async |manager| manager.dispatch_async(Ping).await);
    assert_mentions(&failures[0], &["call `send` or `dispatch`"]);
    assert_eq!(kinds(&in_mailbox(config(), async |manager| manager.send(Ping).await)), []);
    assert_eq!(kinds(&in_mailbox(config(), async |manager| manager.dispatch(Ping))), []);
}

#[test]
fn a_mailbox_that_sends_to_its_own_awaited_handler_is_not_told_to_await_it() {
    let failures = in_mailbox(config().awaited(true), async |manager| manager.send(Ping).await);
    assert_mentions(&failures[0], &["Remove `awaited`"]);
    assert!(!failures[0].to_string().contains("dispatch_async"));
}

#[test]
fn where_send_would_fail_too_it_is_not_recommended() {
    let (Rig { manager, heard, .. }, _executor) =
        Manual::rig(|it| it.max_tasks(1).max_local_queue(0));
    let (tasks, ui) = (task_scope(&manager, &manager).0, manager.local_scope());
    tasks.spawn_daemon(pending::<()>());
    manager.on_async(|_: Ping| async {}).unwrap();
    ui.on(|_: &Ping| {}).unwrap();
    on_another_thread(|| manager.dispatch(Ping));
    let messages = Vec::from_iter(heard.take().iter().map(Failure::to_string));
    assert_mentions(&messages[0], &["daemons", "max_tasks"]);
    assert_mentions(&messages[1], &["max_local_queue"]);
    assert!(!messages.concat().contains("`send`"));
}

#[test]
fn a_task_that_is_refused_is_told_that_spawning_cannot_wait() {
    let (Rig { manager, heard, .. }, _executor) = Manual::rig(|it| it.max_tasks(1));
    let (tasks, _) = task_scope(&manager, &manager);
    assert_eq!([(); 2].map(|()| tasks.spawn(pending::<()>())), [true, false]);
    assert_mentions(&heard.take()[0], &["spawning cannot wait", "async handler"]);
}

#[test]
fn a_queued_copy_that_lacks_a_lent_value_is_not_told_to_lend_it() {
    struct Widget;
    #[listener(local)]
    impl Widget {
        #[register]
        fn on(&self, _: &Ping, _world: &mut u8) {}
    }
    let manager = rig().manager;
    let ui = manager.local_scope();
    ui.register(Widget).unwrap();
    let failure =
        on_another_thread(|| manager.dispatch_in(&mut 0_u8, Ping)).failures()[0].to_string();
    assert_mentions(&failure, &["copy", "on its scope's thread"]);
    assert!(
        !failure.contains("dispatch_in")
            && manager.dispatch_in(&mut 0_u8, Ping).failures().is_empty()
    );
}
