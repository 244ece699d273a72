//! The checks on what a signed actor's registration says about its package.

use std::time::Duration;

use actrix_identity::{ActorId, Refusal};
use actrix_proto::actr::RegisterRequest;
use actrix_store::Store;
use actrix_time::{Clock, UnixTime};
use sha2::{Digest, Sha256};

use super::{
    catalog::{self, ManifestRow},
    manifest::{Manifest, check_target},
    manufacturers::{self, EnrolledManufacturer, verifies},
};
use crate::{
    failure::{Failure, Result},
    hashes,
    nonces::Nonce,
};

/// How far a manufacturer's clock may be ahead of this one.
const MAX_PROOF_LEAD: Duration = Duration::from_secs(60);
/// How long after it was signed a manufacturer's proof is accepted.
const MAX_PROOF_AGE: Duration = Duration::from_secs(300);
/// How long a used nonce is remembered, which is longer than its proof can be accepted.
const NONCE_RETENTION: Duration = Duration::from_secs(600);

/// Checks that a LINKED registration has none of the fields that belong to a package.
pub(super) fn check_linked(request: &RegisterRequest) -> Result<(), Refusal> {
    let field = if request.manifest_raw.is_some() {
        "manifest_raw"
    } else if request.mfr_signature.is_some() {
        "mfr_signature"
    } else if request.manufacturer_auth_signature.is_some() {
        "manufacturer_auth_signature"
    } else if request.manufacturer_auth_signed_at.is_some() {
        "manufacturer_auth_signed_at"
    } else if request.manufacturer_auth_nonce.is_some() {
        "manufacturer_auth_nonce"
    } else {
        return Ok(());
    };
    Err(Refusal::invalid(
        field,
        "it belongs to auth_mode PACKAGE, not LINKED",
    ))
}

/// Checks a PACKAGE registration, and returns the nonce to spend if the package is unpublished.
pub(super) async fn check_package(
    store: &Store,
    clock: &Clock,
    request: &RegisterRequest,
    actor: &ActorId,
) -> Result<Option<Nonce>> {
    check_target(request.target())?;
    if request.manifest_raw().is_empty() {
        let problem = "a package needs one; without a package, set auth_mode to LINKED";
        return Err(Refusal::invalid("manifest_raw", problem).into());
    }

    let mut db = store.read().await?;
    let published = catalog::find_manifest(&mut db, &actor.actor_type, request.target()).await?;
    // A fault in the request itself is reported first, so this result is not unwrapped yet.
    let manufacturer = manufacturers::find_active(&mut db, actor.actor_type.manufacturer()).await;
    let manufacturer = manufacturer.map_err(|failure| match failure {
        Failure::Refused(refusal) => forbidden(refusal).into(),
        other => other,
    });

    if let Some(package) = published {
        check_published(request, &package, &manufacturer?)?;
        return Ok(None);
    }

    let now = clock.now();
    let package = UnpublishedPackage::read(request, now)?;
    let key_id = package.key_id()?;
    let nonce = package.verify(actor, &manufacturer?, key_id, now)?;
    Ok(Some(nonce))
}

/// At registration, whatever is wrong with the manufacturer or its key is refused with 403.
fn forbidden(refusal: Refusal) -> Refusal {
    Refusal::forbidden(refusal.message)
}

/// Checks that the request holds the published manifest, and that neither the package nor its key
/// has been revoked.
fn check_published(
    request: &RegisterRequest,
    package: &ManifestRow,
    manufacturer: &EnrolledManufacturer,
) -> Result<(), Refusal> {
    if package.revoked {
        return Err(Refusal::forbidden("this package has been revoked"));
    }
    manufacturer.key(&package.key_id).map_err(forbidden)?;

    if package.manifest != request.manifest_raw() {
        return Err(Refusal::forbidden(
            "manifest_raw: it is not the manifest of the published package",
        ));
    }
    Ok(())
}

/// What a registration carries for a package that is not published: the signed manifest, and a
/// proof in which the manufacturer signs for this one registration.
struct UnpublishedPackage<'a> {
    target: &'a str,
    manifest: Manifest,
    manifest_bytes: &'a [u8],
    manifest_signature: &'a [u8],
    /// The manufacturer's signature of [`UnpublishedPackage::proof_text`].
    proof_signature: &'a [u8],
    signed_at: UnixTime,
    nonce: &'a [u8],
}

impl<'a> UnpublishedPackage<'a> {
    /// Takes the fields from the request, and checks their form and the proof's age.
    fn read(request: &'a RegisterRequest, now: UnixTime) -> Result<Self, Refusal> {
        let manifest_signature = required("mfr_signature", request.mfr_signature.as_deref())?;
        let proof_signature = required(
            "manufacturer_auth_signature",
            request.manufacturer_auth_signature.as_deref(),
        )?;
        let signed_at = required(
            "manufacturer_auth_signed_at",
            request.manufacturer_auth_signed_at.map(UnixTime::from_secs),
        )?;
        let nonce = required(
            "manufacturer_auth_nonce",
            request.manufacturer_auth_nonce.as_deref(),
        )?;

        if nonce.len() != 16 && nonce.len() != 32 {
            return Err(Refusal::invalid(
                "manufacturer_auth_nonce",
                "it must be 16 or 32 bytes",
            ));
        }
        if signed_at > now + MAX_PROOF_LEAD {
            return Err(Refusal::invalid(
                "manufacturer_auth_signed_at",
                "it is more than 60 s ahead",
            ));
        }
        if signed_at + MAX_PROOF_AGE < now {
            return Err(Refusal::unauthenticated(
                "manufacturer_auth_signed_at: the proof is more than 300 s old",
            ));
        }

        Ok(Self {
            target: request.target(),
            manifest: Manifest::parse("manifest_raw", request.manifest_raw())?,
            manifest_bytes: request.manifest_raw(),
            manifest_signature,
            proof_signature,
            signed_at,
            nonce,
        })
    }

    /// The id of the key that the manifest says it was signed with.
    fn key_id(&self) -> Result<&str, Refusal> {
        let key_id = self.manifest.signing_key_id.as_deref();
        key_id.ok_or_else(|| Refusal::invalid("manifest_raw", "it has no signing_key_id"))
    }

    /// Checks both signatures and that the manifest is the actor's, and returns the proof's nonce.
    fn verify(
        &self,
        actor: &ActorId,
        manufacturer: &EnrolledManufacturer,
        key_id: &str,
        now: UnixTime,
    ) -> Result<Nonce, Refusal> {
        let key = manufacturer.key(key_id).map_err(forbidden)?;
        if !verifies(key, self.manifest_bytes, self.manifest_signature) {
            return Err(Refusal::forbidden(
                "mfr_signature: it does not verify under the manifest's key",
            ));
        }

        let actor_type = &actor.actor_type;
        if let Some(field) = self.manifest.first_difference(actor_type, self.target) {
            return Err(Refusal::forbidden(format!(
                "manifest_raw: its {field} is not the request's"
            )));
        }

        if !verifies(key, self.proof_text(actor).as_bytes(), self.proof_signature) {
            return Err(Refusal::forbidden(
                "manufacturer_auth_signature: it does not verify under the manifest's key",
            ));
        }

        let name = &manufacturer.record.name;
        Ok(Nonce {
            digest: hashes::digest(&[b"register", name.as_bytes(), key_id.as_bytes(), self.nonce]),
            expires_at: now + NONCE_RETENTION,
            if_used: Refusal::forbidden("manufacturer_auth_nonce: it has been used before"),
        })
    }

    /// The text that the manufacturer signs to vouch for this registration.
    fn proof_text(&self, actor: &ActorId) -> String {
        format!(
            "ACTR-MANUFACTURER-REGISTER-V1\n\
             auth_mode=package\n\
             realm={realm}\n\
             actr_type={actor_type}\n\
             target={target}\n\
             manifest_sha256={manifest_sha256}\n\
             manufacturer_auth_signed_at={signed_at}\n\
             manufacturer_auth_nonce={nonce}",
            realm = actor.realm,
            actor_type = actor.actor_type,
            target = self.target,
            manifest_sha256 = hex::encode(Sha256::digest(self.manifest_bytes)),
            signed_at = self.signed_at,
            nonce = hex::encode(self.nonce),
        )
    }
}

/// The value of a field that the registration of an unpublished package must have.
fn required<T>(field: &str, value: Option<T>) -> Result<T, Refusal> {
    value.ok_or_else(|| Refusal::forbidden(format!("{field}: an unpublished package needs it")))
}
