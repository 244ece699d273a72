//! The `/mfr` calls: a manufacturer's key, a publishing nonce, and publishing.
//!
//! Anyone may ask for a nonce, so none is stored until it is used: it is its own expiry, 8 random bytes, and a MAC.

use actrix_identity::{ActorType, Refusal};
use actrix_proto::mesh::{
    JsonReply, ManufacturerKeyRequest, RegistryRequest, registry_server::Registry,
};
use actrix_store::execute;
use base64::{Engine, prelude::BASE64_STANDARD};
use diesel::{ExpressionMethods, insert_into};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};
use tonic::{Request, Response, Status};

use crate::{
    Ais,
    failure::{Result, json_reply},
    hashes,
    manufacturers::{self, Enrolled, verifies},
    nonces::Nonce,
    packages::{Manifest, check_target},
    tables::packages,
};

const NONCE_LIFE: u64 = 300;

#[derive(Deserialize)]
struct NonceRequest {
    manufacturer: String,
}

#[derive(Deserialize)]
struct Publication {
    manufacturer: String,
    name: String,
    version: String,
    target: String,
    manifest: String,
    signature: String,
    proto_files: Option<Value>,
    nonce: String,
    nonce_sig: String,
}

fn parse<'a, T: Deserialize<'a>>(json: &'a [u8]) -> Result<T, Refusal> {
    serde_json::from_slice(json).map_err(|error| Refusal::invalid("body", error))
}

fn nonce(maker: &Enrolled, head: &[u8]) -> Vec<u8> {
    [head, &hashes::mac(&maker.nonce_key, head)[..16]].concat()
}

/// When the nonce expires, if it was issued to this manufacturer.
fn nonce_expiry(maker: &Enrolled, presented: &[u8]) -> Option<u64> {
    hashes::same(presented, &nonce(maker, presented.get(..16)?))
        .then_some(u64::from_be_bytes(*presented.first_chunk()?))
}

impl Ais {
    async fn active_manufacturer(&self, name: &str) -> Result<Enrolled> {
        Ok(manufacturers::find(&mut self.store.read().await?, name)
            .await?
            .active()?)
    }

    async fn verifying_key(&self, request: &ManufacturerKeyRequest) -> Result<Value> {
        let maker = self.active_manufacturer(&request.manufacturer).await?;
        let key = maker.key(Some(request.key_id.as_str()).filter(|id| !id.is_empty()))?;
        Ok(json!({ "public_key": BASE64_STANDARD.encode(&key.public_key), "key_id": key.key_id }))
    }

    async fn publishing_nonce(&self, json: &[u8]) -> Result<Value> {
        let maker = self
            .active_manufacturer(&parse::<NonceRequest>(json)?.manufacturer)
            .await?;
        let head = [
            (self.clock.unix() + NONCE_LIFE).to_be_bytes(),
            rand::random(),
        ]
        .concat();
        Ok(json!({ "nonce": BASE64_STANDARD.encode(nonce(&maker, &head)) }))
    }

    async fn publish_package(&self, json: &[u8]) -> Result<Value> {
        let (body, now) = (parse::<Publication>(json)?, self.clock.unix());
        let maker = self.active_manufacturer(&body.manufacturer).await?;
        let key = maker
            .key(None)
            .map_err(|_| Refusal::forbidden("the manufacturer has no current key"))?;
        if now > key.expires_at {
            return Err(Refusal::forbidden(format!(
                "the key {} has expired; rotate it",
                key.key_id
            ))
            .into());
        }
        let [presented, nonce_sig, signature] = [&body.nonce, &body.nonce_sig, &body.signature]
            .map(|text| BASE64_STANDARD.decode(text).unwrap_or_default());
        let expires_at = nonce_expiry(&maker, &presented).filter(|expires_at| now <= *expires_at);
        let expires_at = expires_at
            .ok_or_else(|| Refusal::unauthenticated("nonce: it is unknown or has expired"))?;

        // The signature covers the members in the order in which they came.
        let mut hashed: Map<String, Value> = parse(json)?;
        hashed.shift_remove("nonce_sig");
        let signed = format!(
            "ACTR-PUBLISH-V1\nmanufacturer={}\nmethod=POST\npath=/mfr/pkg/publish\nnonce={}\nbody_sha256={}",
            body.manufacturer,
            hex::encode(&presented),
            hex::encode(Sha256::digest(Value::Object(hashed).to_string())),
        );
        for (field, message, signature) in [
            ("nonce_sig", &signed, &nonce_sig),
            ("signature", &body.manifest, &signature),
        ] {
            if !verifies(key, message.as_bytes(), signature) {
                return Err(Refusal::unauthenticated(format!(
                    "{field}: it does not verify under the current key"
                ))
                .into());
            }
        }
        let actor_type = ActorType::new(&body.manufacturer, &body.name, Some(&body.version))
            .map_err(|error| Refusal::invalid("body", error))?;
        check_target(&body.target)?;
        if let Some(field) = Manifest::parse("manifest", body.manifest.as_bytes())?
            .differs(&actor_type, &body.target)
        {
            return Err(Refusal::invalid(field, "it is not the manifest's").into());
        }

        let mut db = self.store.begin().await?;
        let if_used = Refusal::unauthenticated("nonce: it has been used before");
        Nonce {
            digest: hashes::digest(&[b"publish", &presented]),
            expires_at,
            if_used,
        }
        .spend(&mut db, b"")
        .await?;
        let id = db.add("package", 1).await?;
        let row = (
            packages::id.eq(id),
            packages::manufacturer.eq(&body.manufacturer),
            packages::actor_type.eq(actor_type.as_str()),
            packages::target.eq(&body.target),
            packages::key_id.eq(&key.key_id),
            packages::revoked.eq(false),
            packages::published_at.eq(now as i64),
            packages::manifest.eq(body.manifest.as_bytes()),
            packages::signature.eq(&signature),
            packages::proto_files.eq(body
                .proto_files
                .map(|files| files.to_string().into_bytes())
                .unwrap_or_default()),
        );
        if execute!(
            db,
            insert_into(packages::table)
                .values(row)
                .on_conflict_do_nothing()
        )? == 0
        {
            return Err(Refusal::new(
                409,
                format!("{actor_type} has been published for {} before", body.target),
            )
            .into());
        }
        db.commit().await?;
        Ok(json!({ "id": id, "type_str": actor_type.as_str(), "target": body.target }))
    }
}

#[tonic::async_trait]
impl Registry for Ais {
    async fn get_manufacturer_key(
        &self,
        request: Request<ManufacturerKeyRequest>,
    ) -> Result<Response<JsonReply>, Status> {
        json_reply(self.verifying_key(request.get_ref()).await)
    }

    async fn create_nonce(
        &self,
        request: Request<RegistryRequest>,
    ) -> Result<Response<JsonReply>, Status> {
        json_reply(self.publishing_nonce(&request.get_ref().json).await)
    }

    async fn publish(
        &self,
        request: Request<RegistryRequest>,
    ) -> Result<Response<JsonReply>, Status> {
        json_reply(self.publish_package(&request.get_ref().json).await)
    }
}
