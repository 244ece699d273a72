//! Entering a realm with a chain of tokens instead of the realm's secret.
//!
//! A *proof* is an envelope that invokes `/realm/<id>/register/<manufacturer>/<name>`. It is signed
//! by the chain's subject, it lives for a minute, and the mesh takes it once.

use std::slice;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use crate::{
    Action, Envelope, Error, Grant, Handle, Path, PrivateKey, SECOND, Token, error::malformed,
};

/// How a proof starts, which tells it from the realm secret that it stands in for.
const PROOF_PREFIX: &str = "proof.";
const PROOF_LIFETIME_NANOS: u64 = 60 * SECOND;

/// The capability to register one type of actor, of any version, in one realm.
///
/// # Errors
///
/// [`Error::Malformed`] if the names do not make a valid [`Path`].
pub fn path(realm: u32, manufacturer: &str, name: &str) -> Result<Path, Error> {
    format!("/realm/{realm}/register/{manufacturer}/{name}").parse()
}

/// The realm in a capability that [`path()`] made, or `None` for any other path.
pub fn realm_of(path: &Path) -> Option<u32> {
    let segments: Vec<&str> = path.as_str().split('/').collect();

    match segments[..] {
        ["", "realm", realm, "register", _manufacturer, _name] => realm.parse().ok(),
        _ => None,
    }
}

/// Makes a proof that `key` holds `token`, for the capability `wanted`.
///
/// The result goes wherever a realm's secret goes. Whether the token does grant the capability is
/// for the mesh to check.
///
/// # Errors
///
/// [`Error::Malformed`] if the chain is too long to be extended or sent.
pub fn prove(key: &PrivateKey, token: &Token, wanted: &Path, now: u64) -> Result<String, Error> {
    let invocation = if token.action() == Action::Delegate {
        // The identity lasts no longer than this token, so it lives as long as the delegation.
        let capabilities = slice::from_ref(wanted);
        let grant = Grant::new(Action::Invoke, key.did(), capabilities, token.expires_at());
        Token::issue(key, grant, Some(token))?
    } else {
        token.clone()
    };

    let from = Handle::new(key.did(), key.did(), "", "");
    let to = Handle::default();
    let expires_at = now + PROOF_LIFETIME_NANOS;
    let envelope = Envelope::new(from, to, wanted.clone(), Vec::new(), expires_at);

    let signed = envelope.sign(key, &[invocation])?;
    let encoded = BASE64_URL_SAFE_NO_PAD.encode(signed);
    Ok(format!("{PROOF_PREFIX}{encoded}"))
}

/// Reads the envelope of a proof, without verifying it.
///
/// It gives `None` if the text does not claim to be a proof, and [`Error::Malformed`] if it claims
/// so but cannot be read.
pub fn read_proof(text: &str) -> Option<Result<Envelope, Error>> {
    let encoded = text.trim().strip_prefix(PROOF_PREFIX)?;

    match BASE64_URL_SAFE_NO_PAD.decode(encoded) {
        Ok(json) => Some(Envelope::from_json(&json)),
        Err(_) => Some(Err(malformed("the proof is not base64"))),
    }
}
