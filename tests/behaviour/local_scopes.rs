use std::cell::{Cell, RefCell};
use std::rc::Rc;

use crate::prelude::*;

#[derive(Default)]
struct Widget(Rc<RefCell<Vec<u32>>>);

#[listener(local)]
impl Widget {
    #[register]
    fn show(&self, parent: &Parent, is_sticky: bool) {
        self.0.borrow_mut().push(parent.0 + if is_sticky { 100 } else { 0 });
    }

    #[register]
    async fn animate(&self, number: &Number, latch: &Latch) {
        let frames = self.0.clone();
        latch.wait().await;
        frames.borrow_mut().push(number.0);
    }

    #[register]
    async fn edit(&self, request: &mut Request) -> Result<(), String> {
        let _not_send = self.0.clone();
        yield_now().await;
        request.cancelled = true;
        Err("after the write".into())
    }
}

fn widget_rig() -> (Rig, LocalScope, Rc<Widget>, Latch) {
    let latch = Latch::default();
    let rig = rig_with(|builder| {
        builder.provide("latch", latch.clone()).spawner(|_| panic!("local futures stay home"))
    });
    let (scope, widget) = (rig.manager.local_scope(), Rc::new(Widget::default()));
    scope.register(widget.clone()).unwrap();
    (rig, scope, widget, latch)
}

#[test]
fn on_its_thread_a_local_handler_runs_in_its_place() {
    let manager = DefaultEventManager::new();
    let (scope, factor) = (manager.local_scope(), Rc::new(2));
    manager.on(|number: &mut Number| number.0 += 5).unwrap();
    scope.on(move |number: &mut Number| number.0 *= *factor).unwrap();
    manager.on(|number: &mut Number| number.0 += 1).unwrap();
    assert_eq!(manager.dispatch(Number(10)).event().0, 31);
}

#[test]
fn from_another_thread_a_copy_waits_for_run_pending() {
    let (Rig { manager, .. }, scope, widget, _) = widget_rig();
    let dispatched = on_another_thread(|| [1, 2].map(|n| manager.dispatch(Child(Parent(n)))));
    assert_eq!(
        (dispatched[0].delivered(), dispatched[0].queued(), dispatched[0].is_dead()),
        (0, 1, false)
    );
    on_another_thread(|| block_on(manager.dispatch_async(Parent(3))));
    assert_eq!(widget.0.take(), []);
    assert_eq!([scope.run_pending(), scope.run_pending()], [3, 0]);
    assert_eq!(widget.0.take(), [1, 2, 3]);
    assert!(matches!(scope.register(widget), Err(RegisterError::AlreadyRegistered { .. })));
}

#[test]
fn run_delivers_and_drives_until_the_manager_shuts_down() {
    let (Rig { manager, .. }, scope, widget, latch) = widget_rig();
    thread::scope(|threads| {
        threads.spawn(|| {
            manager.dispatch(Number(1));
            latch.open();
            manager.dispatch(Number(2));
            block_on(manager.shutdown());
        });
        block_on(scope.run());
    });
    widget.0.borrow_mut().sort_unstable();
    assert_eq!(widget.0.take(), [1, 2]);
}

#[test]
fn the_scope_drives_the_futures_of_its_handlers() {
    let (Rig { manager, .. }, scope, widget, latch) = widget_rig();
    manager.dispatch(Number(1));
    scope.run_pending();
    assert_eq!(widget.0.take(), []);
    latch.open();
    scope.run_pending();
    assert_eq!(widget.0.take(), [1]);
}

#[test]
fn dispatch_async_and_shutdown_on_the_scopes_thread_need_nobody_to_run_it() {
    let (Rig { manager, .. }, _scope, widget, latch) = widget_rig();
    let edited = block_on(manager.dispatch_async(Request::default()));
    assert_eq!(
        (edited.event().cancelled, kinds(edited.failures())),
        (true, vec![FailureKind::Error])
    );
    assert_eq!(kinds(manager.dispatch(Request::default()).failures()), [FailureKind::NeedsWaiting]);

    manager.dispatch(Number(1));
    on_another_thread(|| manager.dispatch(Parent(2)));
    block_on(futures::future::join(manager.shutdown(), async { latch.open() }));
    assert_eq!(widget.0.take(), [2, 1]);
}

#[test]
fn a_dispatch_that_leaves_the_thread_in_mid_handler_fails() {
    let (Rig { manager, .. }, _scope, _, _) = widget_rig();
    let mut dispatch = Box::pin(manager.dispatch_async(Number(1)));
    assert!(poll_once(&mut dispatch).is_pending());
    assert_eq!(
        kinds(on_another_thread(|| block_on(dispatch)).failures()),
        [FailureKind::WrongThread]
    );
}

#[test]
fn where_no_copy_can_serve_it_is_a_failure() {
    #[derive(Debug, Event)]
    struct Unique;
    let manager = rig().manager;
    let scope = manager.local_scope();
    scope.on(|_: &mut Ping| {}).unwrap();
    scope.on(|_: &Unique| {}).unwrap();
    scope.on_async_with(config().awaited(true), |_: Number| async {}).unwrap();
    let failures = on_another_thread(|| {
        [
            manager.dispatch(Ping).failures(),
            manager.dispatch(Unique).failures(),
            manager.dispatch(Number(0)).failures(),
        ]
        .concat()
    });
    assert_eq!(kinds(&failures), [FailureKind::WrongThread; 3]);
    for (failure, cause) in failures.iter().zip(["`&mut`", "`Clone`", "`awaited`"]) {
        assert_mentions(failure, &[cause, "dispatch on that thread"]);
    }
}

#[test]
fn generic_events_and_parents_of_unique_children_are_copied_too() {
    #[derive(Clone, Debug, Event)]
    #[event(clone)]
    struct Generic<T>(T);
    #[derive(Debug, Event)]
    struct Unique(#[event(parent)] Parent);

    let (Rig { manager, .. }, scope, widget, _) = widget_rig();
    let shown = widget.0.clone();
    scope.on(move |generic: &Generic<u32>| shown.borrow_mut().push(generic.0)).unwrap();
    on_another_thread(|| (manager.dispatch(Generic(1_u32)), manager.dispatch(Unique(Parent(2)))));
    scope.run_pending();
    assert_eq!(widget.0.take(), [1, 2]);
}

#[test]
fn a_full_queue_is_a_failure() {
    for (rig, limit) in [(rig(), 1_024), (rig_with(|builder| builder.max_local_queue(2)), 2)] {
        let (manager, scope) = (&rig.manager, rig.manager.local_scope());
        scope.on(|_: &Ping| {}).unwrap();
        on_another_thread(|| (0..=limit).for_each(|_| _ = manager.dispatch(Ping)));
        let failures = rig.heard.take();
        assert_eq!((kinds(&failures), scope.run_pending()), (vec![FailureKind::Overloaded], limit));
        assert_mentions(&failures[0], &["run_pending", "max_local_queue"]);
    }
}

#[test]
fn queued_copies_follow_filter_once_and_removal() {
    let Rig { manager, log, .. } = rig();
    let (scope, asked) = (manager.local_scope(), log.clone());
    let filter = move |number: &Number| (asked.push("filter"), number.0 > 0).1;
    scope.on_with(config().filter(filter).once(true), log.handler::<Number>("once")).unwrap();
    let removed = scope.on(log.handler::<Number>("removed")).unwrap();
    on_another_thread(|| [0, 1, 2].map(|n| manager.dispatch(Number(n))));
    removed.unregister();
    assert_eq!(scope.run_pending(), 1);
    assert_eq!(log.take(), ["filter", "filter", "filter", "once"]);
}

#[test]
fn a_local_listener_gets_replays_and_can_have_mutable_handlers() {
    struct Counter(Rc<Cell<u32>>, u32);
    #[listener(local)]
    impl Counter {
        #[register]
        fn count(
            &mut self,
            _: &Ping,
            manager: &dyn EventManager,
        ) -> impl Future<Output = ()> + use<> {
            self.1 += 1;
            manager.dispatch(Ping);
            let done = self.0.clone();
            async move { done.set(done.get() + 1) }
        }
    }

    let (Rig { manager, heard, .. }, done) = (rig(), Rc::new(Cell::new(0)));
    manager.dispatch_with(Ping, sticky());
    let scope = manager.local_scope();
    let counter = scope.register_with(Counter(done.clone(), 0), named("counter")).unwrap();
    assert_eq!((counter.with(|counter| counter.1), done.get()), (Some(1), 1));
    assert_eq!(heard.kinds(), [FailureKind::Reentrant]);
    assert_eq!(on_another_thread(|| counter.with(|counter| counter.1)), None);
}

#[test]
fn local_values_are_dropped_on_their_own_thread() {
    let (manager, shared) = (DefaultEventManager::new(), Rc::new(()));
    let scope = manager.local_scope();
    let [here, there] =
        [shared.clone(), shared.clone()].map(|held| scope.on(move |_: &Ping| _ = &held).unwrap());
    here.unregister();
    assert_eq!(Rc::strong_count(&shared), 2);
    on_another_thread(|| there.unregister());
    assert_eq!(Rc::strong_count(&shared), 2);
    scope.run_pending();
    assert_eq!(Rc::strong_count(&shared), 1);
}

#[test]
fn dropping_the_scope_cancels_its_futures_and_warns_of_waiting_copies() {
    let (Rig { manager, heard, .. }, scope, widget, _latch) = widget_rig();
    manager.dispatch(Number(1));
    scope.run_pending();
    manager.dispatch(Number(2));
    on_another_thread(|| manager.dispatch(Parent(3)));
    assert_mentions(logged(|| drop(scope)).concat(), &["WARN", "1 calls", "run_pending"]);
    assert_eq!(
        (Rc::strong_count(&widget), Rc::strong_count(&widget.0), heard.kinds()),
        (1, 1, vec![])
    );
    assert!(poll_once(&mut Box::pin(manager.shutdown())).is_ready());
}
