//! The format of the nonce credential, which shows that a call comes from a holder of the hop's
//! key and has not been made before.
//!
//! The signature is HMAC-SHA256 over the decimal timestamp, the nonce and a payload. In metadata
//! the payload is `\n<caller>\n<method path>`, so a credential taken from one call is good for no
//! other.

use actrix_proto::supervisor::NonceCredential;
use actrix_time::UnixTime;
use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::party::Party;

/// The metadata entry that holds `<caller>:<timestamp>:<nonce>:<signature>`.
pub const CREDENTIAL_HEADER: &str = "x-actrix-credential";

/// The parsed value of [`CREDENTIAL_HEADER`]. Nothing in it has been verified.
pub(crate) struct Header {
    pub caller: Party,
    pub credential: NonceCredential,
}

impl Header {
    /// Reads the header's value, or gives `None` if it is malformed.
    pub(crate) fn parse(value: &str) -> Option<Self> {
        let mut fields = value.splitn(4, ':');
        let caller = Party::named(fields.next()?)?;
        let timestamp = fields.next()?.parse().ok()?;
        let nonce = fields.next()?.to_owned();
        let signature = fields.next()?.to_owned();

        let credential = NonceCredential {
            timestamp,
            nonce,
            signature,
        };
        Some(Self { caller, credential })
    }
}

/// Makes a value for [`CREDENTIAL_HEADER`] that is good for one call of the method at `path`.
pub(crate) fn sign(caller: Party, key: &str, path: &str, now: UnixTime) -> String {
    let nonce = uuid::Uuid::new_v4().to_string();
    let payload = header_payload(caller, path);

    let digest = mac(key, now, &nonce, &payload).finalize().into_bytes();
    let signature = BASE64_STANDARD.encode(digest);

    format!("{caller}:{now}:{nonce}:{signature}")
}

/// The payload that a credential in metadata signs.
pub(crate) fn header_payload(caller: Party, path: &str) -> String {
    format!("\n{caller}\n{path}")
}

/// The HMAC of a credential's signed parts, ready to be finalized or compared.
pub(crate) fn mac(key: &str, timestamp: UnixTime, nonce: &str, payload: &str) -> Hmac<Sha256> {
    #[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
    let mut mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).expect("any length");
    mac.update(timestamp.to_string().as_bytes());
    mac.update(nonce.as_bytes());
    mac.update(payload.as_bytes());
    mac
}
