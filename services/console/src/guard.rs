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

/// The middleware around every route. It refuses a POST from another site, and adds the security
/// headers to every response.
pub(crate) async fn protect(request: Request, next: Next) -> Response {
    let is_forbidden = request.method() == Method::POST && !is_from_own_page(request.headers());
    let mut response = if is_forbidden {
        let reason = "only the console's own page may call this";
        refuse(StatusCode::FORBIDDEN, reason)
    } else {
        next.run(request).await
    };

    add_security_headers(response.headers_mut());
    response
}

fn is_from_own_page(headers: &HeaderMap) -> bool {
    // Scripts and older browsers do not send `Sec-Fetch-Site`.
    let is_same_origin = headers
        .get("sec-fetch-site")
        .is_none_or(|site| site == "same-origin");
    is_same_origin && headers.contains_key(CONSOLE_HEADER)
}

fn add_security_headers(headers: &mut HeaderMap) {
    let mut set = |name, value| {
        headers.insert(name, HeaderValue::from_static(value));
    };
    set(header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY);
    set(header::X_CONTENT_TYPE_OPTIONS, "nosniff");
    set(header::REFERRER_POLICY, "no-referrer");
    set(header::CACHE_CONTROL, "no-store");
}
