//! A whole mesh in one child process: `actrix-mesh dev`.

use std::{
    io::{BufRead, BufReader},
    net::SocketAddr,
    ops::Deref,
    path::{Path, PathBuf},
    process::Stdio,
};

use actrix_rpc::{Channel, Party};
use actrix_time::Clock;
use serde_json::Value;
use tempfile::TempDir;
use tokio::task::block_in_place;

use crate::{
    cli::{Cli, set_flags},
    endpoint::Endpoint,
    hop::member,
    metrics::{Snapshot, metrics},
    paths::built,
    ports::free_address,
    process::Process,
};

/// The settings that name a port, apart from signaling's public one. Each gets a free port.
const LISTEN_SETTINGS: [&str; 7] = [
    "ks.listen",
    "ais.listen",
    "signaling.grpc_listen",
    "turn.grpc_listen",
    "console.listen",
    "ops.listen",
    "turn.listen",
];

/// A running `actrix-mesh dev`, which keeps its ports and its data when it is restarted.
///
/// It dereferences to its [`Endpoint`], so `dev.actor(..)` registers an actor in realm 1.
pub struct Dev {
    pub process: Process,
    /// The JSON that the process printed once it was ready, with its URLs and the realm's secret.
    pub announced: Value,
    /// Runs the operator's commands against this mesh.
    pub cli: Cli,
    pub endpoint: Endpoint,
    /// The `KEY=VALUE` settings, which a test may change before a [restart](Self::restart).
    pub settings: Vec<String>,
    data_dir: TempDir,
}

impl Deref for Dev {
    type Target = Endpoint;

    fn deref(&self) -> &Endpoint {
        &self.endpoint
    }
}

impl Dev {
    /// Starts a new mesh with these `KEY=VALUE` settings, and waits until it is ready.
    pub fn start(settings: &[&str]) -> Self {
        Self::start_in(TempDir::new().unwrap(), settings)
    }

    /// Like [`Dev::start`], but on a data directory that the test has filled.
    pub fn start_in(data_dir: TempDir, settings: &[&str]) -> Self {
        Self::launch(&built("actrix-mesh"), data_dir, settings)
    }

    /// Like [`Dev::start`], but with any `actrix-mesh` binary, such as an earlier release's.
    pub fn start_binary(binary: &Path, settings: &[&str]) -> Self {
        Self::launch(binary, TempDir::new().unwrap(), settings)
    }

    fn launch(binary: &Path, data_dir: TempDir, test_settings: &[&str]) -> Self {
        let address = free_address();
        let mut settings = vec![format!("signaling.listen={address}")];
        for key in LISTEN_SETTINGS {
            settings.push(format!("{key}={}", free_address()));
        }
        // The test's settings come last, so that they win.
        settings.extend(test_settings.iter().map(ToString::to_string));

        let data_dir_flag = format!("--data-dir={}", data_dir.path().display());
        let cli = Cli::of_binary(binary, [data_dir_flag]);
        let mut process = spawn(&cli, &settings);
        let announced = read_announcement(&mut process);

        Self {
            endpoint: first_realm_endpoint(&address, &announced),
            process,
            announced,
            cli,
            settings,
            data_dir,
        }
    }

    /// Kills the process if it still runs, starts it again, and waits until it is ready.
    pub fn restart(&mut self) {
        self.process.kill();

        self.process = spawn(&self.cli, &self.settings);
        self.announced = read_announcement(&mut self.process);
        self.endpoint = first_realm_endpoint(&self.endpoint.address, &self.announced);
    }

    /// The path of a file in the data directory.
    pub fn path(&self, relative: &str) -> PathBuf {
        self.data_dir.path().join(relative)
    }

    /// The content of one of the secret files that the process has made.
    pub fn secret_file(&self, name: &str) -> String {
        let path = self.path("secrets").join(name);
        let content = std::fs::read_to_string(path).unwrap();
        content.trim().to_owned()
    }

    /// The string at a JSON pointer, such as `/ops_url`, in what the process announced.
    pub fn announced_text(&self, pointer: &str) -> &str {
        self.announced.pointer(pointer).unwrap().as_str().unwrap()
    }

    /// The address of the STUN and TURN port.
    pub fn turn(&self) -> SocketAddr {
        let url = self.announced_text("/turn_url");
        url.trim_start_matches("turn:").parse().unwrap()
    }

    /// The metrics of all the services in the process.
    pub async fn metrics(&self) -> Snapshot {
        metrics(self.announced_text("/ops_url")).await
    }

    /// A gRPC channel to the service `callee`, whose calls carry the credential of `caller`.
    pub fn channel(&self, caller: Party, callee: Party) -> Channel {
        let caller = member(caller, &self.path("secrets"), &Clock::system());
        let address = self.announced_text(&format!("/grpc/{callee}"));
        caller.channel(callee, address).unwrap()
    }

    /// Runs `realm create` with these flags, and gives an endpoint in the new realm.
    pub fn new_realm(&self, flags: &str) -> Endpoint {
        let created = self.cli.json(&format!("realm create test {flags}"));
        let realm = created["realm_id"].as_u64().unwrap() as u32;
        let secret = created["realm_secret"].as_str().unwrap();
        self.endpoint.in_realm(realm, secret)
    }
}

/// Starts `dev --json` with its standard output piped.
fn spawn(cli: &Cli, settings: &[String]) -> Process {
    let mut command = cli.command("dev --json");
    command.args(set_flags(settings)).stdout(Stdio::piped());
    Process::spawn(&mut command)
}

/// Waits for the line of JSON that `dev --json` prints once it is ready.
fn read_announcement(process: &mut Process) -> Value {
    let mut stdout = BufReader::new(process.child.stdout.as_mut().unwrap());
    let mut line = String::new();
    block_in_place(|| stdout.read_line(&mut line)).unwrap();
    serde_json::from_str(&line).expect("dev did not start")
}

fn first_realm_endpoint(address: &str, announced: &Value) -> Endpoint {
    Endpoint::new(address, announced["realm_secret"].as_str().unwrap())
}
