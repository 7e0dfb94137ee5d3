use kevent_api::prelude::*;

#[derive(Clone, Debug, Event)]
struct Chat;

struct Moderation;

#[listener]
impl Moderation {
    #[register]
    fn on(&self, chat: &Chat) {
        let _text = chat.; // error
    }
}

fn main() {
    kevent_manager::DefaultEventManager::new().register(Moderation).unwrap();
}
