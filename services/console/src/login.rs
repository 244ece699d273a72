//! Login tokens, and the session cookies that they are exchanged for.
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

/// The session cookie's name, with the `=` that follows it.
const COOKIE_PREFIX: &str = "actrix_session=";
const SESSION_LIFETIME: Duration = Duration::from_secs(12 * 3600);
/// The user of a line that names none.
const DEFAULT_USER: &str = "admin";

/// How a browser reaches the console. Over HTTPS, the cookie is marked never to travel without it.
#[derive(Clone, Copy)]
pub(crate) enum Transport {
    Http,
    Https,
}

/// One line of the secret file.
struct Login<'a> {
    /// The whole line, which is the key of its sessions' MACs.
    line: &'a str,
    user: &'a str,
    token: &'a str,
}

impl<'a> Login<'a> {
    fn parse(line: &'a str) -> Self {
        match line.rsplit_once(':') {
            Some((user, token)) => Self {
                line,
                user: user.trim(),
                token: token.trim(),
            },
            None => Self {
                line,
                user: DEFAULT_USER,
                token: line,
            },
        }
    }

    /// The cookie value, `expiry.MAC`, of this login's session that ends at `expires_at`.
    fn session(&self, expires_at: UnixTime) -> Option<String> {
        let mut mac = Hmac::<Sha256>::new_from_slice(self.line.as_bytes()).ok()?;
        mac.update(format!("console session {expires_at}").as_bytes());
        let tag = BASE64_URL_SAFE_NO_PAD.encode(mac.finalize().into_bytes());
        Some(format!("{expires_at}.{tag}"))
    }
}

/// The lines that can be logged in with. A line with a name and no token is not one of them.
fn logins(tokens: &SecretList) -> impl Iterator<Item = Login<'_>> {
    tokens
        .accepted()
        .map(Login::parse)
        .filter(|login| !login.token.is_empty())
}

fn equal_in_constant_time(left: &str, right: &str) -> bool {
    left.as_bytes().ct_eq(right.as_bytes()).into()
}

/// The `Set-Cookie` value that starts a session, or `None` if `presented` is not one of `tokens`.
///
/// A person may present the token alone, or its whole line.
pub(crate) fn session_cookie(
    tokens: &SecretList,
    presented: &str,
    now: UnixTime,
    transport: Transport,
) -> Option<String> {
    let presented = Login::parse(presented);
    let login =
        logins(tokens).find(|login| equal_in_constant_time(login.token, presented.token))?;
    let session = login.session(now + SESSION_LIFETIME)?;

    let max_age = SESSION_LIFETIME.as_secs();
    let secure = match transport {
        Transport::Https => "; Secure",
        Transport::Http => "",
    };
    Some(format!(
        "{COOKIE_PREFIX}{session}; Path=/; Max-Age={max_age}; HttpOnly; SameSite=Strict{secure}"
    ))
}

/// The `Set-Cookie` value that makes a browser forget its session.
pub(crate) fn expired_cookie() -> String {
    format!("{COOKIE_PREFIX}; Path=/; Max-Age=0")
}

/// The name of the user whose live session is in `cookie_headers`, if there is one.
pub(crate) fn logged_in_user<'a>(
    tokens: &SecretList,
    cookie_headers: impl Iterator<Item = &'a str>,
    now: UnixTime,
) -> Option<String> {
    let mut cookies = cookie_headers.flat_map(|header| header.split(';'));
    let presented = cookies.find_map(|cookie| cookie.trim().strip_prefix(COOKIE_PREFIX))?;

    let (expiry, _mac) = presented.split_once('.')?;
    let expires_at = UnixTime::from_secs(expiry.parse().ok()?);
    if now >= expires_at {
        return None;
    }

    for login in logins(tokens) {
        let expected = login.session(expires_at)?;
        if equal_in_constant_time(&expected, presented) {
            return Some(login.user.to_owned());
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOGGED_IN_AT: UnixTime = UnixTime::from_secs(1000);

    fn tokens() -> SecretList {
        SecretList::parse("first\nnight shift: second\nnobody:").unwrap()
    }

    fn log_in(token: &str) -> Option<String> {
        session_cookie(&tokens(), token, LOGGED_IN_AT, Transport::Http)
    }

    /// The user of a request that carries `cookie` after an unrelated one.
    fn user(tokens: &SecretList, cookie: &str, now: UnixTime) -> Option<String> {
        logged_in_user(tokens, ["other=1", cookie].into_iter(), now)
    }

    #[test]
    fn an_unknown_or_empty_token_gets_no_session() {
        assert_eq!(log_in("third"), None);
        assert_eq!(log_in(""), None);
    }

    #[test]
    fn a_session_names_its_holder_until_it_expires() {
        let cookie = log_in("second").unwrap();
        let expires_at = LOGGED_IN_AT + SESSION_LIFETIME;
        let last_second = expires_at - Duration::from_secs(1);

        let holder = user(&tokens(), &cookie, last_second);
        assert_eq!(holder.as_deref(), Some("night shift"));
        assert_eq!(user(&tokens(), &cookie, expires_at), None);
    }

    #[test]
    fn a_session_cannot_be_extended_by_editing_its_expiry() {
        let cookie = log_in("second").unwrap();
        let extended = cookie.replacen("=4", "=9", 1);

        assert_eq!(user(&tokens(), &extended, LOGGED_IN_AT), None);
    }

    #[test]
    fn a_session_ends_when_its_token_is_removed() {
        let cookie = log_in("second").unwrap();
        let remaining = SecretList::parse("first").unwrap();

        assert_eq!(user(&remaining, &cookie, LOGGED_IN_AT), None);
    }
}
