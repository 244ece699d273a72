//! A setting that is a URL with passwords in it, which must never be printed.

use toml::Value;

use super::value::Setting;

/// A URL that may hold a password. `config show` prints it with the password hidden.
#[derive(Clone)]
pub(crate) struct SecretUrl(String);

impl SecretUrl {
    /// The whole URL, password included.
    pub(super) fn expose(&self) -> &str {
        &self.0
    }
}

impl Setting for SecretUrl {
    const EXPECTED: &'static str = "a URL";

    fn parse(text: &str) -> Option<Self> {
        Some(Self(text.to_owned()))
    }

    fn to_toml(&self) -> Value {
        Value::String(hide_passwords(&self.0))
    }
}

/// Replaces every password in `url` with `***`. The URL may not even parse, so this works on its
/// text and errs on the side of hiding.
fn hide_passwords(url: &str) -> String {
    if !starts_with_scheme(url) {
        return hide_in_user_info(&hide_in_keywords(url));
    }

    // The query comes first, because a password in it may hold an `@`.
    let url = hide_in_query(url);
    hide_in_user_info(&url)
}

/// Whether `text` starts as a URL does. PostgreSQL's `keyword=value` strings do not.
fn starts_with_scheme(text: &str) -> bool {
    let Some((scheme, _)) = text.split_once(':') else {
        return false;
    };
    let is_allowed = |byte: u8| byte.is_ascii_alphabetic() || byte == b'+';
    scheme.bytes().all(is_allowed)
}

/// Hides everything from the first "pass" on, because a quoted password may hold any character.
fn hide_in_keywords(text: &str) -> String {
    match text.to_ascii_lowercase().find("pass") {
        Some(at) => format!("{}password=***", &text[..at]),
        None => text.to_owned(),
    }
}

/// Hides the value of each query parameter that has "pass" in its name.
fn hide_in_query(url: &str) -> String {
    let Some((base, query)) = url.split_once('?') else {
        return url.to_owned();
    };
    let hide = |parameter: &str| match parameter.split_once('=') {
        Some((name, _)) if name.to_lowercase().contains("pass") => format!("{name}=***"),
        _ => parameter.to_owned(),
    };
    let parameters: Vec<_> = query.split('&').map(hide).collect();
    format!("{base}?{}", parameters.join("&"))
}

/// Hides everything between the user's name and the last `@`.
fn hide_in_user_info(url: &str) -> String {
    let scheme_length = url.find("://").map_or(0, |at| at + "://".len());
    let (scheme, rest) = url.split_at(scheme_length);
    let Some((user_info, host_and_path)) = rest.rsplit_once('@') else {
        return url.to_owned();
    };
    let user = user_info.split(':').next().unwrap_or_default();
    format!("{scheme}{user}:***@{host_and_path}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn passwords_are_hidden_wherever_a_url_has_them() {
        assert_eq!(
            hide_passwords("postgres://me:p@ss:w/d@db/x?password=pw&sslmode=require"),
            "postgres://me:***@db/x?password=***&sslmode=require"
        );
        assert_eq!(
            hide_passwords("redis+sentinel://:pw@a,b/m?sentinel_password=pw"),
            "redis+sentinel://:***@a,b/m?sentinel_password=***"
        );
        assert_eq!(
            hide_passwords("postgres://db:1/x?password=a@b"),
            "postgres://db:1/x?password=***"
        );
        assert_eq!(
            hide_passwords("postgres://me:a?b@db/x"),
            "postgres://me:***@db/x"
        );
        assert_eq!(hide_passwords("sqlite:data"), "sqlite:data");
    }

    #[test]
    fn passwords_are_hidden_in_a_string_of_keywords() {
        for (text, shown) in [
            ("host=db password='a b' dbname=x", "host=db password=***"),
            ("host=::1 PASSWORD = a\\ b", "host=::1 password=***"),
            ("sslpassword=a:b@c", "sslpassword=***"),
            ("host=db dbname=x", "host=db dbname=x"),
        ] {
            assert_eq!(hide_passwords(text), shown);
        }
    }
}
