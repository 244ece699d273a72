//! The two ways in which a signed actor shows what it is: LINKED, on the realm's word, or PACKAGE, on its maker's.

use actrix_identity::{ActorId, ActorType, Refusal};
use actrix_proto::actr::RegisterRequest;
use actrix_store::first;
use diesel::{ExpressionMethods, QueryDsl};
use serde::Deserialize;
use sha2::{Digest, Sha256};

use crate::{
    Ais,
    failure::{Failure, Result},
    hashes,
    manufacturers::{self, verifies},
    nonces::Nonce,
    tables::packages,
};

const PROOF_MAX_AHEAD: u64 = 60;
const PROOF_MAX_AGE: u64 = 300;
const NONCE_MEMORY: u64 = 600;
const MAX_TARGET_BYTES: usize = 128;

/// What ais reads of a package's `manifest.toml`.
#[derive(Deserialize)]
pub(crate) struct Manifest {
    manufacturer: String,
    name: String,
    version: String,
    binary: Binary,
    pub signing_key_id: Option<String>,
}

#[derive(Deserialize)]
struct Binary {
    target: String,
}

impl Manifest {
    pub(crate) fn parse(field: &str, bytes: &[u8]) -> Result<Self, Refusal> {
        toml::from_slice(bytes).map_err(|error| Refusal::invalid(field, error.message()))
    }

    /// The first field in which it is not the package of this type and target.
    pub(crate) fn differs(&self, actor_type: &ActorType, target: &str) -> Option<&'static str> {
        let fields = [
            (
                "manufacturer",
                self.manufacturer == actor_type.manufacturer(),
            ),
            ("name", self.name == actor_type.name()),
            (
                "version",
                Some(self.version.as_str()) == actor_type.version(),
            ),
            ("target", self.binary.target == target),
        ];
        fields
            .into_iter()
            .find(|(_, same)| !same)
            .map(|(field, _)| field)
    }
}

pub(crate) fn check_target(target: &str) -> Result<(), Refusal> {
    if target.is_empty() || target.len() > MAX_TARGET_BYTES || target.contains(char::is_control) {
        return Err(Refusal::invalid(
            "target",
            "a package needs one, of 1 to 128 bytes without control characters",
        ));
    }
    Ok(())
}

pub(crate) fn check_linked(request: &RegisterRequest) -> Result<(), Refusal> {
    let fields = [
        ("manifest_raw", request.manifest_raw.is_some()),
        ("mfr_signature", request.mfr_signature.is_some()),
        (
            "manufacturer_auth_signature",
            request.manufacturer_auth_signature.is_some(),
        ),
        (
            "manufacturer_auth_signed_at",
            request.manufacturer_auth_signed_at.is_some(),
        ),
        (
            "manufacturer_auth_nonce",
            request.manufacturer_auth_nonce.is_some(),
        ),
    ];
    match fields.into_iter().find(|(_, present)| *present) {
        Some((field, _)) => Err(Refusal::invalid(
            field,
            "it belongs to auth_mode PACKAGE, not LINKED",
        )),
        None => Ok(()),
    }
}

/// At registration, whatever is wrong with the manufacturer or its key is 403.
fn forbid(failure: impl Into<Failure>) -> Failure {
    match failure.into() {
        Failure::Refused(refusal) => Refusal::forbidden(refusal.message).into(),
        failure => failure,
    }
}

impl Ais {
    /// Checks a PACKAGE registration, and gives the nonce to spend if the package is unpublished.
    pub(crate) async fn check_package(
        &self,
        request: &RegisterRequest,
        actor: &ActorId,
    ) -> Result<Option<Nonce>> {
        check_target(request.target())?;
        if request.manifest_raw().is_empty() {
            return Err(Refusal::invalid(
                "manifest_raw",
                "a package needs one; without a package, set auth_mode to LINKED",
            )
            .into());
        }
        let mut db = self.store.read().await?;
        let published = packages::table
            .filter(packages::actor_type.eq(actor.actor_type.as_str()))
            .filter(packages::target.eq(request.target()))
            .filter(packages::revoked.eq(false));
        let published = first!(
            db,
            (String, Vec<u8>),
            published.select((packages::key_id, packages::manifest))
        )?;
        let maker = manufacturers::find(&mut db, actor.actor_type.manufacturer()).await;
        let maker = maker.and_then(|maker| Ok(maker.active()?)).map_err(forbid);
        let Some((key_id, manifest)) = published else {
            return check_proof(request, actor, maker, self.clock.unix()).map(Some);
        };
        maker?.key(Some(&key_id)).map_err(forbid)?;
        if manifest != request.manifest_raw() {
            return Err(Refusal::forbidden(
                "manifest_raw: it is not the manifest of the published package",
            )
            .into());
        }
        Ok(None)
    }
}

fn check_proof(
    request: &RegisterRequest,
    actor: &ActorId,
    maker: Result<manufacturers::Enrolled>,
    now: u64,
) -> Result<Nonce> {
    let needed =
        |field: &str| Refusal::forbidden(format!("{field}: an unpublished package needs it"));
    let signature = request
        .mfr_signature
        .as_ref()
        .ok_or_else(|| needed("mfr_signature"))?;
    let proof = request
        .manufacturer_auth_signature
        .as_ref()
        .ok_or_else(|| needed("manufacturer_auth_signature"))?;
    let signed_at = request
        .manufacturer_auth_signed_at
        .ok_or_else(|| needed("manufacturer_auth_signed_at"))?;
    let nonce = request
        .manufacturer_auth_nonce
        .as_ref()
        .ok_or_else(|| needed("manufacturer_auth_nonce"))?;
    if nonce.len() != 16 && nonce.len() != 32 {
        return Err(
            Refusal::invalid("manufacturer_auth_nonce", "it must be 16 or 32 bytes").into(),
        );
    }
    if signed_at > now + PROOF_MAX_AHEAD {
        return Err(
            Refusal::invalid("manufacturer_auth_signed_at", "it is more than 60 s ahead").into(),
        );
    }
    if signed_at + PROOF_MAX_AGE < now {
        return Err(Refusal::unauthenticated(
            "manufacturer_auth_signed_at: the proof is more than 300 s old",
        )
        .into());
    }
    let manifest = Manifest::parse("manifest_raw", request.manifest_raw())?;
    let key_id = manifest
        .signing_key_id
        .as_deref()
        .ok_or_else(|| Refusal::invalid("manifest_raw", "it has no signing_key_id"))?;
    let maker = maker?;
    let key = maker.key(Some(key_id)).map_err(forbid)?;
    if !verifies(key, request.manifest_raw(), signature) {
        return Err(Refusal::forbidden(
            "mfr_signature: it does not verify under the manifest's key",
        )
        .into());
    }
    if let Some(field) = manifest.differs(&actor.actor_type, request.target()) {
        return Err(
            Refusal::forbidden(format!("manifest_raw: its {field} is not the request's")).into(),
        );
    }
    let signed = format!(
        "ACTR-MANUFACTURER-REGISTER-V1\nauth_mode=package\nrealm={}\nactr_type={}\ntarget={}\nmanifest_sha256={}\n\
         manufacturer_auth_signed_at={signed_at}\nmanufacturer_auth_nonce={}",
        actor.realm,
        actor.actor_type,
        request.target(),
        hex::encode(Sha256::digest(request.manifest_raw())),
        hex::encode(nonce),
    );
    if !verifies(key, signed.as_bytes(), proof) {
        return Err(Refusal::forbidden(
            "manufacturer_auth_signature: it does not verify under the manifest's key",
        )
        .into());
    }
    Ok(Nonce {
        digest: hashes::digest(&[
            b"register",
            maker.manufacturer.name.as_bytes(),
            key_id.as_bytes(),
            nonce,
        ]),
        expires_at: now + NONCE_MEMORY,
        if_used: Refusal::forbidden("manufacturer_auth_nonce: it has been used before"),
    })
}
