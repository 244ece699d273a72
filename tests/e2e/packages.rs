//! PACKAGE registration and the `/mfr` calls.

use actrix_host::Clock;
use actrix_proto::actr::RegisterRequest;
use actrix_tests::*;
use base64::{Engine, prelude::BASE64_STANDARD};
use ed25519_dalek::{Signer, SigningKey};
use http::Method;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::registration::post_signed;

fn sdk(dev: &Dev, action: &str, seed: &str) -> Value {
    let output = Cli::output(
        sdk_peer("signed-peer")
            .arg(action)
            .args((action != "public-key").then(|| dev.announced.to_string()))
            .arg(seed),
    );
    serde_json::from_str(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"))
}

pub struct Maker(pub SigningKey);

impl Maker {
    pub fn enrol(cli: &Cli) -> Self {
        let key = SigningKey::from_bytes(&[1; 32]);
        cli.ok(&format!(
            "manufacturer enrol acme {}",
            BASE64_STANDARD.encode(key.verifying_key())
        ));
        Self(key)
    }

    fn sign(&self, text: &str) -> Vec<u8> {
        self.0.sign(text.as_bytes()).to_bytes().into()
    }

    fn manifest(&self, name: &str) -> String {
        let key_id = hex::encode(&Sha256::digest(self.0.verifying_key())[..8]);
        format!(
            "manufacturer = 'acme'\nname = '{name}'\nversion = '1'\nsigning_key_id = 'mfr-{key_id}'\n[binary]\ntarget = 'wasm'\n"
        )
    }

    pub fn request(&self, door: &Door, manifest_name: &str, signed_at: u64) -> RegisterRequest {
        let (manifest, nonce) = (self.manifest(manifest_name), rand::random::<[u8; 16]>());
        let proof = format!(
            "ACTR-MANUFACTURER-REGISTER-V1\nauth_mode=package\nrealm=1\nactr_type=acme:echo:1\ntarget=wasm\nmanifest_sha256={}\n\
             manufacturer_auth_signed_at={signed_at}\nmanufacturer_auth_nonce={}",
            hex::encode(Sha256::digest(&manifest)),
            hex::encode(nonce),
        );
        RegisterRequest {
            auth_mode: None,
            target: Some("wasm".into()),
            mfr_signature: Some(self.sign(&manifest)),
            manifest_raw: Some(manifest.into()),
            manufacturer_auth_signature: Some(self.sign(&proof)),
            manufacturer_auth_signed_at: Some(signed_at),
            manufacturer_auth_nonce: Some(nonce.into()),
            ..door.registration("acme:echo:1").to_signed()
        }
    }

    pub async fn publication(&self, door: &Door, manifest_name: &str) -> Value {
        let nonce = post(door, "/mfr/pkg/nonce", &json!({ "manufacturer": "acme" }))
            .await
            .1["nonce"]
            .as_str()
            .unwrap()
            .to_owned();
        let manifest = self.manifest(manifest_name);
        let signature = BASE64_STANDARD.encode(self.sign(&manifest));
        let mut body = json!({ "manufacturer": "acme", "name": "echo", "version": "1", "target": "wasm", "manifest": manifest, "signature": signature, "nonce": nonce });
        let (nonce, hash) = (
            hex::encode(BASE64_STANDARD.decode(nonce).unwrap()),
            hex::encode(Sha256::digest(body.to_string())),
        );
        let signed = format!(
            "ACTR-PUBLISH-V1\nmanufacturer=acme\nmethod=POST\npath=/mfr/pkg/publish\nnonce={nonce}\nbody_sha256={hash}"
        );
        body["nonce_sig"] = BASE64_STANDARD.encode(self.sign(&signed)).into();
        body
    }
}

pub async fn post(door: &Door, path: &str, body: &Value) -> (u16, Value) {
    let reply = door.call(Method::POST, path, &[], body.to_string()).await;
    (
        reply.status().as_u16(),
        serde_json::from_slice(reply.body()).unwrap(),
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn the_sdk_registers_a_package_on_both_paths_until_its_maker_is_stopped() {
    let dev = Dev::start(&[]);
    let [first, second] = ["1", "2"].map(|seed| sdk(&dev, "public-key", seed));
    let refused = |seed, words| {
        let outcome = sdk(&dev, "register", seed);
        assert_eq!(outcome["code"], 403, "{outcome}");
        assert_contains(outcome["error"].to_string(), words);
    };
    refused("1", "not enrolled");
    assert_eq!(
        dev.cli.json(&format!(
            "manufacturer enrol acme {}",
            first["public_key"].as_str().unwrap()
        ))[0]["key_id"],
        first["key_id"]
    );
    refused("2", "no such key");
    for published in [false, true] {
        if published {
            let reply = sdk(&dev, "publish", "1");
            assert_eq!(
                (
                    &reply["status"],
                    &reply["body"]["id"],
                    &reply["body"]["type_str"]
                ),
                (&json!(200), &json!(1), &json!("acme:packaged:1.0.0"))
            );
        }
        let outcome = sdk(&dev, "register", "1");
        assert_eq!(
            (&outcome["renewed"], &outcome["replay_admitted"]),
            (&json!(true), &json!(published)),
            "{outcome}"
        );
        dev.cli.ok("manufacturer suspend acme");
        refused("1", "suspended");
        dev.cli.ok("manufacturer resume acme");
    }
    assert_eq!(sdk(&dev, "publish", "1")["status"], 409);

    dev.cli.ok(&format!(
        "manufacturer rotate-key acme {}",
        second["public_key"].as_str().unwrap()
    ));
    assert_eq!(
        [
            &sdk(&dev, "look-up", "1")["matches"],
            &sdk(&dev, "register", "1")["renewed"]
        ],
        [true, true],
        "a retired key still verifies"
    );
    refused("2", "not the manifest of the published package");
    dev.cli.ok(&format!(
        "manufacturer revoke-key acme {}",
        first["key_id"].as_str().unwrap()
    ));
    refused("1", "revoked");
    assert!(sdk(&dev, "look-up", "1")["error"].is_string());
    assert_eq!(dev.cli.json("package revoke 1")["status"], "revoked");
    refused("1", "revoked");
    assert_eq!(sdk(&dev, "register", "2")["renewed"], true);
    assert_eq!(
        dev.cli.json("package list acme")[0]["type"],
        "acme:packaged:1.0.0"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn each_fault_of_a_proof_has_its_code_and_spends_no_nonce() {
    let dev = Dev::start(&[]);
    let (maker, now) = (Maker::enrol(&dev.cli), Clock::system().unix());
    let good = maker.request(&dev, "echo", now);
    for (request, code, words) in [
        (
            RegisterRequest {
                manufacturer_auth_signature: None,
                ..good.clone()
            },
            403,
            "manufacturer_auth_signature",
        ),
        (
            RegisterRequest {
                manufacturer_auth_nonce: Some(vec![0; 8]),
                ..good.clone()
            },
            400,
            "manufacturer_auth_nonce",
        ),
        (
            RegisterRequest {
                target: Some("x".repeat(128)),
                ..good.clone()
            },
            403,
            "its target",
        ),
        (
            RegisterRequest {
                target: Some("x".repeat(129)),
                ..good.clone()
            },
            400,
            "1 to 128 bytes",
        ),
        (
            RegisterRequest {
                target: Some("x".repeat(12_800)),
                ..good.clone()
            },
            400,
            "1 to 128 bytes",
        ),
        (maker.request(&dev, "echo", now + 100), 400, "ahead"),
        (maker.request(&dev, "echo", now - 301), 401, "old"),
        (
            RegisterRequest {
                manifest_raw: Some(vec![0xff]),
                ..good.clone()
            },
            400,
            "manifest_raw",
        ),
        (
            RegisterRequest {
                mfr_signature: Some(vec![0; 64]),
                ..good.clone()
            },
            403,
            "mfr_signature",
        ),
        (maker.request(&dev, "other", now), 403, "its name"),
        (
            RegisterRequest {
                manufacturer_auth_signed_at: Some(now - 1),
                ..good.clone()
            },
            403,
            "manufacturer_auth_signature",
        ),
    ] {
        assert_refused(post_signed(&dev, &request).await, code, words);
    }
    assert_refused(
        post_signed(&dev.in_realm(1, ""), &good).await,
        403,
        "needs its secret",
    );
    let racers = futures_util::future::join_all((0..8).map(|_| post_signed(&dev, &good))).await;
    assert_eq!(racers.iter().flatten().count(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn publishing_checks_the_nonce_the_member_order_and_the_manifest() {
    let dev = Dev::start(&[]);
    let maker = Maker::enrol(&dev.cli);
    let good = maker.publication(&dev, "echo").await;
    let (mut sorted, mut invented) = (good.clone(), good.clone());
    sorted.sort_all_objects();
    invented["nonce"] = BASE64_STANDARD.encode([0x7f; 32]).into();
    for (body, status) in [
        (sorted, 401),
        (invented, 401),
        (maker.publication(&dev, "other").await, 400),
        (json!([]), 400),
        (good.clone(), 200),
        (good, 401),
    ] {
        assert_eq!(
            post(&dev, "/mfr/pkg/publish", &body).await.0,
            status,
            "{body}"
        );
    }
    for (path, status) in [
        ("acme/verifying_key", 200),
        ("acme/verifying_key?key_id=mfr-0", 404),
        ("nobody/verifying_key", 404),
        ("%00/verifying_key", 404),
    ] {
        assert_eq!(
            dev.call(Method::GET, &format!("/mfr/{path}"), &[], "")
                .await
                .status(),
            status,
            "{path}"
        );
    }
    dev.cli.ok("manufacturer suspend acme");
    assert_eq!(
        post(&dev, "/mfr/pkg/nonce", &json!({ "manufacturer": "acme" })).await,
        (
            422,
            json!({ "error": "the manufacturer acme is suspended" })
        )
    );
}
