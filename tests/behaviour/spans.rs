use std::fmt::Debug;

use tracing::Subscriber;
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::{LookupSpan, Registry, SpanRef};

use crate::prelude::*;

/// Logs, for each tracing event, the spans around it.
struct Paths(Log);

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Paths {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let mut label = attributes.metadata().name().to_owned();
        attributes.record(&mut |_: &Field, value: &dyn Debug| {
            label += &format!("({value:?})").replace('"', "")
        });
        context.span(id).unwrap().extensions_mut().insert(label);
    }

    fn on_event(&self, event: &tracing::Event<'_>, context: Context<'_, S>) {
        let spans = context.event_scope(event).into_iter().flat_map(|scope| scope.from_root());
        let label = |span: SpanRef<'_, S>| span.extensions().get::<String>().unwrap().clone();
        self.0.push(spans.map(label).collect::<Vec<_>>().join(" "));
    }
}

struct Traced;

#[listener]
impl Traced {
    #[register]
    fn plain(_: &Ping) {
        tracing::info!("here");
    }

    #[register]
    async fn late(_: &Number, scope: &TaskScope) {
        yield_now().await;
        tracing::info!("here");
        scope.spawn(async { tracing::info!("here") });
    }
}

#[test]
fn each_dispatch_and_handler_has_a_span_that_follows_it_into_the_background() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|builder| builder);
    // While only one subscriber exists, tracing lets the first thread to reach a span decide
    // for all whether it is wanted, and other tests run without a subscriber.
    let _second = tracing::Dispatch::new(Registry::default());
    let _subscriber =
        tracing::subscriber::set_default(Registry::default().with(Paths(log.clone())));
    manager.dispatch_with(Ping, sticky());
    manager.register(Traced).unwrap();
    manager.dispatch(Ping);
    let mut emitter = manager.emitter();
    _ = [emitter.dispatch(Ping), emitter.dispatch(Ping)];
    block_on(manager.dispatch_async(Ping));
    assert_eq!(log.take(), ["dispatch(kevent_tests::Ping) handler(Traced::plain)"; 5]);

    manager.dispatch(Number(0));
    block_on(manager.dispatch_async(Number(0)));
    executor.finish();
    assert_eq!(log.take(), ["dispatch(kevent_tests::Number) handler(Traced::late)"; 4]);
}

#[test]
fn where_those_spans_are_off_the_callers_span_follows() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|builder| builder);
    let _second = tracing::Dispatch::new(Registry::default());
    let subscriber = Registry::default().with(LevelFilter::INFO).with(Paths(log.clone()));
    let _subscriber = tracing::subscriber::set_default(subscriber);
    manager.register(Traced).unwrap();
    tracing::info_span!("request").in_scope(|| manager.dispatch(Number(0)));
    executor.finish();
    assert_eq!(log.take(), ["request"; 2]);
}

#[test]
fn the_spans_of_a_new_chain_do_not_nest_in_those_of_the_old() {
    struct Pager;
    #[listener]
    impl Pager {
        #[register]
        #[tracing::instrument(skip_all)]
        async fn fetch(page: &Number, manager: &dyn EventManager) {
            yield_now().await;
            tracing::info!("here");
            if page.0 < 10 {
                manager.dispatch_with(Number(page.0 + 1), DispatchConfig::new().new_chain());
            }
        }
    }

    let ours = "chain dispatch(kevent_tests::Number) handler(Pager::fetch) fetch";
    for (level, last) in [(LevelFilter::DEBUG, ours), (LevelFilter::INFO, "fetch fetch")] {
        let (Rig { manager, log, .. }, executor) = Manual::rig(|builder| builder);
        let _second = tracing::Dispatch::new(Registry::default());
        let subscriber = Registry::default().with(level).with(Paths(log.clone()));
        let _subscriber = tracing::subscriber::set_default(subscriber);
        manager.register(Pager).unwrap();
        manager.dispatch(Number(0));
        executor.finish();
        assert_eq!(log.take()[10], last);
    }
}

#[test]
fn a_span_follows_a_copy_into_a_mailbox_but_does_not_nest_from_one_to_the_next() {
    let (Rig { manager, log, .. }, executor) = Manual::rig(|builder| builder);
    let _second = tracing::Dispatch::new(Registry::default());
    let _subscriber =
        tracing::subscriber::set_default(Registry::default().with(Paths(log.clone())));
    let own = manager.downgrade();
    let page = move |&Number(n): &Number| {
        tracing::info!("here");
        (n < 2).then(|| own.upgrade().unwrap().dispatch(Number(n + 1)));
    };
    manager.on_with(named("page").mailbox(1), page).unwrap();
    manager.dispatch(Number(0));
    executor.finish();
    let later = "chain handler(page)";
    assert_eq!(log.take(), ["dispatch(kevent_tests::Number) handler(page)", later, later]);
}

#[test]
fn the_failure_of_a_queued_copy_is_reported_inside_the_span_of_its_dispatcher() {
    let (log, executor) = (Log::new(), Manual::default());
    let tasks = executor.0.clone();
    let builder = DefaultEventManager::builder().spawner(move |task| tasks.push(task));
    let manager = builder.exception_handler(|_| tracing::info!("failed")).build().unwrap();
    let _second = tracing::Dispatch::new(Registry::default());
    let subscriber = Registry::default().with(LevelFilter::INFO).with(Paths(log.clone()));
    let subscriber = tracing::Dispatch::new(subscriber);
    let _subscriber = tracing::dispatcher::set_default(&subscriber);
    let local = manager.local_scope();
    manager.on_with(config().mailbox(1), |_: &Ping| Err("in a mailbox")).unwrap();
    local.on(|_: &Ping| Err("in a local scope")).unwrap();
    on_another_thread(|| {
        let _subscriber = tracing::dispatcher::set_default(&subscriber);
        tracing::info_span!("request").in_scope(|| manager.dispatch(Ping))
    });
    executor.finish();
    local.run_pending();
    assert_eq!(log.take(), ["request"; 2]);
}
