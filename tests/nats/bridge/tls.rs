//! A server that wants TLS. `.ci/nats` runs this with and without the feature `tls`.

use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use crate::node::*;

/// Returns the path of its certificate too, which is in the folder.
fn server_with_tls(folder: &TempDir) -> (Server, PathBuf) {
    let request = "req -x509 -newkey rsa:2048 -nodes -days 1 -keyout key -out cert -subj /CN=test \
                   -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    let made =
        Command::new("openssl").args(request.split_whitespace()).current_dir(folder).output();
    assert!(made.unwrap().status.success());
    let [cert, key] = ["cert", "key"].map(|file| folder.path().join(file));
    (Server::with(&format!("{JETSTREAM}\ntls {{ cert_file: {cert:?}, key_file: {key:?} }}")), cert)
}

#[cfg(feature = "tls")]
#[tokio::test]
#[ignore = "needs nats-server and openssl"]
async fn events_cross_over_tls() {
    let folder = TempDir::new().unwrap();
    let (server, cert) = server_with_tls(&folder);
    let node = Node::with(&server, |it| it.add_root_certificates(cert)).await;
    let _bridge = node.bridge(|it| it.publish::<Order>("order")).await;
    node.store(Order(1)).await;
    assert_eq!(node.stored_orders("shop~order").await, [1]);
}

#[cfg(not(feature = "tls"))]
#[tokio::test]
#[ignore = "needs nats-server and openssl"]
async fn without_the_feature_connecting_fails_and_names_it() {
    let folder = TempDir::new().unwrap();
    let (server, _) = server_with_tls(&folder);
    let manager = kevent_manager::DefaultEventManager::new();
    let connected = kevent_nats::connect_options(&manager).connect(server.url()).await;
    assert_mentions(connected.unwrap_err(), "the feature `tls`");

    let mut node = Node::with(&server, |it| it.retry_on_initial_connect()).await;
    assert_mentions(node.error(Kind::Refused).await, "the feature `tls`");
}
