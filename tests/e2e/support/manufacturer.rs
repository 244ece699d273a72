//! Plays a manufacturer, who signs packages, publishes them and registers actors from them.
//!
//! The signed texts are spelled out here, apart from the server's code, so that a change to one of
//! them fails a test.

use actrix_proto::actr::RegisterRequest;
use actrix_tests::{Cli, Endpoint};
use actrix_time::UnixTime;
use base64::{Engine, prelude::BASE64_STANDARD};
use ed25519_dalek::{Signer, SigningKey};
use http::Method;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

/// The manufacturer `acme`, whose one package is `acme:echo:1` for the target `wasm`.
///
/// Where a method takes a `manifest_name`, any name but `echo` gives a well-signed manifest that
/// does not match the package.
pub(crate) struct Manufacturer {
    key: SigningKey,
}

impl Manufacturer {
    /// Has the operator enrol `acme`, always with the same key.
    pub(crate) fn enrol(cli: &Cli) -> Self {
        let key = SigningKey::from_bytes(&[1; 32]);
        let public_key = BASE64_STANDARD.encode(key.verifying_key());
        cli.ok(&format!("manufacturer enrol acme {public_key}"));
        Self { key }
    }

    /// A request to register in realm 1 in the PACKAGE mode, with a new nonce in its proof.
    pub(crate) fn register_request(
        &self,
        endpoint: &Endpoint,
        manifest_name: &str,
        signed_at: UnixTime,
    ) -> RegisterRequest {
        let manifest = self.manifest(manifest_name);
        let nonce = rand::random::<[u8; 16]>();

        let manifest_hash = hex::encode(Sha256::digest(&manifest));
        let nonce_in_hex = hex::encode(nonce);
        let proof = format!(
            "ACTR-MANUFACTURER-REGISTER-V1\n\
             auth_mode=package\n\
             realm=1\n\
             actr_type=acme:echo:1\n\
             target=wasm\n\
             manifest_sha256={manifest_hash}\n\
             manufacturer_auth_signed_at={signed_at}\n\
             manufacturer_auth_nonce={nonce_in_hex}"
        );

        RegisterRequest {
            // A request that names no mode is in the PACKAGE mode.
            auth_mode: None,
            target: Some("wasm".into()),
            mfr_signature: Some(self.sign(&manifest)),
            manifest_raw: Some(manifest.into()),
            manufacturer_auth_signature: Some(self.sign(&proof)),
            manufacturer_auth_signed_at: Some(signed_at.as_secs()),
            manufacturer_auth_nonce: Some(nonce.into()),
            ..endpoint.registration("acme:echo:1").to_signed()
        }
    }

    /// Fetches a nonce from the mesh, and gives a signed body for [`publish`].
    pub(crate) async fn publication(&self, endpoint: &Endpoint, manifest_name: &str) -> Value {
        let reply = request_nonce(endpoint).await;
        let nonce = reply.body["nonce"].as_str().unwrap();

        let manifest = self.manifest(manifest_name);
        let signature = BASE64_STANDARD.encode(self.sign(&manifest));
        // The body is hashed as text, so the order of these members matters.
        let mut body = json!({
            "manufacturer": "acme",
            "name": "echo",
            "version": "1",
            "target": "wasm",
            "manifest": manifest,
            "signature": signature,
            "nonce": nonce,
        });

        let nonce_in_hex = hex::encode(BASE64_STANDARD.decode(nonce).unwrap());
        let body_hash = hex::encode(Sha256::digest(body.to_string()));
        let proof = format!(
            "ACTR-PUBLISH-V1\n\
             manufacturer=acme\n\
             method=POST\n\
             path=/mfr/pkg/publish\n\
             nonce={nonce_in_hex}\n\
             body_sha256={body_hash}"
        );
        body["nonce_sig"] = BASE64_STANDARD.encode(self.sign(&proof)).into();
        body
    }

    /// A package's manifest, in TOML.
    fn manifest(&self, name: &str) -> String {
        let key_hash = Sha256::digest(self.key.verifying_key());
        let key_id = hex::encode(&key_hash[..8]);
        format!(
            "manufacturer = 'acme'\n\
             name = '{name}'\n\
             version = '1'\n\
             signing_key_id = 'mfr-{key_id}'\n\
             [binary]\n\
             target = 'wasm'\n"
        )
    }

    fn sign(&self, text: &str) -> Vec<u8> {
        self.key.sign(text.as_bytes()).to_bytes().into()
    }
}

/// The answer to a call under `/mfr`.
#[derive(Debug)]
pub(crate) struct JsonReply {
    pub(crate) status: u16,
    pub(crate) body: Value,
}

/// Asks for the nonce that `acme` needs for one publication.
pub(crate) async fn request_nonce(endpoint: &Endpoint) -> JsonReply {
    let body = json!({ "manufacturer": "acme" });
    post_json(endpoint, "/mfr/pkg/nonce", &body).await
}

/// Posts `body` as the publication of a package.
pub(crate) async fn publish(endpoint: &Endpoint, body: &Value) -> JsonReply {
    post_json(endpoint, "/mfr/pkg/publish", body).await
}

async fn post_json(endpoint: &Endpoint, path: &str, body: &Value) -> JsonReply {
    let reply = endpoint
        .call(Method::POST, path, &[], body.to_string())
        .await;

    JsonReply {
        status: reply.status().as_u16(),
        body: serde_json::from_slice(reply.body()).unwrap(),
    }
}
