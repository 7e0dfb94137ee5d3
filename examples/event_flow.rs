//! Who hears what in the plugin host: `cargo run --example event_flow`

use kevent_manager::DefaultEventManager;
use plugin_events::{Chat, Console};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let manager = DefaultEventManager::builder().provide("console", Console::default()).build()?;
    plugin_host::serve(&manager)?;
    println!("{}\n", manager.explain::<Chat>());
    print!("{}", manager.to_mermaid());
    Ok(())
}
