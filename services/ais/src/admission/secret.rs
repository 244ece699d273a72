//! Admission to a realm that is open, or that admits by its secret.

use actrix_identity::{RealmId, Refusal};
use actrix_proto::mesh::realm::Admission as AdmissionMode;
use actrix_time::UnixTime;

use crate::realms::RealmView;

/// Checks that the realm is usable, and that it is open or admits by this `secret`.
pub(super) fn check(
    view: &RealmView,
    realm: RealmId,
    secret: &str,
    now: UnixTime,
) -> Result<(), Refusal> {
    let settings = view.standing().realm(realm, now)?;

    match settings.admission() {
        AdmissionMode::Open => Ok(()),
        AdmissionMode::Secret if is_realms_secret(view, realm, secret, now) => Ok(()),
        AdmissionMode::Secret if secret.trim().is_empty() => Err(Refusal::realm(format_args!(
            "realm {realm} needs its secret"
        ))),
        AdmissionMode::Secret => Err(Refusal::realm(format_args!(
            "the secret of realm {realm} is wrong"
        ))),
        AdmissionMode::Package => Err(Refusal::realm(format_args!(
            "realm {realm} admits only packages"
        ))),
        AdmissionMode::Capability => Err(Refusal::realm(format_args!(
            "realm {realm} admits only by capability or ticket"
        ))),
    }
}

/// Whether `presented` is the realm's secret. A secret that was pasted into a URL without escaping
/// arrives with a space for each `+`, so that reading is tried too.
fn is_realms_secret(view: &RealmView, realm: RealmId, presented: &str, now: UnixTime) -> bool {
    if view.accepts_secret(realm, presented.trim(), now) {
        return true;
    }
    presented.contains(' ') && view.accepts_secret(realm, &presented.replace(' ', "+"), now)
}
