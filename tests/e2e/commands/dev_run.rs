//! One run of `dev` as a user starts it, with the checks of what it prints.
//!
//! The harness's `Dev` is not used here, because it chooses every port itself.

use std::{
    io::{BufRead, BufReader, Read},
    process::{ChildStdout, Stdio},
};

use actrix_tests::{Cli, Process};
use serde_json::Value;

/// A `dev --json` process that has announced itself.
pub(super) struct DevRun {
    process: Process,
    /// What the process prints after its announcement.
    stdout: BufReader<ChildStdout>,
    /// The line of JSON that the process printed once it was ready.
    pub(super) announced: Value,
}

impl DevRun {
    /// Starts `dev` on port 0 of `host`, and waits for its announcement.
    pub(super) fn start(cli: &Cli, host: &str) -> Self {
        let mut command = cli.command(&format!("dev --listen {host}:0 --json"));
        command.stdout(Stdio::piped());
        let mut process = Process::spawn(&mut command);

        let mut stdout = BufReader::new(process.child.stdout.take().unwrap());
        let mut line = String::new();
        stdout.read_line(&mut line).unwrap();

        Self {
            process,
            stdout,
            announced: serde_json::from_str(&line).unwrap(),
        }
    }

    /// Asserts that the announcement has exactly the promised members, in their order.
    pub(super) fn assert_announces_the_promised_members(&self) {
        assert_eq!(
            member_names(&self.announced),
            "signaling_url ais_url turn_url ops_url grpc realm_id realm_secret"
        );
        assert_eq!(member_names(&self.announced["grpc"]), "ks ais signaling");
    }

    /// Asserts that port 0 for signaling has moved the other listeners off their defaults too.
    pub(super) fn assert_uses_no_default_port(&self) {
        self.assert_member_lacks("/ais_url", ":8080");
        // The closing quote keeps a chosen port such as 34781 from matching.
        self.assert_member_lacks("/turn_url", ":3478\"");
        self.assert_member_lacks("/ops_url", ":9090");
        self.assert_member_lacks("/grpc/ks", ":50051");
    }

    /// Asserts that the announced member at a JSON pointer, written as JSON, lacks `text`.
    #[track_caller]
    fn assert_member_lacks(&self, pointer: &str, text: &str) {
        let member = self.announced.pointer(pointer).unwrap().to_string();
        assert!(!member.contains(text), "{}", self.announced);
    }

    /// Stops the process, and gives all that it printed after its announcement.
    pub(super) async fn terminate(&mut self) -> String {
        self.process.terminate().await;

        let mut rest = String::new();
        self.stdout.read_to_string(&mut rest).unwrap();
        rest
    }
}

/// The names of a JSON object's members, in order, with spaces between them.
fn member_names(object: &Value) -> String {
    let members = object.as_object().unwrap();
    let names: Vec<&str> = members.keys().map(String::as_str).collect();
    names.join(" ")
}
