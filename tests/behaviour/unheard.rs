//! Without a logger and an exception handler, what no caller gets goes to stderr, and so does the
//! first refusal of each kind.

use std::process::Command;

use anyhow::anyhow;

use crate::prelude::*;

const IS_CHILD: &str = "KEVENT_TEST_WITHOUT_LOGGER";

fn lose_things() {
    let manager = DefaultEventManager::new();
    manager.on_with(named("direct"), |_: &Ping| Err("the caller has it")).unwrap();
    manager.dispatch(Ping);
    manager.post(Ping);
    let late =
        |_: Number| async { (yield_now().await, Err(anyhow!("two\nlines").context("upload"))).1 };
    manager.on_async_with(named("late"), late).unwrap();
    manager.dispatch(Number(0));
    block_on(manager.shutdown());

    (0..3).for_each(|_| _ = manager.dispatch(Ping));

    let bridged = DefaultEventManager::new();
    bridged.on_with(named("unlent"), |_: &Ping, _: &u32| {}).unwrap();
    let busy = |_: &Ping| Err(HandlerError::of_kind(FailureKind::Overloaded, "busy"));
    bridged.on_with(named("mailed").mailbox(1), busy).unwrap();
    block_on(kevent_api::backend::receive(&bridged, (), Ping));
    block_on(bridged.shutdown());

    let dropped = DefaultEventManager::new();
    dropped.on_async(|_: Ping| std::future::pending::<()>()).unwrap();
    dropped.dispatch(Ping);
}

/// Other tests install a logger, so this one runs itself in a process of its own.
#[test]
fn each_loss_is_one_line() {
    if std::env::var_os(IS_CHILD).is_some() {
        return lose_things();
    }
    let mut child = Command::new(std::env::current_exe().unwrap());
    let output =
        child.args(["--exact", "unheard::each_loss_is_one_line"]).env(IS_CHILD, "").output();
    let stderr = String::from_utf8(output.unwrap().stderr).unwrap();
    let [posted, late, refused, received, mailed, dropped] = stderr.lines().collect::<Vec<_>>()[..]
    else {
        panic!("{stderr}")
    };
    assert_mentions(posted, &["kevent: handler `direct` failed"]);
    assert_mentions(late, &["`late`", "`: upload: two lines"]);
    assert_mentions(refused, &["the manager is closed", "Only the first of its kind"]);
    assert_mentions(received, &["`unlent`"]);
    assert_mentions(mailed, &["`mailed`", "busy"]);
    assert_mentions(dropped, &["dropped with 1 background tasks"]);
}
