//! Drives the programs under `tests/sdk`, which hold nodes of the published actr SDKs.

use std::{
    io::{BufRead, BufReader, Write},
    path::PathBuf,
    process::{ChildStdout, Command, Stdio},
};

use serde_json::Value;
use tokio::task::block_in_place;

use crate::process::Process;

/// Prepares a run of `sealed-peer`, `signed-peer` or `actr`, the SDK's own tool.
pub fn sdk_peer(name: &str) -> Command {
    let directory = std::env::var_os("SDK_PEERS_DIR")
        .expect("SDK_PEERS_DIR is not set; tests/run builds the peers and sets it");
    let mut command = Command::new(PathBuf::from(directory).join(name));

    // The SDKs would send a loopback call through a proxy that the environment names.
    command.env_clear();
    if let Ok(log_filter) = std::env::var("RUST_LOG") {
        command.env("RUST_LOG", log_filter);
    }
    command
}

/// Which SDK a pair of nodes runs, and the path that their WebRTC traffic takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SdkKind {
    /// actr 0.1, whose traffic always goes through the TURN relay.
    Sealed,
    /// actr 0.4, with traffic that goes straight from node to node.
    SignedDirect,
    /// actr 0.4, with traffic that is forced through the TURN relay.
    SignedRelayed,
}

impl SdkKind {
    /// The command that starts such a pair, once the meshes are added to it.
    fn command(self) -> Command {
        let path = match self {
            Self::Sealed => return sdk_peer("sealed-peer"),
            Self::SignedDirect => "direct",
            Self::SignedRelayed => "relayed",
        };
        let mut command = sdk_peer("signed-peer");
        command.arg(path);
        command
    }
}

/// Two nodes of a published SDK in one child process: one that echoes, and one that calls it.
pub struct SdkPair {
    pub process: Process,
    /// The child's standard output, where each line is one outcome in JSON.
    outcomes: BufReader<ChildStdout>,
}

impl SdkPair {
    /// Starts both nodes, and waits until they have registered.
    ///
    /// Each mesh is described as by `actrix-mesh dev --json`. The echo node joins the first of
    /// them and the caller joins the last.
    pub fn start(kind: SdkKind, meshes: &[&Value]) -> Self {
        let mut command = kind.command();
        command
            .args(meshes.iter().map(ToString::to_string))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());

        let mut process = Process::spawn(&mut command);
        let outcomes = BufReader::new(process.child.stdout.take().unwrap());
        let mut pair = Self { process, outcomes };

        assert_eq!(pair.next_outcome()["ready"], true);
        pair
    }

    /// Has the caller discover the echo node and call it.
    ///
    /// The result holds the line that the child printed, and is `Ok` if the right echo came back.
    pub fn call(&mut self) -> Result<Value, Value> {
        let text = rand::random::<u64>().to_string();
        let stdin = self.process.child.stdin.as_mut().unwrap();
        writeln!(stdin, "{text}").unwrap();

        let outcome = self.next_outcome();
        if outcome["reply"] == text {
            Ok(outcome)
        } else {
            Err(outcome)
        }
    }

    fn next_outcome(&mut self) -> Value {
        let mut line = String::new();
        block_in_place(|| self.outcomes.read_line(&mut line)).unwrap();
        serde_json::from_str(&line).expect("the SDK peer has ended")
    }
}
