//! The life of a manufacturer and its package, as the published SDK sees it.

use actrix_tests::{Cli, Dev, assert_contains, sdk_peer};
use serde_json::Value;

/// The SDK, acting for the manufacturer `acme` with one signing key.
///
/// Each of its actions is one run of `signed-peer`, and gives the JSON that the run printed.
struct Sdk<'a> {
    dev: &'a Dev,
    /// The number from which `signed-peer` derives the key.
    seed: &'static str,
    /// The public key, in the form that the operator's commands take.
    public_key: String,
    key_id: String,
}

impl<'a> Sdk<'a> {
    /// Derives a key, of which the mesh does not know yet.
    fn with_key(dev: &'a Dev, seed: &'static str) -> Self {
        let key = run_signed_peer(&["public-key", seed]);
        Self {
            dev,
            seed,
            public_key: key["public_key"].as_str().unwrap().to_owned(),
            key_id: key["key_id"].as_str().unwrap().to_owned(),
        }
    }

    /// Registers an actor from the package, renews its credential, and repeats the registration.
    fn register(&self) -> Value {
        self.run("register")
    }

    /// Publishes the package.
    fn publish(&self) -> Value {
        self.run("publish")
    }

    /// Fetches the key from the mesh, and compares it with its own.
    fn look_up_key(&self) -> Value {
        self.run("look-up")
    }

    /// Asserts that a registration is refused with 403 and these `words`.
    #[track_caller]
    fn assert_cannot_register(&self, words: &str) {
        let outcome = self.register();
        assert_eq!(outcome["code"], 403, "{outcome}");
        assert_contains(outcome["error"].to_string(), words);
    }

    fn run(&self, action: &str) -> Value {
        let mesh = self.dev.announced.to_string();
        run_signed_peer(&[action, &mesh, self.seed])
    }
}

/// Runs `signed-peer` to its end, and gives the JSON that it printed.
fn run_signed_peer(arguments: &[&str]) -> Value {
    let output = Cli::output(sdk_peer("signed-peer").args(arguments));
    match serde_json::from_str(&output.stdout) {
        Ok(printed) => printed,
        Err(_) => panic!("{output:?}"),
    }
}

/// The two paths are those of an unpublished package, and of a published one.
#[tokio::test(flavor = "multi_thread")]
async fn the_sdk_registers_a_package_on_both_paths_until_its_maker_is_stopped() {
    let dev = Dev::start(&[]);
    let first = Sdk::with_key(&dev, "1");
    let second = Sdk::with_key(&dev, "2");

    first.assert_cannot_register("not enrolled");
    let enrol = format!("manufacturer enrol acme {}", first.public_key);
    let enrolled_keys = dev.cli.json(&enrol);
    assert_eq!(enrolled_keys[0]["key_id"], first.key_id);
    second.assert_cannot_register("no such key");

    // An unpublished package registers with the manufacturer's proof, which works only once.
    let outcome = first.register();
    assert_eq!(outcome["renewed"], true, "{outcome}");
    assert_eq!(outcome["replay_admitted"], false, "{outcome}");
    assert_suspension_stops_registration(&dev, &first);

    let reply = first.publish();
    assert_eq!(reply["status"], 200);
    assert_eq!(reply["body"]["id"], 1);
    assert_eq!(reply["body"]["type_str"], "acme:packaged:1.0.0");

    // A published package needs no proof, so the same request can be sent again.
    let outcome = first.register();
    assert_eq!(outcome["renewed"], true, "{outcome}");
    assert_eq!(outcome["replay_admitted"], true, "{outcome}");
    assert_suspension_stops_registration(&dev, &first);

    // A version is published only once.
    assert_eq!(first.publish()["status"], 409);

    assert_rotation_keeps_the_package(&dev, &first, &second);
    assert_revocations_end_the_package(&dev, &first, &second);
}

/// Suspends the manufacturer, asserts that it cannot register, and resumes it.
fn assert_suspension_stops_registration(dev: &Dev, sdk: &Sdk) {
    dev.cli.ok("manufacturer suspend acme");
    sdk.assert_cannot_register("suspended");
    dev.cli.ok("manufacturer resume acme");
}

/// Rotates the manufacturer's key, after the `old` one has signed the published package.
fn assert_rotation_keeps_the_package(dev: &Dev, old: &Sdk, new: &Sdk) {
    let rotate = format!("manufacturer rotate-key acme {}", new.public_key);
    dev.cli.ok(&rotate);

    let reason = "a retired key still verifies";
    assert_eq!(old.look_up_key()["matches"], true, "{reason}");
    assert_eq!(old.register()["renewed"], true, "{reason}");

    new.assert_cannot_register("not the manifest of the published package");
}

/// Revokes the `old` key and then the package that it signed, which no key can then register.
fn assert_revocations_end_the_package(dev: &Dev, old: &Sdk, new: &Sdk) {
    let revoke_key = format!("manufacturer revoke-key acme {}", old.key_id);
    dev.cli.ok(&revoke_key);
    old.assert_cannot_register("revoked");
    assert!(old.look_up_key()["error"].is_string());

    assert_eq!(dev.cli.json("package revoke 1")["status"], "revoked");
    old.assert_cannot_register("revoked");
    new.assert_cannot_register("this package has been revoked");

    let packages = dev.cli.json("package list acme");
    assert_eq!(packages[0]["type"], "acme:packaged:1.0.0");
}
