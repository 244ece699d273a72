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
    // The query comes first, because a password in it may hold an `@`.
    let url = hide_in_query(url);
    hide_in_user_info(&url)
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
}
