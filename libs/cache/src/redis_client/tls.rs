//! TLS to Redis and its sentinels. The files are read for each new connection.
//!
//! The `redis` crate's own TLS is not used, because it refuses client certificates of X.509
//! version 1, which is what `openssl x509 -req` often makes.

use std::{
    fmt::Display,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use actrix_host::{read_text, tls};
use rustls::{
    ClientConfig, InconsistentKeys, SignatureScheme,
    client::ResolvesClientCert,
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, pem::PemObject},
    sign::CertifiedKey,
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};
use zeroize::Zeroizing;

use super::problem::Problem;

/// The PEM files that the settings of the same names under `cache.` give.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RedisTlsFiles {
    /// The authorities to trust, instead of the system's.
    pub ca_file: Option<PathBuf>,
    /// The client certificate, followed by any intermediate ones.
    pub cert_file: Option<PathBuf>,
    /// The private key of the client certificate.
    pub key_file: Option<PathBuf>,
}

/// The client's side of one TLS connection.
pub(super) struct TlsClient {
    config: Arc<ClientConfig>,
    certificate: Arc<ClientCertificate>,
}

impl TlsClient {
    /// Reads the files as they are now.
    pub(super) fn load(files: &RedisTlsFiles) -> Result<Self, Problem> {
        let identity = match (&files.cert_file, &files.key_file) {
            (Some(cert_file), Some(key_file)) => Some(read_identity(cert_file, key_file)?),
            (None, None) => None,
            (Some(_), None) => return Err(unusable("cache.cert_file", "it needs cache.key_file")),
            (None, Some(_)) => return Err(unusable("cache.key_file", "it needs cache.cert_file")),
        };
        let certificate = Arc::new(ClientCertificate {
            identity,
            was_asked_for: AtomicBool::new(false),
        });

        let config = tls::client(files.ca_file.as_deref());
        let mut config = config.map_err(|error| unusable("cache.ca_file", error))?;
        config.client_auth_cert_resolver = certificate.clone();

        Ok(Self {
            config: Arc::new(config),
            certificate,
        })
    }

    /// Starts TLS on a stream to `host`.
    pub(super) async fn connect(
        &self,
        host: &str,
        stream: TcpStream,
    ) -> Result<TlsStream<TcpStream>, Problem> {
        let name = ServerName::try_from(host.to_owned());
        let name = name.map_err(|error| Problem::Unreachable(error.to_string()))?;

        let connector = TlsConnector::from(self.config.clone());
        let error = match connector.connect(name, stream).await {
            Ok(stream) => return Ok(stream),
            Err(error) => error,
        };

        let tls_error = error.get_ref().and_then(|inner| inner.downcast_ref());
        if let Some(rustls::Error::InvalidCertificate(reason)) = tls_error {
            return Err(Problem::UntrustedServer(reason.to_string()));
        }
        Err(self.explain(Problem::Unreachable(error.to_string())))
    }

    /// Blames the client certificate for a new connection that broke after the server asked for
    /// one. The server's own alert cannot be relied on, because a reset often overtakes it.
    pub(super) fn explain(&self, problem: Problem) -> Problem {
        let was_asked_for = self.certificate.was_asked_for.load(Relaxed);
        match problem {
            Problem::Unreachable(cause) if was_asked_for => match self.certificate.identity {
                Some(_) => Problem::ClientCertificateRefused(cause),
                None => Problem::NoClientCertificate,
            },
            other => other,
        }
    }
}

/// Gives rustls the client certificate, if there is one, and notes that the server asked for it.
#[derive(Debug)]
struct ClientCertificate {
    identity: Option<Arc<CertifiedKey>>,
    was_asked_for: AtomicBool,
}

impl ResolvesClientCert for ClientCertificate {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.was_asked_for.store(true, Relaxed);
        self.identity.clone()
    }

    fn has_certs(&self) -> bool {
        self.identity.is_some()
    }
}

/// Reads a client certificate and its key.
fn read_identity(cert_file: &Path, key_file: &Path) -> Result<Arc<CertifiedKey>, Problem> {
    let bad_certificate = |problem: &dyn Display| unusable("cache.cert_file", problem);
    let bad_key = |problem: &dyn Display| unusable("cache.key_file", problem);

    // The parser's own errors are dropped, because they may quote a line of the key.
    let chain_pem = read_text(cert_file).map_err(|error| bad_certificate(&error))?;
    let chain_pem = Zeroizing::new(chain_pem);
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(chain_pem.as_bytes()).collect();
    let chain = chain.unwrap_or_default();
    if chain.is_empty() {
        return Err(bad_certificate(&"it holds no certificate in PEM form"));
    }

    let key_pem = Zeroizing::new(read_text(key_file).map_err(|error| bad_key(&error))?);
    let Ok(key) = PrivateKeyDer::from_pem_slice(key_pem.as_bytes()) else {
        return Err(bad_key(&"it holds no unencrypted private key in PEM form"));
    };
    let key = tls::provider().key_provider.load_private_key(key);
    let identity = CertifiedKey::new(chain, key.map_err(|error| bad_key(&error))?);

    // Any other error means that rustls cannot parse the certificate, which only the server must.
    if identity.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
        return Err(bad_key(&"it is not the key of cache.cert_file"));
    }
    Ok(Arc::new(identity))
}

fn unusable(setting: &str, problem: impl Display) -> Problem {
    Problem::TlsFile(format!("{setting}: {problem}"))
}
