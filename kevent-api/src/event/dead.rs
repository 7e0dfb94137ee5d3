use super::{Dispatchable, EventType, Path, View, Views};

/// Dispatched around an event that no handler matched, `silent` ones aside.
///
/// `&DeadEvent` receives the dead events of every type, `&DeadEvent<E>` those of `E`.
///
/// ```
/// # use kevent_api::prelude::*;
/// # let manager = kevent_manager::DefaultEventManager::new();
/// manager.on(|dead: &DeadEvent| println!("nobody handles {:?}", dead.event()))?;
/// # Ok::<(), RegisterError>(())
/// ```
#[derive(Debug)]
pub struct DeadEvent<E: ?Sized = dyn Dispatchable> {
    pub(crate) event: E,
}

impl<E: ?Sized> DeadEvent<E> {
    /// The event that nobody handled.
    pub fn event(&self) -> &E {
        &self.event
    }
}

impl<E: ?Sized + 'static> View for DeadEvent<E> {}

impl<E: Dispatchable> Dispatchable for DeadEvent<E> {
    fn __views<P: Path<To = Self>>(views: &mut Views<'_, P>) {
        views.add_own();
        views.add::<DeadEvent>(|dead| dead, |dead| dead);
    }

    fn __dead_type() -> Option<&'static EventType> {
        None
    }

    fn __as_dead(dead: &mut DeadEvent<Self>) -> &mut dyn Dispatchable {
        &mut dead.event
    }
}
