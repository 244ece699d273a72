//! The verification of a manufacturer's request to publish a package.

use actrix_identity::{ActorType, Refusal};
use actrix_proto::mesh::manufacturer::Key;
use actrix_time::UnixTime;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::Deserialize;
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

use super::{
    catalog::NewPackageRow,
    manifest::{Manifest, check_target},
    manufacturers::{self, EnrolledManufacturer},
    publishing_nonce,
};
use crate::nonces::Nonce;

/// The JSON body of `POST /mfr/pkg/publish`.
#[derive(Deserialize)]
pub(super) struct Publication {
    pub manufacturer: String,
    name: String,
    version: String,
    /// The platform that the package is built for.
    target: String,
    /// The text of the package's `manifest.toml`.
    manifest: String,
    /// The manufacturer's signature of `manifest`, in base64.
    signature: String,
    /// A description of the package's `.proto` files, which ais stores without reading.
    proto_files: Option<Value>,
    /// A publishing nonce from ais, in base64.
    nonce: String,
    /// The manufacturer's signature of the nonce and the rest of this body, in base64.
    nonce_sig: String,
}

/// A package that may be published, once its nonce has been spent.
pub(super) struct VerifiedPublication {
    pub package: NewPackageRow,
    pub nonce: Nonce,
}

impl Publication {
    pub(super) fn parse(json: &[u8]) -> Result<Self, Refusal> {
        serde_json::from_slice(json).map_err(|error| Refusal::invalid("body", error))
    }

    /// Checks the nonce, both signatures, and that the manifest agrees with the other fields.
    ///
    /// `json` is the text from which `self` was parsed.
    pub(super) fn verify(
        self,
        json: &[u8],
        manufacturer: &EnrolledManufacturer,
        now: UnixTime,
    ) -> Result<VerifiedPublication, Refusal> {
        let key = publishing_key(manufacturer, now)?;
        let presented_nonce = decode_base64(&self.nonce);
        let nonce = publishing_nonce::verify(&manufacturer.nonce_key, &presented_nonce, now)?;

        let signed_text = signed_text(&self.manufacturer, &presented_nonce, json)?;
        let request_signature = decode_base64(&self.nonce_sig);
        check_signature("nonce_sig", key, &signed_text, &request_signature)?;

        let manifest_signature = decode_base64(&self.signature);
        check_signature("signature", key, &self.manifest, &manifest_signature)?;

        let actor_type = ActorType::new(&self.manufacturer, &self.name, Some(&self.version))
            .map_err(|error| Refusal::invalid("body", error))?;
        check_target(&self.target)?;
        let manifest = Manifest::parse("manifest", self.manifest.as_bytes())?;
        if let Some(field) = manifest.first_difference(&actor_type, &self.target) {
            return Err(Refusal::invalid(field, "it is not the manifest's"));
        }

        let proto_files = match self.proto_files {
            Some(files) => files.to_string().into_bytes(),
            None => Vec::new(),
        };
        let package = NewPackageRow {
            manufacturer: self.manufacturer,
            actor_type: actor_type.as_str().to_owned(),
            target: self.target,
            key_id: key.key_id.clone(),
            published_at: now.as_i64(),
            manifest: self.manifest.into_bytes(),
            signature: manifest_signature,
            proto_files,
        };
        Ok(VerifiedPublication { package, nonce })
    }
}

/// The manufacturer's current key, if it has one that is young enough to publish.
fn publishing_key(manufacturer: &EnrolledManufacturer, now: UnixTime) -> Result<&Key, Refusal> {
    let Ok(key) = manufacturer.current_key() else {
        return Err(Refusal::forbidden("the manufacturer has no current key"));
    };
    if now > UnixTime::from_secs(key.expires_at) {
        let problem = format!("the key {} has expired; rotate it", key.key_id);
        return Err(Refusal::forbidden(problem));
    }
    Ok(key)
}

/// Decodes a nonce or signature. Text that is not base64 gives no bytes, which verify as nothing.
fn decode_base64(text: &str) -> Vec<u8> {
    BASE64_STANDARD.decode(text).unwrap_or_default()
}

/// The text that `nonce_sig` signs.
///
/// It holds the digest of the body without `nonce_sig`, written compactly with its members in the
/// order in which they came.
fn signed_text(manufacturer: &str, nonce: &[u8], json: &[u8]) -> Result<String, Refusal> {
    let mut members: Map<String, Value> =
        serde_json::from_slice(json).map_err(|error| Refusal::invalid("body", error))?;
    members.shift_remove("nonce_sig");

    let body_sha256 = hex::encode(Sha256::digest(Value::Object(members).to_string()));
    let nonce = hex::encode(nonce);
    Ok(format!(
        "ACTR-PUBLISH-V1\n\
         manufacturer={manufacturer}\n\
         method=POST\n\
         path=/mfr/pkg/publish\n\
         nonce={nonce}\n\
         body_sha256={body_sha256}"
    ))
}

/// Checks the signature that came in the request's `field`.
fn check_signature(field: &str, key: &Key, text: &str, signature: &[u8]) -> Result<(), Refusal> {
    if manufacturers::verifies(key, text.as_bytes(), signature) {
        return Ok(());
    }
    Err(Refusal::unauthenticated(format!(
        "{field}: it does not verify under the current key"
    )))
}
