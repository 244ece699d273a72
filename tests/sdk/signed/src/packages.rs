//! Acts as the manufacturer `acme`, which signs and publishes the package `acme:packaged:1.0.0`.

use actr_hyper::{AisClient, ManufacturerRegistrationAuth, MfrCertCache};
use actr_pack::PackageManifest;
use actr_protocol::{
    RegisterAuthMode, RegisterRequest, RenewCredentialRequest, register_response,
    renew_credential_response,
};
use anyhow::{Context, Result, bail};
use base64::{Engine, prelude::BASE64_STANDARD};
use ed25519_dalek::{Signer, SigningKey};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::mesh::{MANUFACTURER, Mesh, VERSION, actor_type};

const PACKAGE_NAME: &str = "packaged";
/// The platform for which the package claims to be built.
const TARGET: &str = "wasm32-wasip1";

const NONCE_PATH: &str = "/mfr/pkg/nonce";
const PUBLISH_PATH: &str = "/mfr/pkg/publish";

/// The holder of the manufacturer's private key. Each public method gives its outcome as JSON.
pub struct Manufacturer {
    key: SigningKey,
}

impl Manufacturer {
    /// A manufacturer whose Ed25519 key is 32 times the byte `seed`.
    pub fn from_seed(seed: u8) -> Self {
        Self {
            key: SigningKey::from_bytes(&[seed; 32]),
        }
    }

    /// The public key, which an operator gives to the mesh, and the id by which the SDK names it.
    pub fn public_key(&self) -> Value {
        json!({
            "public_key": BASE64_STANDARD.encode(self.key.verifying_key()),
            "key_id": self.key_id(),
        })
    }

    /// Registers an actor of the package, renews it, and then replays the first request.
    pub async fn register(&self, mesh: &Mesh) -> Result<Value> {
        let ais = AisClient::new(mesh.ais_url.clone()).with_realm_secret(mesh.realm_secret.clone());
        let request = self.register_request(mesh)?;

        let response = ais.register_with_manifest(request.clone()).await?;
        let granted = match response.result.context("no result")? {
            register_response::Result::Success(granted) => granted,
            register_response::Result::Error(error) => {
                return Ok(json!({ "code": error.code, "error": error.message }));
            }
        };

        let renew_request = RenewCredentialRequest {
            actr_id: granted.actr_id.clone(),
            renewal_token: granted.renewal_token.context("no renewal token")?,
        };
        let renewal = ais.renew_credential(renew_request).await?.result;
        let renewed = matches!(renewal, Some(renew_credential_response::Result::Success(_)));

        let replay = ais.register_with_manifest(request).await?.result;
        let replay_admitted = matches!(replay, Some(register_response::Result::Success(_)));

        Ok(json!({
            "actor": granted.actr_id.to_string_repr(),
            "renewed": renewed,
            "replay_admitted": replay_admitted,
        }))
    }

    /// A registration with the signed manifest, and a fresh proof that we hold the key.
    fn register_request(&self, mesh: &Mesh) -> Result<RegisterRequest> {
        let manifest = self.manifest()?;
        let actr_type = actor_type(PACKAGE_NAME);
        let proof = ManufacturerRegistrationAuth::sign(
            &self.key,
            mesh.realm_id,
            &actr_type,
            TARGET,
            manifest.as_bytes(),
        )?;

        Ok(RegisterRequest {
            actr_type,
            realm: mesh.realm(),
            auth_mode: Some(RegisterAuthMode::Package.into()),
            target: Some(TARGET.into()),
            mfr_signature: Some(self.sign(&manifest).into()),
            manifest_raw: Some(manifest.into()),
            manufacturer_auth_signature: Some(proof.signature.into()),
            manufacturer_auth_signed_at: Some(proof.signed_at),
            manufacturer_auth_nonce: Some(proof.nonce.into()),
            ..Default::default()
        })
    }

    /// Publishes the package in the same steps as `actr registry publish`.
    pub async fn publish(&self, mesh: &Mesh) -> Result<Value> {
        let http = reqwest::Client::builder().no_proxy().build()?;

        let nonce_request = json!({ "manufacturer": MANUFACTURER });
        let issued = post_json(&http, mesh, NONCE_PATH, &nonce_request).await?;
        let Some(nonce) = issued.body["nonce"].as_str() else {
            bail!("no nonce in {}", issued.body);
        };

        let request = self.publish_request(nonce)?;
        let reply = post_json(&http, mesh, PUBLISH_PATH, &request).await?;
        Ok(json!({ "status": reply.status, "body": reply.body }))
    }

    /// The body that publishes the package, with the member order of `actr registry publish`.
    ///
    /// The order matters, because the last member signs a hash of the text of all the others.
    fn publish_request(&self, nonce: &str) -> Result<Value> {
        let manifest = self.manifest()?;
        let proto_file = json!({
            "content": "syntax = \"proto3\"; // é",
            "name": "echo.proto",
        });
        let mut body = json!({
            "manufacturer": MANUFACTURER,
            "name": PACKAGE_NAME,
            "version": VERSION,
            "target": TARGET,
            "manifest": manifest,
            "signature": BASE64_STANDARD.encode(self.sign(&manifest)),
            "proto_files": { "protobufs": [proto_file] },
            "nonce": nonce,
        });

        let nonce_hex = hex::encode(BASE64_STANDARD.decode(nonce)?);
        let body_hash = hex::encode(Sha256::digest(body.to_string()));
        let text_to_sign = format!(
            "ACTR-PUBLISH-V1\n\
             manufacturer={MANUFACTURER}\n\
             method=POST\n\
             path={PUBLISH_PATH}\n\
             nonce={nonce_hex}\n\
             body_sha256={body_hash}"
        );
        body["nonce_sig"] = BASE64_STANDARD.encode(self.sign(&text_to_sign)).into();
        Ok(body)
    }

    /// Fetches the public key from the mesh as a node with registry trust does, and compares it.
    pub async fn look_up(&self, mesh: &Mesh) -> Value {
        let cache = MfrCertCache::new(mesh.base_url());
        let key_id = self.key_id();

        match cache.get_or_fetch(MANUFACTURER, Some(&key_id)).await {
            Ok(key) => json!({ "matches": key == self.key.verifying_key() }),
            Err(error) => json!({ "error": error.to_string() }),
        }
    }

    /// The package's manifest in TOML, as the SDK's own serialiser writes it.
    fn manifest(&self) -> Result<String> {
        let fields = json!({
            "manufacturer": MANUFACTURER,
            "name": PACKAGE_NAME,
            "version": VERSION,
            "signing_key_id": self.key_id(),
            "binary": {
                "path": "bin/actor.wasm",
                "target": TARGET,
                "hash": "0".repeat(64),
            },
        });
        let manifest: PackageManifest = serde_json::from_value(fields)?;
        Ok(manifest.to_toml()?)
    }

    fn key_id(&self) -> String {
        actr_pack::compute_key_id(self.key.verifying_key().as_bytes())
    }

    fn sign(&self, text: &str) -> Vec<u8> {
        self.key.sign(text.as_bytes()).to_vec()
    }
}

/// An HTTP response whose body is JSON.
struct JsonReply {
    status: u16,
    body: Value,
}

/// Posts JSON to a path on the mesh's public port.
async fn post_json(
    http: &reqwest::Client,
    mesh: &Mesh,
    path: &str,
    body: &Value,
) -> Result<JsonReply> {
    let url = format!("{}{path}", mesh.base_url());
    let request = http
        .post(url)
        .header("content-type", "application/json")
        .body(body.to_string());
    let response = request.send().await?;

    let status = response.status().as_u16();
    let bytes = response.bytes().await?;
    Ok(JsonReply {
        status,
        body: serde_json::from_slice(&bytes)?,
    })
}
