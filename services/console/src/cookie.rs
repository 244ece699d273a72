//! The cookie in which a browser keeps its session.

use axum::http::{HeaderMap, header::COOKIE};

use crate::login::SESSION_LIFETIME;

/// The cookie's name, with the `=` that follows it.
const PREFIX: &str = "actrix_session=";

/// How a browser reaches the console. Over HTTPS, the cookie is marked never to travel without it.
#[derive(Clone, Copy)]
pub(crate) enum Transport {
    Http,
    Https,
}

/// The `Set-Cookie` value that gives a browser `session`.
pub(crate) fn holding(session: &str, transport: Transport) -> String {
    let max_age = SESSION_LIFETIME.as_secs();
    let secure = match transport {
        Transport::Https => "; Secure",
        Transport::Http => "",
    };
    format!("{PREFIX}{session}; Path=/; Max-Age={max_age}; HttpOnly; SameSite=Strict{secure}")
}

/// The `Set-Cookie` value that makes a browser forget its session.
pub(crate) fn expired() -> String {
    format!("{PREFIX}; Path=/; Max-Age=0")
}

/// The session among a request's cookies, if there is one. It is not verified yet.
pub(crate) fn session_in(headers: &HeaderMap) -> Option<&str> {
    let values = headers.get_all(COOKIE).into_iter();
    values
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split(';'))
        .find_map(|cookie| cookie.trim().strip_prefix(PREFIX))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_session_is_found_after_unrelated_cookies() {
        let mut headers = HeaderMap::new();
        headers.append(COOKIE, "other=1".parse().unwrap());
        assert_eq!(session_in(&headers), None);

        let cookie = format!("more=2; {}", holding("44200.mac", Transport::Http));
        headers.append(COOKIE, cookie.parse().unwrap());
        assert_eq!(session_in(&headers), Some("44200.mac"));
    }
}
