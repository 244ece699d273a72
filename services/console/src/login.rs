//! Login tokens, and the sessions that they are exchanged for.
//!
//! Each line of the secret file is a login token, or `name:token` so that the audit log can tell
//! people apart. A session is its expiry and a MAC of that expiry, keyed with the line that it was
//! made from. So any replica can check a session, and removing the line ends it.

use std::time::Duration;

use actrix_host::SecretList;
use actrix_time::UnixTime;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;

/// The name of the file in `secrets.dir` that holds the login tokens.
pub const SECRET: &str = "console";

pub(crate) const SESSION_LIFETIME: Duration = Duration::from_secs(12 * 3600);
/// The user of a line that names none.
const DEFAULT_USER: &str = "admin";
/// The user of the line that holds the password which was imported from actrix, the server that
/// this mesh replaces.
const IMPORTED_USER: &str = "actrix";
/// The length of the tokens that the mesh generates. One of this length is taken to be unguessable.
const GENERATED_TOKEN_BYTES: usize = 43;

/// One line of the secret file.
pub(crate) struct Login<'a> {
    /// The whole line, which is the key of its sessions' MACs.
    line: &'a str,
    pub user: &'a str,
    token: &'a str,
}

impl<'a> Login<'a> {
    /// A line is `name:token`, split at the last colon because a name may contain colons. The line
    /// that was imported from actrix is split at the first, because its password may contain them.
    fn parse(line: &'a str) -> Self {
        let (user, token) = match line.split_once(':') {
            Some((IMPORTED_USER, password)) => (IMPORTED_USER, password),
            _ => line.rsplit_once(':').unwrap_or((DEFAULT_USER, line)),
        };
        Self {
            line,
            user: user.trim(),
            token: token.trim(),
        }
    }

    /// Whether the token is short enough that a person may have chosen it.
    pub(crate) fn is_guessable(&self) -> bool {
        self.token.len() < GENERATED_TOKEN_BYTES
    }

    /// Whether `presented` is this login's token, alone or after a name.
    pub(crate) fn has_token(&self, presented: &str) -> bool {
        let without_name = Login::parse(presented).token;
        equal_in_constant_time(self.token, presented.trim())
            || equal_in_constant_time(self.token, without_name)
    }

    /// The text, `expiry.MAC`, of this login's session that ends at `expires_at`.
    pub(crate) fn session(&self, expires_at: UnixTime) -> Option<String> {
        let mut mac = Hmac::<Sha256>::new_from_slice(self.line.as_bytes()).ok()?;
        mac.update(format!("console session {expires_at}").as_bytes());
        let tag = BASE64_URL_SAFE_NO_PAD.encode(mac.finalize().into_bytes());
        Some(format!("{expires_at}.{tag}"))
    }

    /// Whether `presented` is this login's session that ends at `expires_at`.
    pub(crate) fn has_session(&self, presented: &str, expires_at: UnixTime) -> bool {
        let expected = self.session(expires_at);
        expected.is_some_and(|expected| equal_in_constant_time(&expected, presented))
    }
}

/// The lines that can be logged in with. A line with a name and no token is not one of them.
pub(crate) fn logins(tokens: &SecretList) -> impl Iterator<Item = Login<'_>> {
    tokens
        .accepted()
        .map(Login::parse)
        .filter(|login| !login.token.is_empty())
}

/// The time at which a session claims to end, or `None` if the text is not a session.
pub(crate) fn expiry_of(session: &str) -> Option<UnixTime> {
    let (expiry, _mac) = session.split_once('.')?;
    expiry.parse().ok().map(UnixTime::from_secs)
}

fn equal_in_constant_time(left: &str, right: &str) -> bool {
    left.as_bytes().ct_eq(right.as_bytes()).into()
}
