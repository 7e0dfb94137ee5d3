//! `cargo run --manifest-path examples/plugin-host/Cargo.toml`

use std::sync::Arc;

use kevent_manager::DefaultEventManager;
use plugin_events::Console;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let console = Arc::new(Console::default());
    let manager =
        DefaultEventManager::builder().provide_shared("console", console.clone()).build()?;
    plugin_host::serve(&manager)?;
    println!("{}", console.lines().join("\n"));
    Ok(())
}
