//! Protection against other sites: they can neither call the console nor put content in its page.

use axum::{
    extract::Request,
    http::{HeaderMap, HeaderValue, Method, StatusCode, header},
    middleware::Next,
    response::Response,
};

use crate::reply::refuse;

/// The header that the console's page sends with each call. A browser lets another site's page
/// send it only after a CORS preflight, which the console never approves.
const CONSOLE_HEADER: &str = "x-actrix-console";

/// Lets the page load only its own files, and forbids framing it or making markup from strings.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

/// The middleware around the routes that a session cookie opens. It refuses a POST that does not
/// come from the console's own page.
pub(crate) async fn require_own_page(request: Request, next: Next) -> Response {
    let headers = request.headers();
    let is_from_own_page = is_same_origin(headers) && headers.contains_key(CONSOLE_HEADER);
    if request.method() == Method::POST && !is_from_own_page {
        let reason = "only the console's own page may call this";
        return refuse(StatusCode::FORBIDDEN, reason);
    }
    next.run(request).await
}

/// The middleware around the routes for scripts. They read no cookie, but another site's page
/// could still make a visitor's browser use up the failed logins that its address is allowed.
pub(crate) async fn refuse_other_sites(request: Request, next: Next) -> Response {
    if !is_same_origin(request.headers()) {
        let reason = "this API is for scripts, and not for the pages of other sites";
        return refuse(StatusCode::FORBIDDEN, reason);
    }
    next.run(request).await
}

fn is_same_origin(headers: &HeaderMap) -> bool {
    // Scripts and older browsers do not send `Sec-Fetch-Site`.
    headers
        .get("sec-fetch-site")
        .is_none_or(|site| site == "same-origin")
}

/// Adds the headers that every response of the console carries.
pub(crate) async fn add_security_headers(mut response: Response) -> Response {
    let headers = response.headers_mut();
    let mut set = |name, value| {
        headers.insert(name, HeaderValue::from_static(value));
    };
    set(header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY);
    set(header::X_CONTENT_TYPE_OPTIONS, "nosniff");
    set(header::REFERRER_POLICY, "no-referrer");
    set(header::CACHE_CONTROL, "no-store");
    response
}
