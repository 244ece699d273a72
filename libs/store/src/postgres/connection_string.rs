//! Splits the two forms of libpq's connection strings, URLs and keyword/value pairs.
//!
//! These URLs are not those of RFC 3986, since they may name several hosts. tokio-postgres's own
//! parser knows too few parameters, and does not let a later value replace an earlier one.

use percent_encoding::percent_decode_str;

use super::parameters::Parameters;

const SCHEMES: [&str; 2] = ["postgres", "postgresql"];

/// Whether `text` begins like either form.
pub(crate) fn is_connection_string(text: &str) -> bool {
    if after_scheme(text).is_some() {
        return true;
    }
    text.split_once('=')
        .is_some_and(|(keyword, _)| is_keyword(keyword.trim()))
}

/// The parameters that a string of either form gives.
pub(super) fn parse(text: &str) -> Result<Parameters, String> {
    match after_scheme(text) {
        Some(rest) => parse_url(rest),
        None => parse_pairs(text),
    }
}

/// What follows `postgres://`, if `text` is such a URL.
fn after_scheme(text: &str) -> Option<&str> {
    let (scheme, rest) = text.trim().split_once("://")?;
    let scheme = scheme.to_ascii_lowercase();
    SCHEMES.contains(&scheme.as_str()).then_some(rest)
}

fn is_keyword(text: &str) -> bool {
    let is_allowed = |character: char| character.is_ascii_alphanumeric() || character == '_';
    !text.is_empty() && text.chars().all(is_allowed)
}

/// Reads `[user[:password]@][host[:port],...][/dbname][?name=value&...]`.
fn parse_url(mut rest: &str) -> Result<Parameters, String> {
    let mut parameters = Parameters::default();

    if let Some(end) = end_of_user_info(rest) {
        let user_info = &rest[..end];
        let (user, password) = user_info.split_once(':').unwrap_or((user_info, ""));
        set_unless_empty(&mut parameters, "user", user)?;
        set_unless_empty(&mut parameters, "password", password)?;
        rest = &rest[end + 1..];
    }

    let (before_query, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (hosts, database) = before_query.split_once('/').unwrap_or((before_query, ""));
    set_hosts(&mut parameters, hosts)?;
    set_unless_empty(&mut parameters, "dbname", database)?;

    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let Some((name, value)) = pair.split_once('=') else {
            return Err("a parameter after the ? has no =".to_owned());
        };
        let name = decode("a parameter's name", name)?;
        if !is_keyword(&name) {
            return Err("a parameter after the ? has no valid name".to_owned());
        }

        let value = decode(&name, value)?;
        if name == "ssl" && value == "true" {
            // libpq takes this spelling from JDBC.
            parameters.set("sslmode", "require")?;
        } else {
            parameters.set(&name, &value)?;
        }
    }
    Ok(parameters)
}

/// The position of the `@` that ends the user and password. A password may hold a bare `?` or `@`.
fn end_of_user_info(rest: &str) -> Option<usize> {
    let before_path = rest.split('/').next()?;
    let first = before_path.find('@')?;

    // In `host?user=me@example`, the `@` belongs to a parameter.
    if let Some((_, query)) = before_path[..first].split_once('?')
        && let Some((name, _)) = query.split_once('=')
        && Parameters::is_known(name)
    {
        return None;
    }

    let before_query = before_path[first..].split('?').next()?;
    Some(first + before_query.rfind('@')?)
}

/// Turns `host:port,[address]:port` into the two lists `host` and `port`.
fn set_hosts(parameters: &mut Parameters, list: &str) -> Result<(), String> {
    let mut hosts = Vec::new();
    let mut ports = Vec::new();

    for item in list.split(',') {
        let (host, port) = match item.strip_prefix('[') {
            Some(bracketed) => match bracketed.split_once(']') {
                Some((address, port))
                    if !address.is_empty() && (port.is_empty() || port.starts_with(':')) =>
                {
                    (address, port.strip_prefix(':').unwrap_or(port))
                }
                _ => return Err("an IPv6 host must be written [ADDRESS] or [ADDRESS]:PORT".into()),
            },
            None => item.split_once(':').unwrap_or((item, "")),
        };
        hosts.push(host);
        ports.push(port);
    }

    set_unless_empty(parameters, "host", &hosts.join(","))?;
    set_unless_empty(parameters, "port", &ports.join(","))
}

/// Sets a parameter from a part of a URL. A part that is left out leaves room for a default.
fn set_unless_empty(parameters: &mut Parameters, name: &str, encoded: &str) -> Result<(), String> {
    if encoded.is_empty() {
        return Ok(());
    }
    parameters.set(name, &decode(name, encoded)?)
}

/// Undoes percent-encoding. A `+` stays a `+`.
fn decode(subject: &str, encoded: &str) -> Result<String, String> {
    match percent_decode_str(encoded).decode_utf8() {
        Ok(decoded) => Ok(decoded.into_owned()),
        Err(_) => Err(format!("{subject} is not UTF-8 once it is decoded")),
    }
}

/// Reads `keyword = value keyword = 'a value'`.
fn parse_pairs(text: &str) -> Result<Parameters, String> {
    let mut parameters = Parameters::default();

    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let pair = rest.split_once('=');
        let Some((keyword, after)) = pair.filter(|(keyword, _)| is_keyword(keyword.trim())) else {
            return Err("a word has no =; put a value that holds spaces in single quotes".into());
        };

        rest = after.trim_start();
        let value = take_value(&mut rest)?;
        parameters.set(keyword.trim(), &value)?;
        rest = rest.trim_start();
    }
    Ok(parameters)
}

/// Removes one value from the start of `rest`. A backslash escapes the next character.
fn take_value(rest: &mut &str) -> Result<String, String> {
    let is_quoted = rest.starts_with('\'');
    let mut characters = rest[usize::from(is_quoted)..].chars();

    let mut value = String::new();
    loop {
        match characters.next() {
            Some('\\') => value.extend(characters.next()),
            Some('\'') if is_quoted => break,
            Some(character) if !is_quoted && character.is_ascii_whitespace() => break,
            Some(character) => value.push(character),
            None if is_quoted => return Err("a quoted value has no closing quote".to_owned()),
            None => break,
        }
    }

    *rest = characters.as_str();
    Ok(value)
}
