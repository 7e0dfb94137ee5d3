//! Work that goes on after its dispatch has returned: tasks, and copies that wait in mailboxes and
//! local scopes. It knows neither handlers nor routes.

pub(crate) mod detached;
pub(crate) mod executor;
pub(crate) mod exemption;
pub(crate) mod home;
pub(crate) mod inbox;
mod local_futures;
pub(crate) mod local_queue;
pub(crate) mod mailbox;
pub(crate) mod refusals;
mod roll_call;
pub(crate) mod spare;
pub(crate) mod spawner;
pub(crate) mod task;
pub(crate) mod tracker;
pub(crate) mod wind_down;
pub(crate) mod workload;
