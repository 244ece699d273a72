//! The public URLs of a mesh, and how one follows from another.

use anyhow::Result;

use crate::settings::Settings;

/// The standard port of STUN and TURN (RFC 8656).
pub(crate) const DEFAULT_TURN_PORT: u16 = 3478;

/// The AIS URL that is served on the same port as `signaling_url`.
pub(crate) fn ais_url_beside(signaling_url: &str) -> String {
    let without_query = signaling_url.split('?').next().unwrap_or_default();
    let base = without_query
        .trim_end_matches('/')
        .trim_end_matches("/signaling/ws");
    // This turns `ws` into `http`, and `wss` into `https`.
    format!("{}/ais", base.replacen("ws", "http", 1))
}

/// The signaling URL that is served on the same port as `ais_url`.
pub(crate) fn signaling_url_beside(ais_url: &str) -> String {
    let base = ais_url.trim_end_matches('/').trim_end_matches("/ais");
    format!("{}/signaling/ws", base.replacen("http", "ws", 1))
}

/// A URL that logs in to the console, with the first login token in `secrets.dir`.
pub(crate) fn console_link(settings: &Settings) -> Result<String> {
    let tokens = settings.secrets()?.watch(actrix_console::SECRET)?.get();
    // The line is either a token, or `name:token`.
    let token = tokens.current().rsplit(':').next().unwrap_or_default();
    let encoded: String = form_urlencoded::byte_serialize(token.trim().as_bytes()).collect();

    let console_url = settings.public_console_url.trim_end_matches('/');
    Ok(format!("{console_url}/#token={encoded}"))
}
