//! Entering a realm with a chain instead of its secret.
//!
//! A proof is an envelope that invokes `/realm/<id>/register/<manufacturer>/<name>`. It is signed by the chain's
//! subject, lives a minute, and the mesh takes it once.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use crate::{
    Action, Envelope, Error, Grant, Handle, Path, PrivateKey, SECOND, Token, error::malformed,
};

/// Marks a proof where a realm secret would stand.
const PROOF_PREFIX: &str = "proof.";
const PROOF_LIFE: u64 = 60 * SECOND;

/// The capability to register one type, of any version, in one realm.
pub fn path(realm: u32, manufacturer: &str, name: &str) -> Result<Path, Error> {
    format!("/realm/{realm}/register/{manufacturer}/{name}").parse()
}

/// The realm that such a capability is for.
pub fn realm_of(path: &Path) -> Option<u32> {
    match path.as_str().split('/').collect::<Vec<_>>()[..] {
        ["", "realm", realm, "register", _manufacturer, _name] => realm.parse().ok(),
        _ => None,
    }
}

/// Proves that `key` holds `token`, for the capability `wanted`. The result goes where a realm secret goes.
pub fn prove(key: &PrivateKey, token: &Token, wanted: &Path, now: u64) -> Result<String, Error> {
    let invocation = match token.action() {
        // As long-lived as the delegation, because the identity may last no longer than this token.
        Action::Delegate => Token::issue(
            key,
            Grant::new(
                Action::Invoke,
                key.did(),
                std::slice::from_ref(wanted),
                token.expires_at(),
            ),
            Some(token),
        )?,
        _ => token.clone(),
    };
    let from = Handle::new(key.did(), key.did(), "", "");
    let proof = Envelope::new(
        from,
        Handle::default(),
        wanted.clone(),
        Vec::new(),
        now + PROOF_LIFE,
    )
    .sign(key, &[invocation])?;
    Ok(format!(
        "{PROOF_PREFIX}{}",
        BASE64_URL_SAFE_NO_PAD.encode(proof)
    ))
}

/// The envelope of a proof, unchecked; `None` if the text does not claim to be one.
pub fn read_proof(text: &str) -> Option<Result<Envelope, Error>> {
    let decoded = BASE64_URL_SAFE_NO_PAD.decode(text.trim().strip_prefix(PROOF_PREFIX)?);
    Some(
        decoded
            .map_err(|_| malformed("the proof is not base64"))
            .and_then(|json| Envelope::from_json(&json)),
    )
}
