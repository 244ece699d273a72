//! Logins. Each line of the secret file is a token, or `name:token` so that the audit log can tell people apart.
//!
//! A session is its expiry and a MAC under its own line, so any replica can check it, and removing the line ends it.

use actrix_host::SecretList;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;

/// The file that holds the tokens.
pub const SECRET: &str = "console";
pub(crate) const FORGET: &str = "actrix_session=; Path=/; Max-Age=0";
const PREFIX: &str = "actrix_session=";
const SESSION_SECONDS: u64 = 12 * 3600;

fn split(line: &str) -> (&str, &str) {
    line.rsplit_once(':')
        .map_or(("admin", line), |(name, token)| (name.trim(), token.trim()))
}

fn session(line: &str, expires_at: u64) -> Option<String> {
    let mac = Hmac::<Sha256>::new_from_slice(line.as_bytes())
        .ok()?
        .chain_update(format!("console session {expires_at}"));
    Some(format!(
        "{expires_at}.{}",
        BASE64_URL_SAFE_NO_PAD.encode(mac.finalize().into_bytes())
    ))
}

fn same(a: &str, b: &str) -> bool {
    a.as_bytes().ct_eq(b.as_bytes()).into()
}

fn lines(tokens: &SecretList) -> impl Iterator<Item = &str> {
    tokens.accepted().filter(|line| !split(line).1.is_empty())
}

/// The `Set-Cookie` value for whoever presents one of the tokens.
pub(crate) fn cookie(
    tokens: &SecretList,
    presented: &str,
    now: u64,
    secure: bool,
) -> Option<String> {
    let session = session(
        lines(tokens).find(|line| same(split(line).1, split(presented).1))?,
        now + SESSION_SECONDS,
    )?;
    Some(format!(
        "{PREFIX}{session}; Path=/; Max-Age={SESSION_SECONDS}; HttpOnly; SameSite=Strict{}",
        if secure { "; Secure" } else { "" }
    ))
}

/// Who is logged in, going by the `Cookie` headers.
pub(crate) fn name<'a>(
    tokens: &SecretList,
    headers: impl Iterator<Item = &'a str>,
    now: u64,
) -> Option<String> {
    let presented = headers
        .flat_map(|header| header.split(';'))
        .find_map(|cookie| cookie.trim().strip_prefix(PREFIX))?;
    let expires_at = presented
        .split('.')
        .next()?
        .parse()
        .ok()
        .filter(|expires_at| now < *expires_at)?;
    lines(tokens)
        .find(|line| session(line, expires_at).is_some_and(|session| same(&session, presented)))
        .map(|line| split(line).0.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_session_names_its_holder_until_it_expires_or_its_token_is_removed() {
        let tokens = SecretList::parse("first\nnight shift: second\nnobody:").unwrap();
        assert_eq!(
            [
                cookie(&tokens, "third", 0, false),
                cookie(&tokens, "", 0, false)
            ],
            [None, None]
        );
        let set = cookie(&tokens, "second", 1000, false).unwrap();
        let who = |tokens: &SecretList, cookie: &str, now| {
            name(tokens, ["other=1", cookie].into_iter(), now)
        };
        assert_eq!(
            who(&tokens, &set, 1000 + SESSION_SECONDS - 1).as_deref(),
            Some("night shift")
        );
        assert_eq!(who(&tokens, &set, 1000 + SESSION_SECONDS), None);
        assert_eq!(who(&tokens, &set.replacen("=4", "=9", 1), 1000), None);
        assert_eq!(who(&SecretList::parse("first").unwrap(), &set, 1000), None);
    }
}
