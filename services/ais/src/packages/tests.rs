//! Tests of publishing, and of registering with a package, on a temporary store.

use std::time::Duration;

use actrix_identity::{ActorId, Refusal};
use actrix_proto::{
    actr::{RegisterAuthMode, RegisterRequest},
    mesh::Manufacturer,
};
use actrix_time::Clock;
use base64::{Engine, prelude::BASE64_STANDARD};
use ed25519_dalek::{Signer, SigningKey};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::{Packages, catalog, manufacturers};
use crate::{
    failure::Result,
    test_support::{START, TemporaryStore, manual_clock, refusal_of},
};

const MANIFEST: &str = r#"
manufacturer = "acme"
name = "echo"
version = "1.0.0"
binary.target = "wasm32-wasip2"
"#;

/// Packages, with the one manufacturer `acme`, whose private key is `key`.
struct Fixture {
    packages: Packages,
    clock: Clock,
    key: SigningKey,
    temporary: TemporaryStore,
}

impl Fixture {
    async fn new() -> Self {
        let temporary = TemporaryStore::open().await;
        let clock = manual_clock();
        let key = SigningKey::from_bytes(&[7; 32]);
        let public_key = key.verifying_key().to_bytes().to_vec();
        let acme = Manufacturer {
            name: "acme".into(),
            keys: vec![manufacturers::new_key(public_key, START).unwrap()],
            ..Manufacturer::default()
        };

        let mut db = temporary.store.begin().await.unwrap();
        manufacturers::insert(&mut db, &acme).await.unwrap();
        db.commit().await.unwrap();

        Self {
            packages: Packages::new(temporary.store.clone(), clock.clone()),
            clock,
            key,
            temporary,
        }
    }

    /// The manufacturer's signature of `text`, in base64.
    fn sign(&self, text: &str) -> String {
        BASE64_STANDARD.encode(self.key.sign(text.as_bytes()).to_bytes())
    }

    /// A signed request to publish [`MANIFEST`], with a new nonce.
    async fn new_publication(&self) -> Vec<u8> {
        let nonce_request = br#"{"manufacturer":"acme"}"#;
        let reply = self.packages.create_nonce(nonce_request).await.unwrap();
        let mut body = json!({
            "manufacturer": "acme",
            "name": "echo",
            "version": "1.0.0",
            "target": "wasm32-wasip2",
            "manifest": MANIFEST,
            "signature": self.sign(MANIFEST),
            "nonce": reply.nonce,
        });

        let nonce = hex::encode(BASE64_STANDARD.decode(&reply.nonce).unwrap());
        let body_sha256 = hex::encode(Sha256::digest(body.to_string()));
        let signed_text = format!(
            "ACTR-PUBLISH-V1\nmanufacturer=acme\nmethod=POST\npath=/mfr/pkg/publish\n\
             nonce={nonce}\nbody_sha256={body_sha256}"
        );
        body["nonce_sig"] = self.sign(&signed_text).into();
        body.to_string().into_bytes()
    }

    /// Checks the registration of `acme:echo:1.0.0` with this manifest and no proof.
    async fn register(&self, manifest: &str) -> Result<()> {
        let actor: ActorId = "1@1/acme:echo:1.0.0".parse().unwrap();
        let request = RegisterRequest {
            auth_mode: Some(RegisterAuthMode::Package.into()),
            manifest_raw: Some(manifest.into()),
            target: Some("wasm32-wasip2".into()),
            ..RegisterRequest::default()
        };
        self.packages.check_registration(&request, &actor).await?;
        Ok(())
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_published_manifest_registers_without_a_proof_until_it_is_revoked() {
    let fixture = Fixture::new().await;
    let needs_proof = Refusal::forbidden("mfr_signature: an unpublished package needs it");
    assert_eq!(refusal_of(fixture.register(MANIFEST).await), needs_proof);

    let publication = fixture.new_publication().await;
    let reply = fixture.packages.publish(&publication).await.unwrap();
    assert_eq!(
        serde_json::to_string(&reply).unwrap(),
        r#"{"id":1,"type_str":"acme:echo:1.0.0","target":"wasm32-wasip2"}"#
    );
    fixture.register(MANIFEST).await.unwrap();
    assert_eq!(
        refusal_of(fixture.register("another manifest").await),
        Refusal::forbidden("manifest_raw: it is not the manifest of the published package")
    );

    let mut db = fixture.temporary.store.begin().await.unwrap();
    let package = catalog::revoke(&mut db, 1).await.unwrap();
    db.commit().await.unwrap();
    assert!(package.unwrap().revoked);
    let revoked = Refusal::forbidden("this package has been revoked");
    assert_eq!(refusal_of(fixture.register(MANIFEST).await), revoked);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_publishing_nonce_works_once_and_for_five_minutes() {
    let fixture = Fixture::new().await;
    let used = fixture.new_publication().await;
    let unused = fixture.new_publication().await;

    fixture.packages.publish(&used).await.unwrap();
    assert_eq!(
        refusal_of(fixture.packages.publish(&used).await),
        Refusal::unauthenticated("nonce: it has been used before")
    );

    fixture.clock.advance(Duration::from_secs(301));
    assert_eq!(
        refusal_of(fixture.packages.publish(&unused).await),
        Refusal::unauthenticated("nonce: it is unknown or has expired")
    );
}
