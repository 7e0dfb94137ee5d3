//! A chat server that names none of its plugins' types, and works with any manager.

use kevent_api::prelude::*;
use plugin_events::{Chat, Joined, PlayerEvent};
// The linker leaves out a crate that nothing mentions.
use {plugin_greeter as _, plugin_moderation as _};

/// Loads the plugins, and plays a short evening on the server.
pub fn serve(manager: &dyn EventManager) -> Result<(), RegisterError> {
    manager.register_discovered()?;

    let ada = PlayerEvent { name: "Ada".into() };
    manager.dispatch(Joined { player: ada.clone() });
    for text in ["hello", "buy spam"] {
        manager.dispatch(Chat { player: ada.clone(), cancelled: false, text: text.into() });
    }
    Ok(())
}
