//! Real NATS servers for tests and benchmarks, on 127.0.0.1.

#[cfg(doctest)]
#[doc = include_str!("../../docs/nats.md")]
#[doc = include_str!("../../docs/nats-operations.md")]
struct Manual;

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::{env, fs, io, process, thread};

use tempfile::TempDir;

/// A process that is killed with SIGKILL when this is dropped.
#[derive(Debug)]
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// The program is `$NATS_SERVER`, or `nats-server` on the path.
#[derive(Debug)]
pub struct Server {
    process: Option<Process>,
    folder: TempDir,
    port: u16,
}

impl Server {
    pub fn with_jetstream() -> Self {
        Self::with(JETSTREAM)
    }

    /// With these lines in its configuration.
    pub fn with(config: &str) -> Self {
        let (folder, port) = (TempDir::new().unwrap(), free_port());
        fs::write(folder.path().join("config"), format!("listen: \"127.0.0.1:{port}\"\n{config}"))
            .unwrap();
        let mut server = Self { process: None, folder, port };
        server.start();
        server
    }

    /// Three with JetStream, named by their indices.
    pub fn cluster() -> [Self; 3] {
        let addresses = [(); 3].map(|()| format!("127.0.0.1:{}", free_port()));
        let routes = addresses.each_ref().map(|it| format!("nats://{it}"));
        [0, 1, 2].map(|index| {
            let cluster = format!("name: test, listen: {:?}, routes: {routes:?}", addresses[index]);
            Self::with(&format!("{JETSTREAM}\nserver_name: \"{index}\"\ncluster {{ {cluster} }}"))
        })
    }

    pub fn url(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Its connections stay open, and it answers nothing until [`thaw`](Self::thaw).
    pub fn freeze(&self) {
        self.signal("-STOP");
    }

    pub fn thaw(&self) {
        self.signal("-CONT");
    }

    fn signal(&self, signal: &str) {
        let id = self.process.as_ref().unwrap().0.id().to_string();
        assert!(
            Command::new("sh").args(["-c", "kill $0 $1", signal, &id]).status().unwrap().success()
        );
    }

    pub fn forget_all(&self) {
        fs::remove_dir_all(self.folder.path().join("store")).unwrap();
    }

    /// Returns when it takes connections.
    pub fn start(&mut self) {
        let mut command = Command::new(env::var_os("NATS_SERVER").unwrap_or("nats-server".into()));
        command.args(["-c", "config"]).current_dir(&self.folder).stderr(Stdio::piped());
        let mut process = Process(command.spawn().expect("no nats-server: run .ci/nats"));
        let (mut output, mut log) =
            (BufReader::new(process.0.stderr.take().unwrap()), String::new());
        while !log.contains("Server is ready") {
            assert!(output.read_line(&mut log).unwrap() > 0, "the server has ended:\n{log}");
        }
        thread::spawn(move || io::copy(&mut output, &mut io::sink()));
        self.process = Some(process);
    }
}

pub const JETSTREAM: &str = "jetstream { store_dir: store, max_file_store: 64GB }";

/// Below the ports that the system hands out, so that none is taken while its server is down.
fn free_port() -> u16 {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let next =
        || 20_000 + (process::id() % 120 * 100 + COUNT.fetch_add(1, Ordering::Relaxed)) % 12_000;
    let mut ports = std::iter::repeat_with(next).map(|port| port as u16);
    ports.find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}
