use kevent_api::prelude::*;

#[derive(Clone, Debug, Event)]
struct Chat;

struct Ui(std::rc::Rc<()>);

#[listener]
impl Ui {
    #[register]
    async fn on(&self, _: &Chat) {}
}

struct LocalUi(std::rc::Rc<()>);

#[listener(local)]
impl LocalUi {
    #[register]
    fn on(&self, _: &Chat) {}
}

struct Counter;

#[listener]
impl Counter {
    #[register]
    fn on(&mut self, _: &Chat) {}
}

fn capture(manager: &dyn EventManager, shared: std::rc::Rc<u8>) {
    _ = manager.on(move |_: &Chat| println!("{shared}")); // error
}

fn main() {
    let manager = kevent_manager::DefaultEventManager::new();
    _ = manager.register(Ui(Default::default())); // error
    _ = manager.register(LocalUi(Default::default())); // error
    _ = manager.local_scope().register(Ui(Default::default())); // error
    _ = manager.register(std::sync::Arc::new(Counter)); // error
    _ = manager.on(|_: &String| {}); // error
    _ = manager.on(|_: Chat| {}); // error
    _ = manager.on(|_: &Chat| 5); // error
    manager.dispatch("text"); // error
}
