//! Nodes of the published 0.4 SDK, whose server is swapped under them by the migration page's steps.

use std::{
    fs,
    io::{BufRead, BufReader},
    net::SocketAddr,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use actrix_tests::{
    Cli, Process, SdkKind, SdkPair, actrix::ActrixSite, eventually, free_port, metrics, repository,
    within,
};
use serde_json::Value;
use tempfile::TempDir;
use tokio::task::block_in_place;

use super::steps::Actrix;

/// How soon after the mesh is ready the nodes must call again.
const TAKEOVER_TIME: Duration = Duration::from_secs(10);
/// A node renews at its next ping, which is due every 30 s.
const RENEWAL_TIME: Duration = Duration::from_secs(75);

/// An operator who types the commands of the migration page, in a directory of their own.
struct Operator {
    /// The page's commands that have not been typed yet, last first, without the program's name.
    remaining: Vec<String>,
    directory: TempDir,
}

/// A `dev` that one of those commands started.
struct Mesh {
    process: Process,
    announced: Value,
}

impl Operator {
    /// Reads the page. actrix's configuration is made to name its real port, and `turn_port`.
    fn new(actrix: &Actrix, turn_port: u16) -> Self {
        let address: SocketAddr = actrix.server.endpoint.address.parse().unwrap();
        actrix.site.set_ports(address.port(), turn_port);

        let page = fs::read_to_string(repository().join("docs/migrating-from-actrix.md")).unwrap();
        let config = actrix.site.path("config.toml").display().to_string();
        let page = page.replace("/etc/actrix/config.toml", &config);

        let commands = page
            .lines()
            .filter_map(|line| line.strip_prefix("   actrix-mesh "));
        Self {
            remaining: commands
                .rev()
                .map(|words| words.replace(" &", ""))
                .collect(),
            directory: TempDir::new().unwrap(),
        }
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Cli::new(["--json".to_owned()]).command(words);
        command
            .current_dir(self.directory.path())
            .env("ACTRIX_REALM_SECRET", ActrixSite::REALM_SECRET);
        command
    }

    /// Runs a command that must succeed, and gives the JSON that it prints.
    #[track_caller]
    fn run(&self, words: &str) -> Value {
        let output = Cli::output(&mut self.command(words));
        assert_eq!(output.code, 0, "{words}: {output:#?}");
        serde_json::from_str(&output.stdout).unwrap()
    }

    /// The page's next command, which must be the one called `name`.
    #[track_caller]
    fn next(&mut self, name: &str) -> String {
        let words = self.remaining.pop().unwrap();
        assert!(words.starts_with(name), "{words}");
        words
    }

    fn run_next(&mut self, name: &str) {
        let words = self.next(name);
        self.run(&words);
    }

    /// Runs the page's next command, which starts `dev`, and waits until that is ready.
    fn start_next(&mut self) -> Mesh {
        let words = self.next("dev");
        let mut process = Process::spawn(self.command(&words).stdout(Stdio::piped()));

        let mut line = String::new();
        let mut stdout = BufReader::new(process.child.stdout.as_mut().unwrap());
        block_in_place(|| stdout.read_line(&mut line)).unwrap();
        let announced = serde_json::from_str(&line).unwrap();
        Mesh { process, announced }
    }

    /// Rehearses the import, does it, and tries the mesh beside actrix.
    async fn import_and_try(&mut self) {
        self.run_next("import-actrix");
        self.run_next("import-actrix");

        let mut trial = self.start_next();
        self.run_next("check");
        trial.process.terminate().await;
    }

    /// The ids of the connected actors, in the order of their serials.
    fn connected_ids(&self) -> Vec<String> {
        let listing = self.run("actor list");
        let actors = listing["actors"].as_array().unwrap().iter();
        actors
            .map(|actor| actor["actor_id"].as_str().unwrap().to_owned())
            .collect()
    }
}

/// Starts two nodes that register with actrix, and whose TURN server is at `turn_port`.
fn start_nodes(actrix: &Actrix, turn_port: u16) -> SdkPair {
    let description = actrix
        .server
        .endpoint
        .describe(&format!("127.0.0.1:{turn_port}"));
    SdkPair::start(SdkKind::SignedRelayed, &[&description])
}

async fn call_until_it_works(pair: &mut SdkPair) -> Value {
    let mut outcome = None;
    eventually("a call works", async || {
        outcome = pair.call().ok();
        outcome.is_some()
    })
    .await;
    outcome.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_call_again_as_the_same_ids_and_later_renew() {
    let actrix = Actrix::start().await;
    let turn_port = free_port();
    let mut operator = Operator::new(&actrix, turn_port);
    operator.import_and_try().await;

    // The nodes come after the trial, so only the last import can bring them over.
    actrix.site.rotate_key();
    let mut pair = start_nodes(&actrix, turn_port);
    let old_ids = actrix.site.registered_ids();

    actrix.server.stop().await;
    operator.run_next("import-actrix");
    let mesh = operator.start_next();
    let ready_at = Instant::now();
    assert_eq!(operator.remaining, [""; 0]);

    let outcome = call_until_it_works(&mut pair).await;
    assert!(
        ready_at.elapsed() < TAKEOVER_TIME,
        "{:?}",
        ready_at.elapsed()
    );
    assert_eq!(outcome["relayed"], true);
    assert_eq!(operator.connected_ids(), old_ids);

    // Once both have renewed, they no longer need actrix's key.
    let ops_url = mesh.announced["ops_url"].as_str().unwrap();
    let renewals = [("flow", "renew"), ("outcome", "issued")];
    within(RENEWAL_TIME, "both nodes renew", async || {
        metrics(ops_url)
            .await
            .sum("credential_requests_total", &renewals)
            >= 2.0
    })
    .await;
    operator.run("keys revoke 2");
    call_until_it_works(&mut pair).await;
    within(RENEWAL_TIME, "both are listed", async || {
        operator.connected_ids() == old_ids
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_that_the_import_missed_register_again_by_themselves() {
    let actrix = Actrix::start().await;
    let turn_port = free_port();
    let mut operator = Operator::new(&actrix, turn_port);
    operator.import_and_try().await;

    actrix.site.set_heartbeat(Duration::from_secs(1));
    let _pair = start_nodes(&actrix, turn_port);
    let old_ids = actrix.site.registered_ids();

    actrix.server.stop().await;
    let _forgotten = operator.next("import-actrix");
    let _mesh = operator.start_next();

    eventually("both nodes are back", async || {
        operator.connected_ids().len() == 2
    })
    .await;
    for id in operator.connected_ids() {
        assert!(!old_ids.contains(&id), "{id}");
    }
}
