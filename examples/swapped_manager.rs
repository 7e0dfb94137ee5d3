//! The same host and plugins on another manager: `cargo run --example swapped_manager`

use std::sync::Arc;

use kevent_api::backend::Provider;
use minimal_manager::MinimalManager;
use plugin_events::Console;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let console = Arc::new(Console::default());
    let manager = MinimalManager::new([Provider::shared("console", console.clone())]);
    plugin_host::serve(&*manager)?;
    println!("{}", console.lines().join("\n"));
    Ok(())
}
