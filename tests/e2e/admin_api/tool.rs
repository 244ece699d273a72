//! Runs the published `actr` tool in a project of its own.

use std::fs;

use actrix_tests::{Cli, Output, sdk_peer};
use serde_json::json;
use tempfile::TempDir;

/// A project for the type `acme:echo:<version>`, which is also the tool's home directory.
pub(super) struct Project {
    directory: TempDir,
}

impl Project {
    pub(super) fn new(version: &str) -> Self {
        let project = Self {
            directory: TempDir::new().unwrap(),
        };
        let manifest = format!(
            "edition = 1\n\
             [package]\nname = 'echo'\nmanufacturer = 'acme'\nversion = '{version}'\n\
             [binary]\npath = 'echo.wasm'\ntarget = 'wasm32-wasip2'\n"
        );
        project.write("manifest.toml", &manifest);
        project.write("echo.wasm", "\0asm");
        project
    }

    /// Runs the tool. The `words` are split at spaces.
    pub(super) fn run(&self, words: &str) -> Output {
        let mut command = sdk_peer("actr");
        command
            .args(words.split_whitespace())
            .current_dir(self.directory.path())
            .env("HOME", self.directory.path());
        Cli::output(&mut command)
    }

    /// Runs the tool, which must succeed.
    #[track_caller]
    pub(super) fn ok(&self, words: &str) {
        let output = self.run(words);
        assert_eq!(output.code, 0, "{words}: {output:#?}");
    }

    /// Signs the package with a private key in base64, and tries to publish it at `ais_url`.
    pub(super) fn publish(&self, private_key: &str, ais_url: &str) -> Output {
        let keychain = json!({ "private_key": private_key });
        self.write("key.json", &keychain.to_string());
        self.ok("build --no-compile --key key.json --output echo.actr");

        let publish = "registry publish --package echo.actr --keychain key.json";
        self.run(&format!("{publish} --endpoint {ais_url}"))
    }

    fn write(&self, name: &str, contents: &str) {
        fs::write(self.directory.path().join(name), contents).unwrap();
    }
}
