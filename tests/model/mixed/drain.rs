//! One interface for draining a registration or a scope, whatever its type.

use std::rc::Rc;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::{BoxFuture, LocalBoxFuture};
use kevent_api::prelude::*;
use kevent_manager::{HandlerScope, LocalScope};

/// A `Registration` without its listener's type.
pub trait Handle: Send + Sync {
    fn unregister(&self);
    fn is_registered(&self) -> bool;
    /// Like the functions below, it calls `drain()` in its first poll.
    fn drain(&self) -> BoxFuture<'static, ()>;
}

impl<L: Send + Sync + 'static> Handle for Registration<L> {
    fn unregister(&self) {
        Registration::unregister(self);
    }

    fn is_registered(&self) -> bool {
        Registration::is_registered(self)
    }

    fn drain(&self) -> BoxFuture<'static, ()> {
        let registration = self.clone();
        async move { registration.drain().await }.boxed()
    }
}

pub fn scope(scope: Arc<HandlerScope>) -> BoxFuture<'static, ()> {
    async move { scope.drain().await }.boxed()
}

pub fn local_scope(scope: Rc<LocalScope>) -> LocalBoxFuture<'static, ()> {
    async move { scope.drain().await }.boxed_local()
}
