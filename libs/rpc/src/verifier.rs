//! A server's checks of a nonce credential: its signature, its age, its first use, and whether its
//! signer may call the method.

use std::{sync::Arc, time::Duration};

use actrix_host::{FileError, SecretList, Watched};
use actrix_proto::supervisor::NonceCredential;
use actrix_time::{Clock, UnixTime};
use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::Mac;
use tonic::Status;

use crate::{
    credential::{self, Header},
    member::Member,
    methods::{Method, hops},
    party::Party,
    replay::{MAX_CLOCK_SKEW, SeenNonces, SharedNonces},
};

const MAX_NONCE_BYTES: usize = 64;

/// A party that may call this server.
struct Caller {
    party: Party,
    /// The keys of the hop from the caller to this server.
    keys: Watched<SecretList>,
    seen: SeenNonces,
}

impl Caller {
    /// Whether one of the hop's accepted keys made the credential's signature, given decoded.
    fn has_signed(&self, credential: &NonceCredential, payload: &str, signature: &[u8]) -> bool {
        let timestamp = UnixTime::from_secs(credential.timestamp);
        let keys = self.keys.get();

        keys.accepted().any(|key| {
            let mac = credential::mac(key, timestamp, &credential.nonce, payload);
            mac.verify_slice(signature).is_ok()
        })
    }
}

/// Checks the credentials of the calls to one server.
pub(crate) struct Verifier {
    callers: Vec<Caller>,
    /// The nonces that the other replicas have seen, if the replicas share them.
    shared_nonces: Option<Arc<dyn SharedNonces>>,
    clock: Clock,
}

impl Verifier {
    /// Loads the key of every hop that ends at `member`.
    pub(crate) fn new(
        member: &Member,
        shared_nonces: Option<Arc<dyn SharedNonces>>,
    ) -> Result<Self, FileError> {
        let mut callers = Vec::new();
        for hop in hops() {
            if hop.callee == member.party {
                callers.push(Caller {
                    party: hop.caller,
                    keys: member.secrets.watch(&hop.secret_name())?,
                    seen: SeenNonces::default(),
                });
            }
        }

        Ok(Self {
            callers,
            shared_nonces,
            clock: member.clock.clone(),
        })
    }

    /// Checks a credential that came in metadata, and gives its signer.
    pub(crate) async fn check_header(&self, value: &str, method: &Method) -> Result<Party, Status> {
        let header = parse_header(value)?;
        let payload = credential::header_payload(header.caller, method.path);
        self.check(Some(header.caller), &header.credential, &payload, method)
            .await
    }

    /// Checks only who signed a credential for the call at `path`, and not when or how often.
    pub(crate) fn check_signature(&self, value: &str, path: &str) -> Result<Header, Status> {
        let header = parse_header(value)?;
        let payload = credential::header_payload(header.caller, path);
        match self.find_signer(Some(header.caller), &header.credential, &payload) {
            Some(_) => Ok(header),
            None => Err(wrong_key()),
        }
    }

    /// Checks a credential over `payload`, uses up its nonce, and gives its signer.
    ///
    /// A credential inside a request names no caller. Then `claimed_caller` is `None`, and the
    /// keys of every hop are tried.
    pub(crate) async fn check(
        &self,
        claimed_caller: Option<Party>,
        credential: &NonceCredential,
        payload: &str,
        method: &Method,
    ) -> Result<Party, Status> {
        // Without this check, bytes could move between the nonce and the payload under one
        // signature.
        if !is_well_formed(&credential.nonce) {
            return Err(Status::unauthenticated(
                "the credential's nonce must be 1 to 64 visible ASCII characters",
            ));
        }

        let Some(caller) = self.find_signer(claimed_caller, credential, payload) else {
            return Err(wrong_key());
        };

        let now = self.clock.now();
        let signed_at = UnixTime::from_secs(credential.timestamp);
        check_age(signed_at, now)?;

        let is_first_use = self
            .record_nonce(caller, &credential.nonce, signed_at, now)
            .await?;
        if !is_first_use {
            return Err(Status::unauthenticated(
                "the credential has been used before",
            ));
        }

        if !method.callers.contains(&caller.party) {
            let message = format!("{} may not call {}", caller.party, method.path);
            return Err(Status::permission_denied(message));
        }
        Ok(caller.party)
    }

    /// The caller whose key made the credential's signature.
    fn find_signer(
        &self,
        claimed_caller: Option<Party>,
        credential: &NonceCredential,
        payload: &str,
    ) -> Option<&Caller> {
        let signature = BASE64_STANDARD.decode(&credential.signature).ok()?;

        self.callers
            .iter()
            .filter(|caller| claimed_caller.is_none_or(|claimed| claimed == caller.party))
            .find(|caller| caller.has_signed(credential, payload, &signature))
    }

    /// Records a nonce here and among the replicas, and says whether it was new to both.
    async fn record_nonce(
        &self,
        caller: &Caller,
        nonce: &str,
        signed_at: UnixTime,
        now: UnixTime,
    ) -> Result<bool, Status> {
        if !caller.seen.first_use(signed_at, nonce, now)? {
            return Ok(false);
        }
        let Some(shared_nonces) = &self.shared_nonces else {
            return Ok(true);
        };

        let name = format!("{}:{nonce}", caller.party);
        let too_old_at = signed_at + MAX_CLOCK_SKEW + Duration::from_secs(1);
        Ok(shared_nonces.first_use(name, too_old_at.since(now)).await)
    }
}

/// Whether a nonce is 1 to 64 visible ASCII characters.
fn is_well_formed(nonce: &str) -> bool {
    let has_valid_length = (1..=MAX_NONCE_BYTES).contains(&nonce.len());
    has_valid_length && nonce.bytes().all(|byte| byte.is_ascii_graphic())
}

/// Refuses a credential that was signed too long before or after the server's `now`.
pub(crate) fn check_age(signed_at: UnixTime, now: UnixTime) -> Result<(), Status> {
    if now.since(signed_at) > MAX_CLOCK_SKEW || signed_at.since(now) > MAX_CLOCK_SKEW {
        return Err(Status::unauthenticated(
            "the credential is more than 60 s from this server's clock",
        ));
    }
    Ok(())
}

fn parse_header(value: &str) -> Result<Header, Status> {
    Header::parse(value).ok_or_else(|| {
        Status::unauthenticated("the credential should read caller:timestamp:nonce:signature")
    })
}

fn wrong_key() -> Status {
    Status::unauthenticated("the credential was not signed for this call with this hop's key")
}

#[cfg(test)]
mod tests {
    use tonic::Code;

    use super::*;
    use crate::methods;

    const NOW: UnixTime = UnixTime::from_secs(1_700_000_000);
    const VERIFYING: &str = "/actrix.v1.Keys/GetVerifying";
    const SIGNING: &str = "/actrix.v1.Keys/GetSigning";

    fn caller(party: Party, keys: &str) -> Caller {
        Caller {
            party,
            keys: Watched::fixed(SecretList::parse(keys).unwrap()),
            seen: SeenNonces::default(),
        }
    }

    /// A verifier for which ais has the key "secret", and turn has the keys "new" and "old".
    fn verifier() -> Verifier {
        Verifier {
            callers: vec![
                caller(Party::Ais, "secret"),
                caller(Party::Turn, "new\nold"),
            ],
            shared_nonces: None,
            clock: Clock::manual(NOW.as_secs()),
        }
    }

    /// The code that a fresh verifier gives a call of `path` with this header.
    async fn code_for(header: &str, path: &str) -> Code {
        let method = methods::find(path).unwrap();
        match verifier().check_header(header, method).await {
            Ok(_) => Code::Ok,
            Err(status) => status.code(),
        }
    }

    #[tokio::test]
    async fn the_key_server_vector_verifies_once() {
        let credential = NonceCredential {
            timestamp: NOW.as_secs(),
            nonce: "n1".into(),
            signature: "7n6LF4UNFhfMXoOD+2Py83tIgn0IQo5kbtAAK6mrSXQ=".into(),
        };
        let verifier = verifier();
        let method = methods::find("/ks.v1.KeyServer/GetSecretKey").unwrap();
        let check = |payload: &'static str| verifier.check(None, &credential, payload, method);

        assert!(check("get_secret_key:6").await.is_err());
        assert_eq!(check("get_secret_key:5").await.unwrap(), Party::Ais);

        let replayed = check("get_secret_key:5").await.unwrap_err();
        assert_eq!(replayed.code(), Code::Unauthenticated);
    }

    #[tokio::test]
    async fn the_window_is_sixty_seconds_either_way() {
        let cases = [
            (NOW - Duration::from_secs(61), Code::Unauthenticated),
            (NOW - Duration::from_secs(60), Code::Ok),
            (NOW + Duration::from_secs(60), Code::Ok),
            (NOW + Duration::from_secs(61), Code::Unauthenticated),
        ];
        for (signed_at, expected) in cases {
            let header = credential::sign(Party::Turn, "new", VERIFYING, signed_at);
            assert_eq!(code_for(&header, VERIFYING).await, expected);
        }
    }

    #[tokio::test]
    async fn a_credential_needs_an_accepted_key_of_its_own_caller() {
        let old_key = credential::sign(Party::Turn, "old", VERIFYING, NOW);
        assert_eq!(code_for(&old_key, VERIFYING).await, Code::Ok);

        let unknown_key = credential::sign(Party::Turn, "other", VERIFYING, NOW);
        assert_eq!(
            code_for(&unknown_key, VERIFYING).await,
            Code::Unauthenticated
        );

        let key_of_turn = credential::sign(Party::Ais, "new", SIGNING, NOW);
        assert_eq!(code_for(&key_of_turn, SIGNING).await, Code::Unauthenticated);
    }

    #[tokio::test]
    async fn a_credential_is_good_only_for_the_method_that_it_was_signed_for() {
        let header = credential::sign(Party::Ais, "secret", VERIFYING, NOW);
        assert_eq!(code_for(&header, SIGNING).await, Code::Unauthenticated);
    }

    #[tokio::test]
    async fn a_genuine_caller_is_denied_a_method_that_the_table_does_not_give_it() {
        let header = credential::sign(Party::Turn, "new", SIGNING, NOW);
        assert_eq!(code_for(&header, SIGNING).await, Code::PermissionDenied);
    }

    #[tokio::test]
    async fn a_malformed_header_is_refused() {
        assert_eq!(code_for("turn:1", VERIFYING).await, Code::Unauthenticated);
    }
}
