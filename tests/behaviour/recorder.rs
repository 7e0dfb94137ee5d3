use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crate::prelude::*;

fn attached(recorder: EventRecorder) -> (DefaultEventManager, EventRecorder) {
    let manager = DefaultEventManager::new();
    recorder.attach(&manager).unwrap();
    (manager, recorder)
}

fn texts(records: Vec<RecordedEvent>) -> Vec<String> {
    records.iter().map(|record| record.text().to_owned()).collect()
}

#[test]
fn a_record_has_type_text_thread_and_call_site_and_keeps_the_event_dead() {
    let (manager, recorder) = attached(EventRecorder::new());
    let first_line = line!();
    assert!(manager.dispatch(Number(1)).is_dead());
    block_on(manager.dispatch_async(Number(2)));
    manager.post(Number(3));
    manager.emitter().dispatch(Number(4));
    manager.dispatch_boxed(Box::new(Number(5)));

    assert_eq!(recorder.count(), 5);
    for (record, n) in recorder.records().iter().zip(1..) {
        assert_eq!(
            (record.event_type(), record.text()),
            ("kevent_tests::Number", &*format!("Number({n})"))
        );
        assert_eq!((record.location().file(), record.location().line()), (file!(), first_line + n));
        assert!(record.thread() == thread::current().id() && record.time() <= recorder.now());
    }
}

#[test]
fn the_record_is_bounded() {
    for (recorder, capacity) in
        [(EventRecorder::new(), 1_000), (EventRecorder::new().capacity(2), 2)]
    {
        let (manager, recorder) = attached(recorder);
        (0..1_500).for_each(|n| _ = manager.dispatch(Number(n)));
        assert_eq!((recorder.count(), recorder.last().unwrap().text()), (capacity, "Number(1499)"));
    }
}

#[test]
fn it_can_be_paused_and_cleared_and_skips_replays() {
    let manager = DefaultEventManager::new();
    manager.dispatch_with(Number(0), sticky());
    let recorder = EventRecorder::new();
    recorder.attach(&manager).unwrap();
    recorder.pause();
    manager.dispatch(Number(1));
    recorder.resume();
    manager.dispatch(Number(2));
    assert_eq!(texts(recorder.records()), ["Number(2)"]);
    recorder.clear();
    assert!(
        recorder.last().is_none()
            && recorder.most_frequent().is_none()
            && recorder.mean_interval().is_none()
    );
}

#[test]
fn it_can_be_limited_to_types_and_threads() {
    let (manager, by_type) =
        attached(EventRecorder::new().only::<Parent>().only::<DeadEvent<Ping>>());
    let (by_thread, all) =
        (EventRecorder::new().only_thread(thread::current().id()), EventRecorder::new());
    _ = [&by_thread, &all].map(|recorder| recorder.attach(&manager).unwrap());
    manager.dispatch(Ping);
    let other =
        on_another_thread(|| (manager.dispatch(Child(Parent(1))), thread::current().id()).1);
    assert_eq!(texts(by_type.records()), ["DeadEvent { event: Ping }", "Child(Parent(1))"]);
    assert_eq!(texts(by_thread.records()), ["Ping"]);
    assert_eq!(texts(all.by_thread(other)), ["Child(Parent(1))"]);
    assert_eq!(
        (all.count_of::<Parent>(), texts(all.records_of::<Ping>())),
        (1, vec!["Ping".into()])
    );
}

#[test]
fn it_answers_questions_about_time_and_frequency() {
    let ticks = AtomicU64::new(1);
    let squares = move || Duration::from_secs(ticks.fetch_add(1, Ordering::SeqCst).pow(2));
    let (manager, recorder) = attached(EventRecorder::new().clock(squares));
    manager.dispatch(Number(1));
    assert_eq!(recorder.mean_interval(), None);
    _ = (manager.dispatch(Ping), manager.dispatch(Ping));
    assert_eq!(recorder.mean_interval(), Some(Duration::from_secs(4)));
    assert_eq!(recorder.most_frequent(), Some(("kevent_tests::Ping", 2)));
    assert_eq!(
        texts(recorder.between(Duration::from_secs(1)..Duration::from_secs(9))),
        ["Number(1)", "Ping"]
    );
}

#[test]
fn the_top_types_come_by_count_and_then_by_name() {
    let (manager, recorder) = attached(EventRecorder::new());
    _ = (manager.dispatch(Ping), manager.dispatch(Number(1)));
    _ = (manager.dispatch(Parent(1)), manager.dispatch(Parent(2)));
    let all = [("kevent_tests::Parent", 2), ("kevent_tests::Number", 1), ("kevent_tests::Ping", 1)];
    for n in 0..5 {
        assert_eq!(recorder.top(n), all[..n.min(3)]);
    }
}

#[test]
fn it_keeps_typed_copies_of_chosen_events_as_they_were_dispatched() {
    let (manager, recorder) = attached(EventRecorder::new().keep::<Parent>());
    manager
        .on_with(config().priority(Priority::HIGHEST), |parent: &mut Parent| parent.0 = 0)
        .unwrap();
    _ = (
        manager.dispatch(Parent(1)),
        manager.dispatch(Number(2)),
        manager.dispatch(Child(Parent(3))),
    );
    assert_eq!(
        (recorder.events(), recorder.events::<Number>()),
        (vec![Parent(1), Parent(3)], vec![])
    );
}
