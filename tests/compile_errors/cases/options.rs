use kevent_api::prelude::*;

#[derive(Clone, Debug, Event)]
struct Chat;

struct Moderation;

#[listener(silentt)] // error
impl Moderation {
    #[register(prority = 1)] // error
    fn typo(&self, _: &Chat) {}

    #[register(disallowSubtypes)] // error
    fn kotlin(&self, _: &Chat) {}

    #[register(exclusiveListenerProcessing = true)] // error
    fn long_kotlin(&self, _: &Chat) {}

    #[register(timeout = 5)] // error
    fn unknown(&self, _: &Chat) {}

    #[register(silent, once, silent)] // error
    fn repeated(&self, _: &Chat) {}

    #[register]
    #[register(once)] // error
    fn twice(&self, _: &Chat) {}

    #[register(silent = "yes")] // error
    fn flag(&self, _: &Chat) {}

    #[register(priority)] // error
    fn no_value(&self, _: &Chat) {}

    #[register(priority = "high")] // error
    fn priority(&self, _: &Chat) {}

    #[register(name = 7)] // error
    fn name(&self, _: &Chat) {}

    #[register(set(TIMEOUT))] // error
    fn key(&self, _: &Chat) {}

    #[register(set(TIMEOUT = "long"))] // error
    fn key_type(&self, _: &Chat) {}

    #[register(filter = is_even)] // error
    fn filter(&self, _: &Chat) {}

    #[register(local)] // error
    fn misplaced(&self, _: &Chat) {}

    #[register(Priority::HIGH)] // error
    fn positional(&self, _: &Chat) {}

    #[register(set(TIMEOUT = 1), set(TIMEOUT = 2))] // error
    fn key_twice(&self, _: &Chat) {}
}

const TIMEOUT: Key<u64> = Key::new("timeout", 0);

fn is_even(number: &u32) -> bool {
    number % 2 == 0
}

fn main() {
    kevent_manager::DefaultEventManager::new().register(Moderation).unwrap();
    Moderation.typo(&Chat);
}
