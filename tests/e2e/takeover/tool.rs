//! The published `actr` tool, which developers use to publish packages and to find services.

use std::{fs, path::Path};

use actrix_proto::actr::{ServiceSpec, service_spec::Protobuf};
use actrix_tests::{Cli, Dev, Output, assert_contains, sdk_peer};
use serde_json::Value;
use tempfile::TempDir;

const PROTO_FILE: &str = "syntax = \"proto3\";
package echo;
message Text { string text = 1; }
service Echo { rpc Echo(Text) returns (Text); }
";

const MANIFEST: &str = "edition = 1

[package]
name = 'shop'
manufacturer = 'acme'
version = '1.0.0'

[binary]
path = 'shop.wasm'
target = 'wasm32-wasip2'

[dependencies]
echo = { actr_type = 'acme:echo:1.0.0' }
";

/// A developer's project, which is also their home directory.
struct Project {
    directory: TempDir,
}

impl Project {
    /// A project whose tool calls the server at `address`, as an actor of the first realm.
    fn new(address: &str, realm_secret: &str) -> Self {
        let project = Self {
            directory: TempDir::new().unwrap(),
        };
        fs::write(project.path().join("manifest.toml"), MANIFEST).unwrap();
        fs::write(project.path().join("shop.wasm"), b"\0asm\x0d\0\x01\0").unwrap();

        project.ok(&format!(
            "config set network.signaling_url ws://{address}/signaling/ws"
        ));
        project.ok(&format!(
            "config set network.ais_endpoint http://{address}/ais"
        ));
        project.ok("config set network.realm_id 1");
        project.ok(&format!("config set network.realm_secret {realm_secret}"));
        project
    }

    fn path(&self) -> &Path {
        self.directory.path()
    }

    fn run(&self, words: &str) -> Output {
        let mut command = sdk_peer("actr");
        command
            .args(words.split(' '))
            .current_dir(self.path())
            .env("HOME", self.path());
        Cli::output(&mut command)
    }

    #[track_caller]
    fn ok(&self, words: &str) -> String {
        let output = self.run(words);
        assert_eq!(output.code, 0, "{words}: {output:#?}");
        output.stdout
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn it_makes_a_key_and_builds_and_publishes_a_package() {
    let dev = Dev::start(&[]);
    let project = Project::new(&dev.address, &dev.secret);

    project.ok("pkg keygen --output key.json");
    let key = fs::read(project.path().join("key.json")).unwrap();
    let key: Value = serde_json::from_slice(&key).unwrap();
    let public_key = key["public_key"].as_str().unwrap();
    dev.cli.ok(&format!("manufacturer enrol acme {public_key}"));

    project.ok("build --no-compile --key key.json --output shop.actr");
    let published = project.ok(&format!(
        "registry publish --package shop.actr --keychain key.json --endpoint http://{}",
        dev.address
    ));

    assert_contains(published, "acme:shop:1.0.0");
    assert_eq!(dev.cli.json("package list")[0]["type"], "acme:shop:1.0.0");
}

#[tokio::test(flavor = "multi_thread")]
async fn it_discovers_a_service_and_installs_its_protos() {
    let dev = Dev::start(&[]);
    let project = Project::new(&dev.address, &dev.secret);
    let mut registration = dev
        .registration("acme:echo:1.0.0")
        .allow("acme:shop:1.0.0")
        .unwrap();
    registration.spec = Some(ServiceSpec {
        name: "echo".into(),
        fingerprint: "service_semantic:1".into(),
        protobufs: vec![Protobuf {
            package: "echo".into(),
            content: PROTO_FILE.into(),
            fingerprint: "semantic:1".into(),
        }],
        ..ServiceSpec::default()
    });
    let _echo = dev.join(&registration).await;

    assert_contains(project.ok("registry discover --list-only"), "acme:echo");

    project.ok("deps install");
    let installed = project.path().join("protos/remote/echo/echo.proto");
    assert_eq!(fs::read_to_string(installed).unwrap(), PROTO_FILE);
}

#[tokio::test(flavor = "multi_thread")]
async fn at_the_consoles_port_it_is_told_where_to_go() {
    let dev = Dev::start(&[]);
    let mut settings = dev.settings.iter();
    let console = settings.find_map(|setting| setting.strip_prefix("console.listen="));
    let project = Project::new(console.unwrap(), &dev.secret);

    let output = project.run("registry discover --list-only");

    assert_ne!(output.code, 0, "{output:#?}");
    assert_contains(format!("{}{}", output.stdout, output.stderr), &dev.address);
}
