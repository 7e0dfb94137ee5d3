//! Events that wait for the end of the outermost dispatch.

use std::collections::VecDeque;
use std::sync::Arc;

use kevent_api::backend::Parcel;
use kevent_api::{FailureKind, HandlerError};

use super::nesting;
use crate::hub::Hub;

pub(super) struct Post {
    hub: Arc<Hub>,
    parcel: Parcel,
}

impl Post {
    pub fn deliver(mut self) {
        self.hub.route_and_deliver(&mut self.parcel.request());
    }

    pub fn abandon(self) {
        let error = HandlerError::of_kind(
            FailureKind::Panic,
            "it was posted, and then a panic unwound the dispatch that was to deliver it",
        );
        self.hub.refuse_dispatch(self.parcel.event_type(), error);
    }
}

/// The posts of one outermost dispatch.
#[derive(Default)]
pub(super) struct Posts {
    queue: VecDeque<Post>,
    /// Counts delivered posts too, so that one limit ends both a flood and an endless chain.
    accepted: usize,
}

impl Posts {
    pub fn pop(&mut self) -> Option<Post> {
        self.queue.pop_front()
    }

    pub fn append(&mut self, mut later: Self) {
        self.queue.append(&mut later.queue);
        self.accepted += later.accepted;
    }

    /// Hands the post back if there is no room.
    fn push(&mut self, post: Post) -> Option<Post> {
        if self.accepted >= post.hub.settings.max_posts {
            return Some(post);
        }
        self.accepted += 1;
        self.queue.push_back(post);
        None
    }
}

impl Hub {
    pub fn enqueue(&self, mut parcel: Parcel) {
        let Some(hub) = self.this.upgrade().filter(|_| nesting::is_dispatching()) else {
            self.run(&mut parcel.request());
            return;
        };
        if let Some(refused) = nesting::with_posts(|posts| posts.push(Post { hub, parcel })) {
            let message = format!(
                "one dispatch has led to {} posts. Look for handlers that post each other's \
                 events without end, or raise `.max_posts(n)`",
                self.settings.max_posts
            );
            let error = HandlerError::of_kind(FailureKind::Overloaded, message);
            self.refuse_dispatch(refused.parcel.event_type(), error);
        }
    }
}
