//! Random programs must look the same on the manager and on a plain reference model, and those
//! with async work and shutdowns must account for every call.
//!
//! For a long run: `PROPTEST_CASES=1000000 cargo test --release -p kevent-tests --test model`.

#[cfg(feature = "static")]
mod both_managers;
mod lifecycle;
mod mailbox;
mod mixed;
mod real;
mod reference;
mod script;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn settings() -> ProptestConfig {
    let defaults = ProptestConfig::default();
    let cases = defaults.cases.max(2_000);
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..defaults }
}

proptest! {
    #![proptest_config(settings())]

    #[test]
    fn the_manager_does_what_the_model_does(program in script::program()) {
        prop_assert_eq!(real::run(&program), reference::run(&program));
    }

    #[test]
    #[cfg(feature = "static")]
    fn the_static_manager_does_what_the_default_one_does(program in both_managers::program()) {
        prop_assert_eq!(both_managers::direct(&program), both_managers::default(&program));
    }

    #[test]
    fn a_mailbox_does_what_a_plain_list_does((places, program) in mailbox::program()) {
        prop_assert_eq!(mailbox::real(places, &program), mailbox::reference(places, &program));
    }

    #[test]
    fn every_accepted_call_ends_or_is_reported_once_and_nothing_hangs(program in lifecycle::program()) {
        prop_assert_eq!(lifecycle::run(&program), Vec::<String>::new());
    }

    #[test]
    fn where_features_meet_every_event_is_handled_or_reported_once(program in mixed::program(mixed::Discipline::Careless)) {
        prop_assert_eq!(mixed::run(&program), Vec::<String>::new());
    }

    #[test]
    fn when_producers_send_nothing_is_refused_and_every_future_ends(program in mixed::program(mixed::Discipline::Patient)) {
        prop_assert_eq!(mixed::run(&program), Vec::<String>::new());
    }
}
