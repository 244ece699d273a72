//! The manufacturer `acme` and its package `acme:packaged:1.0.0`.

use actr_hyper::{AisClient, ManufacturerRegistrationAuth, MfrCertCache};
use actr_protocol::{
    RegisterAuthMode, RegisterRequest, RenewCredentialRequest, register_response,
    renew_credential_response,
};
use anyhow::{Context, Result};
use base64::{Engine, prelude::BASE64_STANDARD};
use ed25519_dalek::{Signer, SigningKey};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::{Mesh, acme};

const TARGET: &str = "wasm32-wasip1";

pub struct Manufacturer(SigningKey);

impl Manufacturer {
    /// The key is 32 times the byte `seed`.
    pub fn new(seed: &str) -> Result<Self> {
        Ok(Self(SigningKey::from_bytes(&[seed.parse()?; 32])))
    }

    fn key_id(&self) -> String {
        actr_pack::compute_key_id(self.0.verifying_key().as_bytes())
    }

    fn sign(&self, text: &str) -> Vec<u8> {
        self.0.sign(text.as_bytes()).to_vec()
    }

    pub fn public_key(&self) -> Value {
        json!({ "public_key": BASE64_STANDARD.encode(self.0.verifying_key()), "key_id": self.key_id() })
    }

    /// Written by the SDK's own serialiser.
    fn manifest(&self) -> Result<String> {
        let manifest: actr_pack::PackageManifest = serde_json::from_value(json!({
            "manufacturer": "acme", "name": "packaged", "version": "1.0.0", "signing_key_id": self.key_id(),
            "binary": { "path": "bin/actor.wasm", "target": TARGET, "hash": "0".repeat(64) },
        }))?;
        Ok(manifest.to_toml()?)
    }

    /// Registers the package, then renews.
    pub async fn register(&self, mesh: &Mesh) -> Result<Value> {
        let (manifest, actr_type) = (self.manifest()?, acme("packaged"));
        let proof = ManufacturerRegistrationAuth::sign(
            &self.0,
            mesh.realm().realm_id,
            &actr_type,
            TARGET,
            manifest.as_bytes(),
        )?;
        let request = RegisterRequest {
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
        };
        let ais = AisClient::new(mesh.text("ais_url")).with_realm_secret(mesh.text("realm_secret"));
        let granted = match ais
            .register_with_manifest(request.clone())
            .await?
            .result
            .context("no result")?
        {
            register_response::Result::Success(granted) => granted,
            register_response::Result::Error(error) => {
                return Ok(json!({ "code": error.code, "error": error.message }));
            }
        };
        let renewal_token = granted.renewal_token.context("no renewal token")?;
        let renewed = ais
            .renew_credential(RenewCredentialRequest {
                actr_id: granted.actr_id.clone(),
                renewal_token,
            })
            .await?;
        let replayed = ais.register_with_manifest(request).await?.result;
        Ok(json!({
            "actor": granted.actr_id.to_string_repr(),
            "renewed": matches!(renewed.result, Some(renew_credential_response::Result::Success(_))),
            "replay_admitted": matches!(replayed, Some(register_response::Result::Success(_))),
        }))
    }

    /// Publishes in the steps, and with the member order, of `actr registry publish`.
    pub async fn publish(&self, mesh: &Mesh) -> Result<Value> {
        let http = reqwest::Client::builder().no_proxy().build()?;
        let post = |path: &str, body: &Value| {
            let url = mesh.text("ais_url").replace("/ais", path);
            http.post(url)
                .header("content-type", "application/json")
                .body(body.to_string())
                .send()
        };
        let issued: Value = serde_json::from_slice(
            &post("/mfr/pkg/nonce", &json!({ "manufacturer": "acme" }))
                .await?
                .bytes()
                .await?,
        )?;
        let nonce = issued["nonce"]
            .as_str()
            .with_context(|| format!("no nonce in {issued}"))?;
        let manifest = self.manifest()?;
        let mut body = json!({
            "manufacturer": "acme", "name": "packaged", "version": "1.0.0", "target": TARGET,
            "manifest": manifest, "signature": BASE64_STANDARD.encode(self.sign(&manifest)),
            "proto_files": { "protobufs": [{ "content": "syntax = \"proto3\"; // é", "name": "echo.proto" }] },
            "nonce": nonce,
        });
        let signed = format!(
            "ACTR-PUBLISH-V1\nmanufacturer=acme\nmethod=POST\npath=/mfr/pkg/publish\nnonce={}\nbody_sha256={}",
            hex::encode(BASE64_STANDARD.decode(nonce)?),
            hex::encode(Sha256::digest(body.to_string())),
        );
        body["nonce_sig"] = BASE64_STANDARD.encode(self.sign(&signed)).into();
        let reply = post("/mfr/pkg/publish", &body).await?;
        Ok(
            json!({ "status": reply.status().as_u16(), "body": serde_json::from_slice::<Value>(&reply.bytes().await?)? }),
        )
    }

    /// Fetches the key as a node with registry trust does.
    pub async fn look_up(&self, mesh: &Mesh) -> Value {
        match MfrCertCache::new(mesh.text("ais_url").trim_end_matches("/ais"))
            .get_or_fetch("acme", Some(&self.key_id()))
            .await
        {
            Ok(key) => json!({ "matches": key == self.0.verifying_key() }),
            Err(error) => json!({ "error": error.to_string() }),
        }
    }
}
