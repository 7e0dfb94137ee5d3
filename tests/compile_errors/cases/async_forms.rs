use kevent_api::prelude::*;

#[derive(Clone, Debug, Event)]
struct Chat;

#[derive(Debug, Event)]
struct Unique;

struct Mailer;

#[listener]
impl Mailer {
    #[register]
    async fn not_clone(&self, _: &Unique) {} // error

    #[register]
    async fn a_trait(&self, _: &dyn Event) {} // error

    #[register]
    fn borrows(&self, _: &mut Chat) -> impl Future<Output = ()> { // error
        async {}
    }

    #[register]
    async fn returns(&self, _: &Chat) -> u8 { // error
        1
    }

    #[register(awaited)] // error
    fn not_async(&self, _: &Chat) {}
}

struct Counter(u32);

#[listener]
impl Counter {
    #[register]
    fn count(&mut self, _: &Chat) {
        self.0 += 1;
    }

    #[register]
    async fn report(&self, _: &Chat) {} // error
}

struct Holder;

#[listener]
impl Holder {
    #[register]
    async fn not_send(&self, _: &Chat) { // error
        let held = std::rc::Rc::new(());
        async {}.await;
        drop(held);
    }
}

fn main() {
    kevent_manager::DefaultEventManager::new().register(Counter(0)).unwrap();
}
