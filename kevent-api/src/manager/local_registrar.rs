use alloc::boxed::Box;
use alloc::rc::Rc;
use core::any::Any;

use super::{Registrar, Registration, Submission};
use crate::config::Admits;
use crate::handler::Closure;
use crate::listener::{Local, Terms, ThreadHome};
use crate::{
    EventConfiguration, HandlerOutput, IntoHandler, IntoLocalListener, RegisterError, View,
};

/// Something that takes handlers which are not `Send`.
///
/// Users call the methods of [`LocalRegistrarExt`]. The ones here are what a manager's local scope
/// implements.
pub trait LocalRegistrar {
    /// Keeps `value` on this thread for as long as the returned handle lives.
    fn house(&self, value: Rc<dyn Any>) -> Box<dyn ThreadHome>;

    /// Takes the handlers. It must see to it that they are called on this thread only.
    fn registrar(&self) -> &dyn Registrar;
}

/// The registering calls of a local scope. They are those of [`RegistrarExt`](crate::RegistrarExt)
/// without `Send` and `Sync`.
pub trait LocalRegistrarExt: LocalRegistrar {
    /// Registers all handlers of a `#[listener(local)]`, or none. Takes `L` or `Rc<L>`.
    fn register<L>(
        &self,
        listener: impl IntoLocalListener<L>,
    ) -> Result<Registration<L>, RegisterError> {
        let terms = Terms { providers: self.registrar().providers(), overrides: None };
        Registration::of_listener(self.registrar(), listener.__prepare(self, terms))
    }

    /// Like [`register`](Self::register). The options that `config` sets override those of every
    /// handler.
    fn register_with<L>(
        &self,
        listener: impl IntoLocalListener<L>,
        config: EventConfiguration,
    ) -> Result<Registration<L>, RegisterError> {
        let terms = Terms { providers: self.registrar().providers(), overrides: Some(&config) };
        Registration::of_listener(self.registrar(), listener.__prepare(self, terms))
    }

    /// Registers a closure, `|e: &V|` or `|e: &mut V|`.
    #[track_caller]
    fn on<M>(&self, handler: impl IntoHandler<M>) -> Result<Registration, RegisterError> {
        self.on_with(EventConfiguration::new(), handler)
    }

    /// Registers a closure with options.
    #[track_caller]
    fn on_with<M, F: IntoHandler<M>>(
        &self,
        config: EventConfiguration<impl Admits<F::View>>,
        handler: F,
    ) -> Result<Registration, RegisterError> {
        let closure = Closure::local(Local::new(self, Rc::new(handler)));
        Registration::of_closure(
            self.registrar(),
            Submission::of_closure(config.with_limit(), closure)?,
        )
    }

    /// Registers an async closure, `|e: E| async move { .. }`. It gets a copy of the event.
    #[track_caller]
    fn on_async<E: View + Clone, T: Future<Output: HandlerOutput> + 'static>(
        &self,
        handler: impl Fn(E) -> T + 'static,
    ) -> Result<Registration, RegisterError> {
        self.on_async_with(EventConfiguration::new(), handler)
    }

    /// Registers an async closure with options.
    #[track_caller]
    fn on_async_with<E: View + Clone, T: Future<Output: HandlerOutput> + 'static>(
        &self,
        config: EventConfiguration<impl Admits<E>>,
        handler: impl Fn(E) -> T + 'static,
    ) -> Result<Registration, RegisterError> {
        let closure = Closure::local_asynchronous(Local::new(self, Rc::new(handler)));
        Registration::of_closure(
            self.registrar(),
            Submission::of_closure(config.with_limit(), closure)?,
        )
    }
}

impl<R: LocalRegistrar + ?Sized> LocalRegistrarExt for R {}
