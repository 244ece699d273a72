//! The programs under `tests/sdk`, which hold the published SDKs.

use std::{
    io::{BufRead, BufReader, Write},
    path::PathBuf,
    process::{ChildStdout, Command, Stdio},
};

use serde_json::Value;
use tokio::task::block_in_place;

use crate::Process;

pub fn sdk_peer(name: &str) -> Command {
    let directory = std::env::var_os("SDK_PEERS_DIR")
        .expect("SDK_PEERS_DIR is not set; tests/run builds the peers and sets it");
    let mut command = Command::new(PathBuf::from(directory).join(name));
    // The SDKs would send a loopback call through a proxy that the environment names.
    command
        .env_clear()
        .envs(std::env::var("RUST_LOG").map(|filter| ("RUST_LOG", filter)));
    command
}

/// An echo node and a caller.
pub struct SdkPair {
    pub process: Process,
    outcomes: BufReader<ChildStdout>,
}

impl SdkPair {
    /// `kind` is `sealed`, or `direct` or `relayed` for the signed SDK. The caller uses the last of the `meshes`.
    pub fn start(kind: &str, meshes: &[&Value]) -> Self {
        let mut command = sdk_peer(if kind == "sealed" {
            "sealed-peer"
        } else {
            "signed-peer"
        });
        command
            .args((kind != "sealed").then_some(kind))
            .args(meshes.iter().map(ToString::to_string));
        let mut process = Process::spawn(command.stdin(Stdio::piped()).stdout(Stdio::piped()));
        let mut pair = Self {
            outcomes: BufReader::new(process.child.stdout.take().unwrap()),
            process,
        };
        assert_eq!(pair.outcome()["ready"], true);
        pair
    }

    fn outcome(&mut self) -> Value {
        let mut line = String::new();
        block_in_place(|| self.outcomes.read_line(&mut line)).unwrap();
        serde_json::from_str(&line).expect("the SDK peer has ended")
    }

    /// Discovers the echo node and calls it.
    pub fn call(&mut self) -> Result<Value, Value> {
        let text = rand::random::<u64>().to_string();
        writeln!(self.process.child.stdin.as_mut().unwrap(), "{text}").unwrap();
        let outcome = self.outcome();
        if outcome["reply"] == text {
            Ok(outcome)
        } else {
            Err(outcome)
        }
    }
}
