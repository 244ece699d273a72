//! Connecting to a URL, and plain HTTP calls over that.

use std::{io, path::Path, sync::Arc, time::Duration};

use bytes::Bytes;
use http::{Method, Request, Response, header::HOST};
use http_body_util::{BodyExt, Full, Limited};
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use rustls::ClientConfig;
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};
use tokio_util::either::Either;
use url::{Position, Url};

const TIMEOUT: Duration = Duration::from_secs(15);
const MAX_REPLY_BYTES: usize = 4 << 20;
const MAX_IDLE_CONNECTIONS: usize = 256;

/// A connection that this side made, after TLS if the URL asks for it.
pub type Dialled = Either<TcpStream, Box<TlsStream<TcpStream>>>;

/// One server, named by an `http`, `https`, `ws` or `wss` URL.
pub struct Remote {
    url: Url,
    tls: Option<Arc<ClientConfig>>,
    idle: Mutex<Vec<SendRequest<Full<Bytes>>>>,
}

impl Remote {
    /// Trusts the authorities in `ca_file`, or else the system's.
    pub fn new(url: &str, ca_file: Option<&Path>) -> io::Result<Self> {
        let url = Url::parse(url)
            .map_err(|error| io::Error::other(format!("the URL is not usable: {error}")))?;
        let tls = match url.scheme() {
            "http" | "ws" => None,
            "https" | "wss" => Some(Arc::new(
                crate::tls::client(ca_file).map_err(io::Error::other)?,
            )),
            _ => {
                return Err(io::Error::other(
                    "the URL must start with ws://, wss://, http:// or https://",
                ));
            }
        };
        Ok(Self {
            url,
            tls,
            idle: Mutex::default(),
        })
    }

    pub fn url(&self) -> &Url {
        &self.url
    }

    /// Host and port only: the rest of a URL may hold a secret.
    pub fn authority(&self) -> &str {
        &self.url[Position::BeforeHost..Position::AfterPort]
    }

    pub async fn dial(&self) -> io::Result<Dialled> {
        let host = self.url.host_str().unwrap_or("").trim_matches(['[', ']']);
        let stream =
            TcpStream::connect((host, self.url.port_or_known_default().unwrap_or(80))).await?;
        stream.set_nodelay(true)?;
        let Some(tls) = &self.tls else {
            return Ok(Either::Left(stream));
        };
        let name = host.to_owned().try_into().map_err(io::Error::other)?;
        Ok(Either::Right(Box::new(
            Box::pin(TlsConnector::from(tls.clone()).connect(name, stream)).await?,
        )))
    }

    /// Calls `path`, which is appended to the URL's own. Connections are kept for the next call.
    pub async fn call(
        &self,
        method: Method,
        path: &str,
        headers: &[(&str, &str)],
        body: impl Into<Bytes>,
    ) -> io::Result<Response<Bytes>> {
        let request = Request::builder()
            .method(method)
            .uri(format!("{}{path}", self.url.path().trim_end_matches('/')));
        let request = headers.iter().fold(
            request.header(HOST, self.authority()),
            |request, (name, value)| request.header(*name, *value),
        );
        let request = request
            .body(Full::new(body.into()))
            .map_err(io::Error::other)?;
        let call = async {
            let mut connection = self.connection().await?;
            let (head, body) = connection
                .send_request(request)
                .await
                .map_err(io::Error::other)?
                .into_parts();
            let body = Limited::new(body, MAX_REPLY_BYTES)
                .collect()
                .await
                .map_err(io::Error::other)?
                .to_bytes();
            let mut idle = self.idle.lock();
            if idle.len() < MAX_IDLE_CONNECTIONS {
                idle.push(connection);
            }
            Ok(Response::from_parts(head, body))
        };
        tokio::time::timeout(TIMEOUT, call).await?
    }

    async fn connection(&self) -> io::Result<SendRequest<Full<Bytes>>> {
        loop {
            let Some(mut kept) = self.idle.lock().pop() else {
                break;
            };
            if kept.ready().await.is_ok() {
                return Ok(kept);
            }
        }
        let (sender, connection) = http1::handshake(TokioIo::new(self.dial().await?))
            .await
            .map_err(io::Error::other)?;
        tokio::spawn(connection);
        Ok(sender)
    }
}
