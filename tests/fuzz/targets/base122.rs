//! Fuzzes TURN usernames. That of a sealed actor carries its whole credential, in base122.

use actrix_identity::{
    Credential, KeyId, RealmId,
    turn::{Username, sealed_username},
};

/// A longer credential would not fit in a username.
const MAX_TOKEN_BYTES: usize = 400;

const KEY: KeyId = KeyId(1);

/// This realm has a high bit set, so that a sealed username cannot also read as a signed one.
const REALM: RealmId = RealmId(u32::MAX);

/// Parses the input as a username, and checks that it survives a round trip as a credential.
pub(super) fn run(bytes: &[u8]) {
    Username::parse(&String::from_utf8_lossy(bytes));

    let token = &bytes[..bytes.len().min(MAX_TOKEN_BYTES)];
    let username = sealed_username(REALM, KEY, token);
    let expected = Username::Sealed {
        realm: REALM,
        credential: Credential::Sealed {
            key: KEY,
            token: token.into(),
        },
    };
    assert_eq!(Username::parse(&username), Some(expected));
}

/// One username of each generation. The sealed one holds bytes that base122 treats specially.
pub(super) fn seeds() -> Vec<Vec<u8>> {
    let sealed = sealed_username(RealmId(1), KEY, b"\0\n\"&\\token");
    let signed = "9:1@1/a:b:1";
    vec![sealed.into(), signed.into()]
}
