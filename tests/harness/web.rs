//! Fetches a page over plain HTTP, such as a service's `/readyz`.

use std::io;

use actrix_http::Remote;
use http::{Method, StatusCode};

/// The answer to an HTTP request.
#[derive(Debug, PartialEq, Eq)]
pub struct HttpReply {
    pub status: u16,
    /// The body as text, with any bytes that are not UTF-8 replaced.
    pub body: String,
}

/// Sends a GET request on a new connection. The error means that no answer came.
pub async fn get(url: &str) -> io::Result<HttpReply> {
    let server = Remote::new(url, None).unwrap();
    let response = server.call(Method::GET, "", &[], "").await?;

    Ok(HttpReply {
        status: response.status().as_u16(),
        body: String::from_utf8_lossy(response.body()).into_owned(),
    })
}

/// Whether a GET request is answered, and with 200.
pub(crate) async fn answers_ok(url: &str) -> bool {
    let reply = get(url).await;
    reply.is_ok_and(|reply| reply.status == StatusCode::OK.as_u16())
}
