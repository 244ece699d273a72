//! The nonce credential: proof that a call comes from a holder of the hop's key, and has not been made before.
//!
//! The signature is HMAC-SHA256 over the decimal timestamp, the nonce and a payload. In metadata the payload is
//! `\n<caller>\n<method path>`, so a credential taken from one call is good for no other.

use std::sync::Arc;

use actrix_host::{Clock, FileError, SecretList, Watched};
use actrix_proto::supervisor::NonceCredential;
use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use tonic::Status;

use crate::{
    Member, Party, SharedNonces, hops,
    methods::Method,
    replay::{SeenNonces, WINDOW},
};

/// Holds `<caller>:<timestamp>:<nonce>:<signature>`.
pub const CREDENTIAL_HEADER: &str = "x-actrix-credential";
const MAX_NONCE_BYTES: usize = 64;

fn mac(key: &str, timestamp: u64, nonce: &str, payload: &str) -> Hmac<Sha256> {
    #[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
    let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).expect("any length");
    mac.chain_update(timestamp.to_string())
        .chain_update(nonce)
        .chain_update(payload)
}

fn payload(caller: Party, path: &str) -> String {
    format!("\n{caller}\n{path}")
}

/// A value for [`CREDENTIAL_HEADER`], good for one call of `path`.
pub(crate) fn header(caller: Party, key: &str, path: &str, now: u64) -> String {
    let nonce = uuid::Uuid::new_v4().to_string();
    let signature = BASE64_STANDARD.encode(
        mac(key, now, &nonce, &payload(caller, path))
            .finalize()
            .into_bytes(),
    );
    format!("{caller}:{now}:{nonce}:{signature}")
}

impl Member {
    /// The value of [`CREDENTIAL_HEADER`] for one call made by other means, such as grpcurl.
    pub fn credential(&self, callee: Party, path: &str) -> Result<String, FileError> {
        let keys = self.secrets.watch(&self.party.hop_secret(callee))?.get();
        Ok(header(self.party, keys.current(), path, self.clock.unix()))
    }
}

struct Caller {
    party: Party,
    keys: Watched<SecretList>,
    seen: SeenNonces,
}

pub(crate) struct Verifier {
    callers: Vec<Caller>,
    shared: Option<Arc<dyn SharedNonces>>,
    clock: Clock,
}

impl Verifier {
    pub(crate) fn new(
        member: &Member,
        shared: Option<Arc<dyn SharedNonces>>,
    ) -> Result<Self, FileError> {
        let caller = |(party, callee): (Party, Party)| {
            Ok(Caller {
                party,
                keys: member.secrets.watch(&party.hop_secret(callee))?,
                seen: SeenNonces::default(),
            })
        };
        let callers = hops()
            .into_iter()
            .filter(|(_, callee)| *callee == member.party)
            .map(caller);
        Ok(Self {
            callers: callers.collect::<Result<_, FileError>>()?,
            shared,
            clock: member.clock.clone(),
        })
    }

    pub(crate) async fn check_header(
        &self,
        header: &str,
        method: &Method,
    ) -> Result<Party, Status> {
        let parse = || {
            let [caller, timestamp, nonce, signature] =
                header.splitn(4, ':').collect::<Vec<_>>().try_into().ok()?;
            let (nonce, signature) = (nonce.to_owned(), signature.to_owned());
            Some((
                Party::named(caller)?,
                NonceCredential {
                    timestamp: timestamp.parse().ok()?,
                    nonce,
                    signature,
                },
            ))
        };
        let malformed = || {
            Status::unauthenticated("the credential should read caller:timestamp:nonce:signature")
        };
        let (claimed, credential) = parse().ok_or_else(malformed)?;
        self.check(
            Some(claimed),
            &credential,
            &payload(claimed, method.path),
            method,
        )
        .await
    }

    async fn check(
        &self,
        claimed: Option<Party>,
        credential: &NonceCredential,
        payload: &str,
        method: &Method,
    ) -> Result<Party, Status> {
        let NonceCredential {
            timestamp,
            nonce,
            signature,
        } = credential;
        // Without this, bytes could move between the nonce and the payload under one signature.
        if nonce.is_empty()
            || nonce.len() > MAX_NONCE_BYTES
            || !nonce.bytes().all(|byte| byte.is_ascii_graphic())
        {
            return Err(Status::unauthenticated(
                "the credential's nonce must be 1 to 64 visible ASCII characters",
            ));
        }
        let signature = BASE64_STANDARD.decode(signature).unwrap_or_default();
        let signed = |caller: &&Caller| {
            claimed.is_none_or(|claimed| claimed == caller.party)
                && caller.keys.get().accepted().any(|key| {
                    mac(key, *timestamp, nonce, payload)
                        .verify_slice(&signature)
                        .is_ok()
                })
        };
        let wrong = || {
            Status::unauthenticated(
                "the credential was not signed for this call with this hop's key",
            )
        };
        let caller = self.callers.iter().find(signed).ok_or_else(wrong)?;

        let now = self.clock.unix();
        if now.abs_diff(*timestamp) > WINDOW {
            return Err(Status::unauthenticated(
                "the credential is more than 60 s from this server's clock",
            ));
        }
        let mut fresh = caller.seen.first_use(*timestamp, nonce, now)?;
        if let Some(shared) = self.shared.as_ref().filter(|_| fresh) {
            fresh = shared
                .first_use(
                    format!("{}:{nonce}", caller.party),
                    timestamp + WINDOW + 1 - now,
                )
                .await;
        }
        if !fresh {
            return Err(Status::unauthenticated(
                "the credential has been used before",
            ));
        }
        if !method.callers.contains(&caller.party) {
            return Err(Status::permission_denied(format!(
                "{} may not call {}",
                caller.party, method.path
            )));
        }
        Ok(caller.party)
    }
}

/// What the credential layer found, as an extension of the request.
#[derive(Clone)]
pub(crate) enum Proof {
    Checked,
    /// There was no header, and the method may carry its credential in the request.
    Owed(Arc<Verifier>, &'static Method),
}

/// Checks the credential field of a `ks.v1` request, unless the call has proved itself in metadata.
pub async fn check_in_request<T>(
    request: &tonic::Request<T>,
    credential: &NonceCredential,
    payload: &str,
) -> Result<(), Status> {
    match request.extensions().get() {
        Some(Proof::Checked) => Ok(()),
        Some(Proof::Owed(verifier, method)) => verifier
            .check(None, credential, payload, method)
            .await
            .map(drop),
        None => Err(Status::unauthenticated(
            "the call did not pass the credential layer",
        )),
    }
}

#[cfg(test)]
mod tests {
    use tonic::Code::{self, *};

    use super::*;
    use crate::methods;

    const NOW: u64 = 1_700_000_000;
    const VERIFYING: &str = "/actrix.v1.Keys/GetVerifying";
    const SIGNING: &str = "/actrix.v1.Keys/GetSigning";

    fn verifier() -> Verifier {
        let caller = |party, keys| Caller {
            party,
            keys: Watched::fixed(SecretList::parse(keys).unwrap()),
            seen: SeenNonces::default(),
        };
        let callers = vec![
            caller(Party::Ais, "secret"),
            caller(Party::Turn, "new\nold"),
        ];
        Verifier {
            callers,
            shared: None,
            clock: Clock::manual(NOW),
        }
    }

    async fn code(verifier: &Verifier, header: &str, path: &str) -> Code {
        verifier
            .check_header(header, methods::find(path).unwrap())
            .await
            .map_or_else(|status| status.code(), |_| Ok)
    }

    #[tokio::test]
    async fn the_key_server_vector_verifies_once() {
        let signature = "7n6LF4UNFhfMXoOD+2Py83tIgn0IQo5kbtAAK6mrSXQ=".into();
        let credential = NonceCredential {
            timestamp: NOW,
            nonce: "n1".into(),
            signature,
        };
        let (verifier, method) = (
            verifier(),
            methods::find("/ks.v1.KeyServer/GetSecretKey").unwrap(),
        );
        assert!(
            verifier
                .check(None, &credential, "get_secret_key:6", method)
                .await
                .is_err()
        );
        assert_eq!(
            verifier
                .check(None, &credential, "get_secret_key:5", method)
                .await
                .unwrap(),
            Party::Ais
        );
        assert_eq!(
            verifier
                .check(None, &credential, "get_secret_key:5", method)
                .await
                .unwrap_err()
                .code(),
            Unauthenticated
        );
    }

    #[tokio::test]
    async fn the_window_is_sixty_seconds_either_way() {
        for (at, expected) in [
            (NOW - 61, Unauthenticated),
            (NOW - 60, Ok),
            (NOW + 60, Ok),
            (NOW + 61, Unauthenticated),
        ] {
            assert_eq!(
                code(
                    &verifier(),
                    &header(Party::Turn, "new", VERIFYING, at),
                    VERIFYING
                )
                .await,
                expected
            );
        }
    }

    #[tokio::test]
    async fn a_credential_binds_its_caller_key_and_method() {
        for (caller, key, signed_for, called, expected) in [
            (Party::Turn, "old", VERIFYING, VERIFYING, Ok),
            (Party::Turn, "other", VERIFYING, VERIFYING, Unauthenticated),
            (Party::Ais, "new", SIGNING, SIGNING, Unauthenticated),
            (Party::Ais, "secret", VERIFYING, SIGNING, Unauthenticated),
            (Party::Turn, "new", SIGNING, SIGNING, PermissionDenied),
        ] {
            assert_eq!(
                code(&verifier(), &header(caller, key, signed_for, NOW), called).await,
                expected
            );
        }
        assert_eq!(
            code(&verifier(), "turn:1", VERIFYING).await,
            Unauthenticated
        );
    }
}
