//! The binary, as a user runs it.

use std::{
    io::{BufRead, BufReader},
    ops::Deref,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use actrix_host::{Clock, Lifecycle, SecretDir};
use actrix_rpc::{Channel, Member, Party};
use actrix_telemetry::metrics::Snapshot;
use serde_json::Value;
use tempfile::TempDir;
use tokio::task::block_in_place;

use crate::{Door, Process, built, free_port};

#[derive(Debug)]
pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// Whether it failed with one line that holds `words`.
    pub fn failed_with(&self, words: &str) -> bool {
        let last = self.stderr.lines().last().unwrap_or("");
        self.code != 0 && last.starts_with("error: ") && last.contains(words)
    }
}

/// A way to run operator commands: the words before and after them.
#[derive(Clone)]
pub struct Cli {
    pub before: Vec<String>,
    pub after: Vec<String>,
}

impl Cli {
    pub fn new(after: impl IntoIterator<Item = String>) -> Self {
        Self {
            before: vec![built("actrix-mesh").display().to_string()],
            after: after.into_iter().collect(),
        }
    }

    pub fn with_settings(settings: &[impl AsRef<str>]) -> Self {
        Self::new(
            settings
                .iter()
                .map(|setting| format!("--set={}", setting.as_ref())),
        )
    }

    /// `words` are split at spaces.
    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(&self.before[0]);
        command
            .args(&self.before[1..])
            .args(words.split_whitespace())
            .args(&self.after)
            .env("ACTRIX_OPERATOR", "test run")
            .stdin(Stdio::null());
        command
    }

    pub fn output(command: &mut Command) -> Output {
        let output = block_in_place(|| command.output()).unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(!stderr.contains("panicked"), "{stderr}");
        Output {
            code: output.status.code().unwrap(),
            stdout,
            stderr,
        }
    }

    pub fn run(&self, words: &str) -> Output {
        Self::output(&mut self.command(words))
    }

    #[track_caller]
    pub fn ok(&self, words: &str) -> String {
        let output = self.run(words);
        assert_eq!(output.code, 0, "{words}: {output:#?}");
        output.stdout.trim_end().to_owned()
    }

    #[track_caller]
    pub fn json(&self, words: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{words} --json"))).unwrap()
    }

    /// Asserts that it fails with one line that holds `words_of_error`.
    #[track_caller]
    pub fn fails(&self, words: &str, words_of_error: &str) -> i32 {
        let output = self.run(words);
        assert!(output.failed_with(words_of_error), "{words}: {output:#?}");
        output.code
    }
}

pub(crate) fn member(party: Party, secrets: &Path, clock: &Clock) -> Member {
    Member {
        party,
        secrets: SecretDir::new(secrets),
        tls_dir: None,
        clock: clock.clone(),
        lifecycle: Lifecycle::default(),
    }
}

/// A running `actrix-mesh dev`. It keeps its ports when it is restarted.
pub struct Dev {
    pub process: Process,
    pub announced: Value,
    pub cli: Cli,
    pub door: Door,
    pub settings: Vec<String>,
    directory: TempDir,
}

impl Deref for Dev {
    type Target = Door;

    fn deref(&self) -> &Door {
        &self.door
    }
}

fn launch(cli: &Cli, settings: &[String]) -> (Process, Value) {
    let mut process = Process::spawn(
        cli.command("dev --json")
            .args(settings.iter().map(|setting| format!("--set={setting}")))
            .stdout(Stdio::piped()),
    );
    let mut line = String::new();
    block_in_place(|| BufReader::new(process.child.stdout.as_mut().unwrap()).read_line(&mut line))
        .unwrap();
    let announced = serde_json::from_str(&line).expect("dev did not start");
    (process, announced)
}

impl Dev {
    pub fn start(settings: &[&str]) -> Self {
        Self::start_in(TempDir::new().unwrap(), settings)
    }

    pub fn start_in(directory: TempDir, settings: &[&str]) -> Self {
        let address = format!("127.0.0.1:{}", free_port());
        let internal = [
            "ks.listen",
            "ais.listen",
            "signaling.grpc_listen",
            "turn.grpc_listen",
            "console.listen",
            "ops.listen",
        ]
        .map(|key| format!("{key}=127.0.0.1:{}", free_port()));
        let public = [
            format!("signaling.listen={address}"),
            format!("turn.listen=127.0.0.1:{}", free_port()),
        ];
        let settings: Vec<_> = internal
            .into_iter()
            .chain(public)
            .chain(settings.iter().map(ToString::to_string))
            .collect();
        let cli = Cli::new([format!("--data-dir={}", directory.path().display())]);
        let (process, announced) = launch(&cli, &settings);
        Self {
            door: Door::new(&address, announced["realm_secret"].as_str().unwrap()),
            process,
            announced,
            cli,
            settings,
            directory,
        }
    }

    /// Kills it, if it still runs, and starts it again.
    pub fn restart(&mut self) {
        self.process.kill();
        (self.process, self.announced) = launch(&self.cli, &self.settings);
        self.door = Door::new(
            &self.address,
            self.announced["realm_secret"].as_str().unwrap(),
        );
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.directory.path().join(relative)
    }

    pub fn secret_file(&self, name: &str) -> String {
        std::fs::read_to_string(self.path("secrets").join(name))
            .unwrap()
            .trim()
            .to_owned()
    }

    pub fn text(&self, pointer: &str) -> &str {
        self.announced.pointer(pointer).unwrap().as_str().unwrap()
    }

    pub fn turn(&self) -> std::net::SocketAddr {
        self.text("/turn_url")
            .trim_start_matches("turn:")
            .parse()
            .unwrap()
    }

    pub async fn metrics(&self) -> Snapshot {
        crate::metrics(self.text("/ops_url")).await
    }

    pub fn channel(&self, caller: Party, callee: Party) -> Channel {
        member(caller, &self.path("secrets"), &Clock::system())
            .channel(callee, self.text(&format!("/grpc/{callee}")))
            .unwrap()
    }

    /// A door to a new realm, made with these flags.
    pub fn new_realm(&self, flags: &str) -> Door {
        let realm = self.cli.json(&format!("realm create test {flags}"));
        self.in_realm(
            realm["realm_id"].as_u64().unwrap() as u32,
            realm["realm_secret"].as_str().unwrap(),
        )
    }
}
