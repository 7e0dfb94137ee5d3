//! Keeps the posts of one async handler in their order.
//!
//! What the handler posts before its first await waits for the end of the dispatch. What it posts
//! afterwards, from the background, is delivered at once, and could arrive first. So those later
//! posts are kept here until the last early one has been delivered. Then the handler's task
//! delivers them, or the dispatch does if that task has ended.

use std::cell::RefCell;
use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::task::Waker;

use kevent_api::backend::Parcel;
use kevent_api::{EventManager, HandlerFuture};

use super::core::Core;
use crate::ground::signal::wake;
use crate::ground::sync::{Mutex, thread_local};
use crate::room::feeder;
use crate::room::node::Node;

type Shared = Arc<Mutex<LaterPosts>>;

#[derive(Default)]
struct LaterPosts {
    posts: Vec<(Arc<Core>, Parcel, Vec<Release>)>,
    /// The early posts have been delivered.
    is_released: bool,
    has_task_ended: bool,
    task: Option<Waker>,
    feeder: Option<Arc<Node>>,
}

thread_local! {
    /// Those of the task that is being polled.
    static CURRENT: RefCell<Option<Shared>> = const { RefCell::new(None) };
}

fn replace_current(new: Option<Shared>) -> Option<Shared> {
    CURRENT.try_with(|current| current.replace(new)).ok()?
}

/// Delivers the posts if the early ones have been delivered.
fn deliver_if_released(shared: &Shared) {
    let mut state = shared.lock();
    if !state.is_released || state.posts.is_empty() {
        return;
    }
    let (posts, feeder) = (mem::take(&mut state.posts), state.feeder.clone());
    drop(state);
    let _entered = (Polling(replace_current(None)), feeder::enter(feeder));
    posts.into_iter().for_each(|(core, parcel, _dropped_after_it)| core.post_parcel(parcel));
}

/// What became of a post from the background.
pub(super) enum Held {
    Yes,
    No(Parcel),
    /// `max_posts` are held already.
    TooMany(Parcel),
}

/// Keeps the post back if the task that is running has early posts on their way. It then takes
/// `releases` along, which are those that travel with this post.
pub(super) fn hold(core: &Core, parcel: Parcel, releases: &mut Vec<Release>) -> Held {
    let current = CURRENT.try_with(|current| current.borrow().clone()).ok().flatten();
    let Some((shared, core)) = current.and_then(|it| Some((it, core.this.upgrade()?))) else {
        return Held::No(parcel);
    };
    let mut state = shared.lock();
    if state.is_released {
        drop(state);
        deliver_if_released(&shared);
        return Held::No(parcel);
    }
    if state.posts.len() >= core.settings.max_posts {
        return Held::TooMany(parcel);
    }
    state.feeder = feeder::current();
    state.posts.push((core, parcel, mem::take(releases)));
    Held::Yes
}

/// Travels with a handler's last early post. Dropping it releases the later ones.
pub(super) struct Release(Shared);

impl Drop for Release {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        state.is_released = true;
        let (has_task_ended, task) = (state.has_task_ended, state.task.take());
        let has_posts = !state.posts.is_empty();
        drop(state);
        if has_task_ended {
            deliver_if_released(&self.0);
        } else if has_posts {
            task.into_iter().for_each(wake);
        }
    }
}

/// Wraps the future of a handler that has posted before its first await.
pub(super) fn keep_order(mut future: HandlerFuture<'static>) -> (HandlerFuture<'static>, Release) {
    let shared = Shared::default();
    let end = TaskEnd(shared.clone());
    let ordered = poll_fn(move |context| {
        let TaskEnd(shared) = &end;
        let _dropped_after_the_lock = shared.lock().task.replace(context.waker().clone());
        deliver_if_released(shared);
        let _polling = Polling(replace_current(Some(shared.clone())));
        future.as_mut().poll(context)
    });
    (Box::pin(ordered), Release(shared))
}

/// Puts the outer value of `CURRENT` back.
struct Polling(Option<Shared>);

impl Drop for Polling {
    fn drop(&mut self) {
        replace_current(self.0.take());
    }
}

struct TaskEnd(Shared);

impl Drop for TaskEnd {
    fn drop(&mut self) {
        self.0.lock().has_task_ended = true;
        deliver_if_released(&self.0);
    }
}
