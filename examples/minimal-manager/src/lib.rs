//! A small event manager on the documented part of `kevent-api` alone.
//!
//! It searches its handlers on every dispatch, lets panics unwind, and refuses at registration
//! what it cannot do: async handlers, `exclusive`, `before` and `after`. It is meant for one
//! thread at a time, and has no limit on recursion.

use std::any::TypeId;
use std::cmp::Reverse;
use std::collections::VecDeque;
use std::mem;
use std::panic::Location;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use kevent_api::backend::{
    Call, Copier, EventType, Handler, Identity, Instance, Parcel, Provider, Report, Request,
    Submission, Ticket,
};
use kevent_api::prelude::*;

/// The `manager` that handlers are given keeps it alive, so call `close()` to free it.
#[derive(Debug)]
pub struct MinimalManager {
    this: Weak<Self>,
    providers: Vec<Provider>,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    is_closed: bool,
    entries: Vec<Arc<Entry>>,
    /// Oldest first.
    sticky: Vec<(Arc<dyn Dispatchable>, Copier)>,
    depth: usize,
    posts: VecDeque<Parcel>,
}

#[derive(Debug)]
struct Entry {
    manager: Weak<MinimalManager>,
    submission: Submission,
}

impl MinimalManager {
    pub fn new(providers: impl IntoIterator<Item = Provider>) -> Arc<Self> {
        Arc::new_cyclic(|this: &Weak<Self>| {
            let weak = this.clone();
            let manager = Provider::per_handler("manager", move |_, _| {
                weak.upgrade().map(|manager| manager as Arc<dyn EventManager>)
            });
            let built_in = [
                manager,
                Provider::logger(),
                Provider::config(),
                Provider::is_sticky(),
                Provider::is_waiting(),
            ];
            let providers = providers.into_iter().chain(built_in).collect();
            Self { this: this.clone(), providers, state: Mutex::default() }
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The handlers of an event type. The sort is stable, and so keeps the order of registration.
    fn route(&self, event_type: &'static EventType) -> Vec<Handler> {
        let entries = self.state().entries.clone();
        route(&entries, event_type)
    }

    /// Delivers posts when the outermost dispatch ends.
    fn nested<R>(&self, dispatch: impl FnOnce() -> R) -> R {
        self.state().depth += 1;
        let result = dispatch();
        while let Some(mut parcel) = self.next_post() {
            self.dispatch_request(parcel.request());
        }
        self.state().depth -= 1;
        result
    }

    fn next_post(&self) -> Option<Parcel> {
        let mut state = self.state();
        if state.depth == 1 { state.posts.pop_front() } else { None }
    }
}

fn route(entries: &[Arc<Entry>], event_type: &'static EventType) -> Vec<Handler> {
    let views = event_type.views();
    let alive =
        entries.iter().filter(|entry| !entry.submission.instance().is_some_and(Instance::is_gone));
    let mut handlers: Vec<_> = alive
        .flat_map(|entry| entry.submission.handlers())
        .filter(|handler| {
            !handler.is_retired() && views.iter().any(|view| handler.matches(event_type, view))
        })
        .cloned()
        .collect();
    handlers.sort_by_key(|handler| Reverse(handler.config().get_priority()));
    handlers
}

/// Calls one handler, if it is to run. Returns whether it was called.
fn deliver(
    handler: &Handler,
    event: &mut dyn Dispatchable,
    call: &Call,
    report: &mut Report,
) -> bool {
    let (config, event_type) = (handler.config(), EventType::of_value(event));
    let Some(view) = event_type.view(handler.info().view().id()) else { return false };
    let is_cancelled = || event.view::<dyn Cancellable>().is_some_and(Cancellable::is_cancelled);
    if handler.is_retired()
        || (config.ignores_cancelled() && is_cancelled())
        || !handler.accepts(&view, event)
        || (config.is_once() && !handler.retire())
    {
        return false;
    }
    if let Err(error) = handler.call(&view, event, call) {
        report.add_failure(Failure::new(handler.name(), event_type.name(), error));
    }
    true
}

fn missing_feature(handler: &Handler) -> Option<&'static str> {
    let config = handler.config();
    let is_ordered = config.runs_before().chain(config.runs_after()).next().is_some();
    [
        (handler.info().is_async(), "async"),
        (config.is_exclusive(), "`exclusive`"),
        (is_ordered, "ordering by name"),
    ]
    .into_iter()
    .find_map(|(is_needed, feature)| is_needed.then_some(feature))
}

impl Registrar for MinimalManager {
    fn providers(&self) -> &[Provider] {
        &self.providers
    }

    fn attach(&self, submission: Submission) -> Result<Weak<dyn Ticket>, RegisterError> {
        if self.is_closed() {
            return Err(RegisterError::Closed);
        }
        if submission.identity().is_some_and(|identity| self.find(identity).is_some()) {
            return Err(submission.already_registered());
        }
        for handler in submission.handlers() {
            if let Some(feature) = missing_feature(handler) {
                return Err(RegisterError::unsupported(handler.name(), feature));
            }
        }
        let entry = [Arc::new(Entry { manager: self.this.clone(), submission })];
        self.state().entries.extend(entry.clone());

        let (sticky, call) =
            (self.state().sticky.clone(), Call::new(Location::caller()).replayed());
        self.nested(|| {
            for (event, copier) in sticky {
                let handlers = route(&entry, EventType::of_value(&*event));
                for handler in
                    handlers.iter().filter(|handler| !handler.config().ignores_sticky_events())
                {
                    copier.copy(&*event).map(|mut copy| {
                        deliver(handler, &mut *copy, &call, &mut Report::default())
                    });
                }
            }
        });
        Ok(Arc::downgrade(&entry[0]) as _)
    }

    fn find(&self, identity: Identity) -> Option<Arc<dyn Ticket>> {
        let state = self.state();
        let entry =
            state.entries.iter().find(|entry| entry.submission.identity() == Some(identity));
        entry.map(|entry| entry.clone() as _)
    }

    fn is_closed(&self) -> bool {
        self.state().is_closed
    }
}

impl Ticket for Entry {
    fn revoke(&self) -> bool {
        let was_registered = self.is_registered();
        self.submission.handlers().iter().for_each(|handler| _ = handler.retire());
        if let Some(manager) = self.manager.upgrade() {
            manager.state().entries.retain(|entry| !std::ptr::eq(&**entry, self));
        }
        was_registered
    }

    fn is_registered(&self) -> bool {
        !self.submission.handlers().iter().all(Handler::is_retired)
    }
}

impl EventManager for MinimalManager {
    fn dispatch_request(&self, mut request: Request<'_>) -> Report {
        let (event_type, call) = (request.event_type(), Call::new(request.location()));
        let mut report = Report::default();
        if self.is_closed() {
            report.add_failure(Failure::of_dispatch(event_type.name(), HandlerError::closed()));
            return report;
        }
        self.nested(|| {
            let (handlers, fail_fast) = (self.route(event_type), request.is_fail_fast());
            let goes_on = |report: &Report| !fail_fast || report.failures().is_empty();
            for handler in &handlers {
                let was_called =
                    goes_on(&report) && deliver(handler, request.event(), &call, &mut report);
                report.add_delivered(was_called.into());
            }
            if handlers.iter().all(|handler| handler.config().is_silent()) {
                report.mark_dead();
                let dead_type = event_type.dead_type().filter(|_| request.allows_dead_event());
                for handler in dead_type.map(|dead| self.route(dead)).unwrap_or_default() {
                    _ = goes_on(&report)
                        && deliver(&handler, request.dead_event(), &call, &mut report);
                }
            }
            if let Some(copier) = request.sticky() {
                self.remove_sticky_of(event_type.id());
                let copy = copier.copy(request.event());
                self.state().sticky.extend(copy.map(|copy| (copy.into(), copier)));
            }
        });
        report
    }

    fn post_parcel(&self, parcel: Parcel) {
        self.nested(|| self.state().posts.push_back(parcel));
    }

    fn has_handlers_for(&self, event_type: &'static EventType) -> bool {
        !self.route(event_type).is_empty()
    }

    fn sticky_of(&self, event_type: TypeId) -> Option<Arc<dyn Dispatchable>> {
        let mut events = self.state().sticky.clone().into_iter().map(|(event, _)| event);
        events.find(|event| EventType::of_value(&**event).id() == event_type)
    }

    fn remove_sticky_of(&self, event_type: TypeId) -> Option<Arc<dyn Dispatchable>> {
        let removed = self.sticky_of(event_type)?;
        self.state().sticky.retain(|(event, _)| !Arc::ptr_eq(event, &removed));
        Some(removed)
    }

    fn clear_sticky(&self) {
        let _dropped_after_the_lock = mem::take(&mut self.state().sticky);
    }

    fn close(&self) {
        self.state().is_closed = true;
        let entries = mem::take(&mut self.state().entries);
        entries.iter().for_each(|entry| _ = entry.revoke());
        self.clear_sticky();
    }

    fn weak_self(&self) -> Option<Weak<dyn EventManager>> {
        Some(self.this.clone())
    }
}
