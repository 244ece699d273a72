//! One remote server, with a pool of HTTP/1.1 connections to it.

use std::{io, path::Path, time::Duration};

use bytes::Bytes;
use http::{Method, Request, Response, Uri, header::HOST, uri::Scheme};
use http_body_util::{BodyExt, Full, Limited};
use hyper_rustls::{HttpsConnector, MaybeHttpsStream};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::{TokioExecutor, TokioIo},
};
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio_rustls::client::TlsStream;
use tokio_util::either::Either;
use tower::ServiceExt;
use url::{Position, Url};

use crate::{error, tls};

/// How long a call may take, from connecting to the last byte of the reply.
const CALL_TIMEOUT: Duration = Duration::from_secs(15);
/// The largest body of a reply. A call that is answered with more fails.
const MAX_REPLY_BYTES: usize = 4 * 1024 * 1024;
/// How many unused connections are kept for later calls.
const MAX_IDLE_CONNECTIONS: usize = 256;

/// A connection to a [`Remote`]: plain TCP, or TLS if the URL asks for it.
///
/// The state of TLS is boxed, so that thousands of plain connections do not pay for its size.
pub type Stream = Either<TcpStream, Box<TlsStream<TokioIo<TokioIo<TcpStream>>>>>;

/// Opens TCP connections, and adds TLS to those for an `https` URI.
type Connector = HttpsConnector<HttpConnector>;

/// One server, named by an `http`, `https`, `ws` or `wss` URL.
pub struct Remote {
    url: Url,
    /// The scheme that hyper knows the server by: `ws` counts as `http`, and `wss` as `https`.
    scheme: Scheme,
    connector: Connector,
    client: Client<Connector, Full<Bytes>>,
}

impl Remote {
    /// Describes the server at `url`, without connecting to it.
    ///
    /// Over TLS, the certificate authorities in `ca_file` are trusted, or else the system's.
    ///
    /// # Errors
    ///
    /// Fails if the URL is malformed or has another scheme, or if `ca_file` is needed and unusable.
    pub fn new(url: &str, ca_file: Option<&Path>) -> io::Result<Self> {
        let url = Url::parse(url)
            .map_err(|error| io::Error::other(format!("the URL is not usable: {error}")))?;
        let scheme = http_scheme(&url)?;

        let authorities = if scheme == Scheme::HTTPS {
            tls::load_authorities(ca_file)?
        } else {
            RootCertStore::empty()
        };
        let connector = connector(tls::client_config(authorities)?);

        let client = Client::builder(TokioExecutor::new())
            .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS)
            .pool_idle_timeout(None)
            .build(connector.clone());

        Ok(Self {
            url,
            scheme,
            connector,
            client,
        })
    }

    /// The whole URL, which may hold a secret.
    pub fn url(&self) -> &Url {
        &self.url
    }

    /// The host and port. Unlike the rest of the URL, they are safe to show.
    pub fn authority(&self) -> &str {
        &self.url[Position::BeforeHost..Position::AfterPort]
    }

    /// Opens a connection outside the pool, for a protocol such as WebSocket.
    ///
    /// # Errors
    ///
    /// Fails if the name cannot be resolved, or if TCP or TLS fails. The caller sets the time-out.
    pub async fn connect(&self) -> io::Result<Stream> {
        let uri = self.uri("/")?;
        let connected = self.connector.clone().oneshot(uri).await;

        match connected {
            Ok(MaybeHttpsStream::Http(tcp)) => Ok(Either::Left(tcp.into_inner())),
            Ok(MaybeHttpsStream::Https(tls)) => Ok(Either::Right(Box::new(tls.into_inner()))),
            Err(cause) => Err(error::from_connect(&*cause)),
        }
    }

    /// Sends a request to `path`, which is appended to the URL's own path, and reads the reply.
    ///
    /// The connection is kept for the next call.
    ///
    /// # Errors
    ///
    /// Fails if the server cannot be reached, takes over 15 s, or replies with over 4 MiB. A reply
    /// with an error status is not an error here.
    pub async fn call(
        &self,
        method: Method,
        path: &str,
        headers: &[(&str, &str)],
        body: impl Into<Bytes>,
    ) -> io::Result<Response<Bytes>> {
        let base_path = self.url.path().trim_end_matches('/');
        let uri = self.uri(&format!("{base_path}{path}"))?;

        let mut builder = Request::builder()
            .method(method)
            .uri(uri)
            .header(HOST, self.authority());
        for (name, value) in headers {
            builder = builder.header(*name, *value);
        }
        let request = builder
            .body(Full::new(body.into()))
            .map_err(io::Error::other)?;

        tokio::time::timeout(CALL_TIMEOUT, self.exchange(request)).await?
    }

    /// Sends `request` on a pooled connection, and reads the whole reply.
    async fn exchange(&self, request: Request<Full<Bytes>>) -> io::Result<Response<Bytes>> {
        let response = self.client.request(request).await;
        let (head, body) = response.map_err(error::from_request)?.into_parts();

        let body = Limited::new(body, MAX_REPLY_BYTES).collect().await;
        let body = body.map_err(io::Error::other)?;
        Ok(Response::from_parts(head, body.to_bytes()))
    }

    /// The absolute URI of `path` on this server.
    fn uri(&self, path: &str) -> io::Result<Uri> {
        Uri::builder()
            .scheme(self.scheme.clone())
            .authority(self.authority())
            .path_and_query(path)
            .build()
            .map_err(io::Error::other)
    }
}

/// The HTTP scheme that carries `url`.
fn http_scheme(url: &Url) -> io::Result<Scheme> {
    match url.scheme() {
        "http" | "ws" => Ok(Scheme::HTTP),
        "https" | "wss" => Ok(Scheme::HTTPS),
        _ => Err(io::Error::other(
            "the URL must start with ws://, wss://, http:// or https://",
        )),
    }
}

/// A connector that tries a name's addresses in order, and sends small messages without delay.
fn connector(tls: ClientConfig) -> Connector {
    let mut tcp = HttpConnector::new();
    tcp.set_nodelay(true);
    tcp.set_happy_eyeballs_timeout(None);
    // The TLS connector passes `https` URIs down to this one.
    tcp.enforce_http(false);

    HttpsConnector::from((tcp, tls))
}
