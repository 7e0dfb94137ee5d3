//! A UI thread that follows a worker: `cargo run --example ui_loop`

use std::cell::RefCell;
use std::rc::Rc;
use std::thread;
use std::time::Duration;

use kevent_api::prelude::*;
use kevent_manager::DefaultEventManager;

#[derive(Clone, Debug, Event)]
struct Progress {
    percent: usize,
}

#[derive(Clone, Debug, Event)]
struct Finished;

/// Stands for a toolkit's widget, which must stay on its thread.
#[derive(Default)]
struct Window {
    percent: usize,
    is_done: bool,
}

struct Presenter {
    window: Rc<RefCell<Window>>,
}

#[listener(local)]
impl Presenter {
    #[register]
    fn progress(&self, progress: &Progress) {
        self.window.borrow_mut().percent = progress.percent;
    }

    #[register]
    fn finished(&self, _: &Finished) {
        self.window.borrow_mut().is_done = true;
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let manager = DefaultEventManager::new();
    let window = Rc::new(RefCell::new(Window::default()));
    let ui = manager.local_scope();
    ui.register(Presenter { window: window.clone() })?;

    let events = manager.clone();
    thread::spawn(move || {
        for percent in (20..=100).step_by(20) {
            thread::sleep(Duration::from_millis(40));
            events.dispatch(Progress { percent });
        }
        events.dispatch(Finished);
    });

    while !window.borrow().is_done {
        thread::sleep(Duration::from_millis(16));
        // Once a frame: deliver what other threads sent, and redraw if there was anything.
        if ui.run_pending() > 0 {
            let percent = window.borrow().percent;
            println!("[{:<20}] {percent}%", "#".repeat(percent / 5));
        }
    }
    println!("done");
    Ok(())
}
