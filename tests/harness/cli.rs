//! Runs the `actrix-mesh` command line as a user does, and checks how it ends.

use std::{
    path::Path,
    process::{Command, Stdio},
};

use serde_json::Value;
use tokio::task::block_in_place;

use crate::paths::built;

/// What a finished command left behind.
#[derive(Debug)]
pub struct Output {
    /// The exit code.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// Whether the command failed, and ended with an `error:` line that contains `words`.
    pub fn failed_with(&self, words: &str) -> bool {
        let last_line = self.stderr.lines().last().unwrap_or("");
        self.code != 0 && last_line.starts_with("error: ") && last_line.contains(words)
    }
}

/// Runs commands against one mesh. Each command line is `program`, a command, and `common_flags`.
#[derive(Clone)]
pub struct Cli {
    /// The path of the binary, or a longer command that runs it, such as `kubectl exec ...`.
    pub program: Vec<String>,
    /// The flags that say which mesh is meant, such as `--data-dir=...`.
    pub common_flags: Vec<String>,
}

impl Cli {
    /// Runs the binary that cargo has built, with these flags after each command.
    pub fn new(common_flags: impl IntoIterator<Item = String>) -> Self {
        Self::of_binary(&built("actrix-mesh"), common_flags)
    }

    /// Runs the given binary, with these flags after each command.
    pub(crate) fn of_binary(binary: &Path, common_flags: impl IntoIterator<Item = String>) -> Self {
        Self {
            program: vec![binary.display().to_string()],
            common_flags: common_flags.into_iter().collect(),
        }
    }

    /// Runs the binary that cargo has built, with these `KEY=VALUE` settings.
    pub fn with_settings(settings: &[impl AsRef<str>]) -> Self {
        Self::new(set_flags(settings))
    }

    /// Prepares a command without starting it. The `words` are split at spaces.
    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(&self.program[0]);
        command
            .args(&self.program[1..])
            .args(words.split_whitespace())
            .args(&self.common_flags)
            .env("ACTRIX_OPERATOR", "test run")
            .stdin(Stdio::null());
        command
    }

    /// Runs any program to its end, and asserts that it did not panic.
    pub fn output(command: &mut Command) -> Output {
        let output = block_in_place(|| command.output()).unwrap();
        let stdout = String::from_utf8(output.stdout).unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert!(!stderr.contains("panicked"), "{stderr}");

        Output {
            code: output.status.code().unwrap(),
            stdout,
            stderr,
        }
    }

    /// Runs a command that may succeed or fail.
    pub fn run(&self, words: &str) -> Output {
        Self::output(&mut self.command(words))
    }

    /// Runs a command that must succeed, and gives its standard output without the final newline.
    #[track_caller]
    pub fn ok(&self, words: &str) -> String {
        let output = self.run(words);
        assert_eq!(output.code, 0, "{words}: {output:#?}");
        output.stdout.trim_end().to_owned()
    }

    /// Runs a command that must succeed with `--json`, and gives what it printed.
    #[track_caller]
    pub fn json(&self, words: &str) -> Value {
        let printed = self.ok(&format!("{words} --json"));
        serde_json::from_str(&printed).unwrap()
    }

    /// Runs a command that must fail with `words_of_error` in its error, and gives its exit code.
    #[track_caller]
    pub fn fails(&self, words: &str, words_of_error: &str) -> i32 {
        let output = self.run(words);
        assert!(output.failed_with(words_of_error), "{words}: {output:#?}");
        output.code
    }
}

/// Turns each `KEY=VALUE` setting into the flag that sets it.
pub(crate) fn set_flags(settings: &[impl AsRef<str>]) -> Vec<String> {
    settings
        .iter()
        .map(|setting| format!("--set={}", setting.as_ref()))
        .collect()
}
