//! TLS settings for servers and clients, read from PEM files.
//!
//! A directory is laid out like a Kubernetes TLS Secret: it holds `tls.crt`, `tls.key` and, for
//! mutual TLS, `ca.crt`. When those files change, new connections use them within a second.

mod validity;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use rustls::{
    ClientConfig, ConfigBuilder, RootCertStore, ServerConfig, WantsVerifier,
    crypto::{CryptoProvider, ring},
    pki_types::{
        CertificateDer, PrivateKeyDer,
        pem::{self, PemObject},
    },
    server::{VerifierBuilderError, WebPkiClientVerifier},
    sign::CertifiedKey,
};

pub use self::validity::{LifeProblem, Validity};
use crate::{FileError, Watched, read_text};

/// The file that holds this side's certificate, followed by any intermediate ones.
const CHAIN_FILE: &str = "tls.crt";
/// The file that holds the private key of that certificate.
const KEY_FILE: &str = "tls.key";
/// The file that holds the authorities that the other side's certificate must come from.
const CA_FILE: &str = "ca.crt";

/// The name of HTTP/2 in protocol negotiation (ALPN). gRPC needs this protocol.
const HTTP2: &[u8] = b"h2";

/// The application protocols that an HTTP listener offers, the preferred one first.
pub const HTTP: &[&[u8]] = &[HTTP2, b"http/1.1"];

/// The reason why PEM files do not make a TLS configuration.
#[derive(Debug, thiserror::Error)]
enum ConfigError {
    #[error("tls.key holds no private key in PEM form")]
    NoPrivateKey,
    #[error("a certificate file holds no certificate in PEM form")]
    NoCertificate,
    #[error(transparent)]
    Pem(#[from] pem::Error),
    #[error(transparent)]
    Verifier(#[from] VerifierBuilderError),
    #[error(transparent)]
    Rustls(#[from] rustls::Error),
}

/// The certificate chain that this side presents, and its private key.
struct Identity {
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
}

impl Identity {
    fn parse(chain_pem: &str, key_pem: &str) -> Result<Self, ConfigError> {
        // The parser's own error is dropped, because it may quote a line of the key.
        let key = PrivateKeyDer::from_pem_slice(key_pem.as_bytes())
            .map_err(|_| ConfigError::NoPrivateKey)?;
        let chain = parse_certificates(chain_pem)?;
        Ok(Self { chain, key })
    }
}

/// The files of a certificate that this side presents.
#[derive(Clone, Debug)]
pub struct IdentityFiles {
    /// The certificate, followed by any intermediate ones.
    pub chain: PathBuf,
    pub key: PathBuf,
}

/// The PEM files of one side of a connection, wherever they are kept.
#[derive(Clone, Debug, Default)]
pub struct Files {
    pub identity: Option<IdentityFiles>,
    /// The authorities that the other side's certificate must come from.
    pub authorities: Option<PathBuf>,
}

impl Files {
    /// The files that [`server`] reads in `dir`.
    pub fn of_server(dir: &Path) -> Self {
        let identity = IdentityFiles {
            chain: dir.join(CHAIN_FILE),
            key: dir.join(KEY_FILE),
        };
        Self {
            identity: Some(identity),
            authorities: None,
        }
    }

    /// The files that [`mutual_server`] and [`mutual_client`] read in `dir`.
    pub fn of_mutual(dir: &Path) -> Self {
        Self {
            authorities: Some(dir.join(CA_FILE)),
            ..Self::of_server(dir)
        }
    }

    /// The settings of a client that presents the identity, if there is one, and that trusts the
    /// authorities, or else the system's.
    pub fn watch_client(&self) -> Result<Watched<ClientConfig>, FileError> {
        self.watch(|contents| {
            let authorities = contents.authorities.unwrap_or_else(system_authorities);
            let builder = client_builder()?.with_root_certificates(authorities);
            match contents.identity {
                Some(identity) => builder.with_client_auth_cert(identity.chain, identity.key),
                None => Ok(builder.with_no_client_auth()),
            }
        })
    }

    /// The validity of the certificate that is presented. As in a configuration, a renewed
    /// certificate takes over only once all the files are usable together.
    ///
    /// The value is `None` without a certificate, or if its dates cannot be read.
    pub fn watch_validity(&self) -> Result<Watched<Option<Validity>>, FileError> {
        self.watch(|contents| {
            let certificate = contents.identity.as_ref().and_then(|own| own.chain.first());
            Ok(certificate.and_then(|certificate| Validity::of(certificate)))
        })
    }

    /// Builds a value from the files, and again whenever they change.
    fn watch<T: Send + Sync + 'static>(
        &self,
        build: fn(Contents) -> Result<T, rustls::Error>,
    ) -> Result<Watched<T>, FileError> {
        let paths = [
            self.identity.as_ref().map(|files| files.chain.clone()),
            self.identity.as_ref().map(|files| files.key.clone()),
            self.authorities.clone(),
        ];
        let files = self.clone();
        Watched::load(paths, move |texts| {
            let contents = files.parse(texts)?;
            build(contents).map_err(|error| FileError::new(Path::new("TLS"), error))
        })
    }

    /// Parses the texts of the chain, the key and the authorities. An error names its file.
    fn parse(&self, [chain_pem, key_pem, ca_pem]: &[String; 3]) -> Result<Contents, FileError> {
        let mut contents = Contents::default();
        if let Some(files) = &self.identity {
            contents.identity = Some(files.parse(chain_pem, key_pem)?);
        }
        if let Some(path) = &self.authorities {
            let parsed = parse_authorities(ca_pem).map_err(|error| FileError::new(path, error))?;
            contents.authorities = Some(parsed);
        }
        Ok(contents)
    }
}

impl IdentityFiles {
    /// Parses the texts of the two files, and checks that the key is that of the certificate.
    fn parse(&self, chain_pem: &str, key_pem: &str) -> Result<Identity, FileError> {
        let identity = Identity::parse(chain_pem, key_pem).map_err(|error| match error {
            ConfigError::NoPrivateKey => FileError::new(&self.key, "no private key in PEM form"),
            error => FileError::new(&self.chain, error),
        })?;

        let chain = identity.chain.clone();
        match CertifiedKey::from_der(chain, identity.key.clone_key(), &provider()) {
            Ok(_) => Ok(identity),
            Err(rustls::Error::InconsistentKeys(_)) => {
                let problem = format!("this is not the key of {}", self.chain.display());
                Err(FileError::new(&self.key, problem))
            }
            Err(error) => Err(FileError::new(&self.chain, error)),
        }
    }
}

/// What [`Files`] hold.
#[derive(Default)]
struct Contents {
    identity: Option<Identity>,
    authorities: Option<RootCertStore>,
}

/// The validity of the first certificate in a file, whether or not rustls could present it.
pub fn watch_validity_in(path: &Path) -> Result<Watched<Option<Validity>>, FileError> {
    let path = path.to_owned();
    Watched::load([path.clone()], move |[text]| {
        let chain = parse_certificates(text).map_err(|error| FileError::new(&path, error))?;
        Ok(chain.first().and_then(|first| Validity::of(first)))
    })
}

/// The settings of a server that anyone may call, and that offers the application `protocols`.
pub fn server(
    dir: &Path,
    protocols: &'static [&'static [u8]],
) -> Result<Watched<ServerConfig>, FileError> {
    watch(dir, [CHAIN_FILE, KEY_FILE], move |[chain_pem, key_pem]| {
        let identity = Identity::parse(chain_pem, key_pem)?;
        let mut config = server_builder()?
            .with_no_client_auth()
            .with_single_cert(identity.chain, identity.key)?;
        config.alpn_protocols = protocols.iter().map(|protocol| protocol.to_vec()).collect();
        Ok(config)
    })
}

/// The settings of a gRPC server that demands a client certificate from an authority in `ca.crt`.
pub fn mutual_server(dir: &Path) -> Result<Watched<ServerConfig>, FileError> {
    let files = [CHAIN_FILE, KEY_FILE, CA_FILE];
    watch(dir, files, |[chain_pem, key_pem, ca_pem]| {
        let identity = Identity::parse(chain_pem, key_pem)?;
        let authorities = Arc::new(parse_authorities(ca_pem)?);
        let verifier =
            WebPkiClientVerifier::builder_with_provider(authorities, provider()).build()?;

        let mut config = server_builder()?
            .with_client_cert_verifier(verifier)
            .with_single_cert(identity.chain, identity.key)?;
        config.alpn_protocols = vec![HTTP2.to_vec()];
        Ok(config)
    })
}

/// The settings of a gRPC client that presents its certificate, and trusts only `ca.crt`.
pub fn mutual_client(dir: &Path) -> Result<Watched<ClientConfig>, FileError> {
    let files = [CHAIN_FILE, KEY_FILE, CA_FILE];
    watch(dir, files, |[chain_pem, key_pem, ca_pem]| {
        let identity = Identity::parse(chain_pem, key_pem)?;
        let authorities = parse_authorities(ca_pem)?;

        let mut config = client_builder()?
            .with_root_certificates(authorities)
            .with_client_auth_cert(identity.chain, identity.key)?;
        config.alpn_protocols = vec![HTTP2.to_vec()];
        Ok(config)
    })
}

/// The settings of a client that presents no certificate.
///
/// It trusts the authorities in `ca_file`, which is read only once, or else the system's.
pub fn client(ca_file: Option<&Path>) -> Result<ClientConfig, FileError> {
    let authorities = match ca_file {
        Some(path) => {
            let ca_pem = read_text(path)?;
            parse_authorities(&ca_pem).map_err(|error| FileError::new(path, error))?
        }
        None => system_authorities(),
    };

    let error_subject = ca_file.unwrap_or(Path::new("TLS"));
    let builder = client_builder().map_err(|error| FileError::new(error_subject, error))?;
    Ok(builder
        .with_root_certificates(authorities)
        .with_no_client_auth())
}

/// The cryptography for every configuration.
///
/// It is named explicitly, because an application that links this crate may enable a second
/// provider, and rustls then has no default.
#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but it builds with a C compiler alone"
)]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn server_builder() -> Result<ConfigBuilder<ServerConfig, WantsVerifier>, rustls::Error> {
    ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()
}

fn client_builder() -> Result<ConfigBuilder<ClientConfig, WantsVerifier>, rustls::Error> {
    ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()
}

/// Builds a configuration from the contents of `files` in `dir`, and again whenever they change.
fn watch<Config: Send + Sync + 'static, const N: usize>(
    dir: &Path,
    files: [&str; N],
    build: impl Fn(&[String; N]) -> Result<Config, ConfigError> + Send + 'static,
) -> Result<Watched<Config>, FileError> {
    let paths = files.map(|file| dir.join(file));
    let dir = dir.to_owned();
    Watched::load(paths, move |contents| {
        build(contents).map_err(|error| FileError::new(&dir, error))
    })
}

/// The authorities that the operating system trusts. Those that do not parse are left out.
fn system_authorities() -> RootCertStore {
    let mut authorities = RootCertStore::empty();
    authorities.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    authorities
}

fn parse_authorities(ca_pem: &str) -> Result<RootCertStore, ConfigError> {
    let mut authorities = RootCertStore::empty();
    for certificate in parse_certificates(ca_pem)? {
        authorities.add(certificate)?;
    }
    Ok(authorities)
}

/// Reads every certificate in a PEM file. Fails if there is none.
fn parse_certificates(text: &str) -> Result<Vec<CertificateDer<'static>>, ConfigError> {
    let mut certificates = Vec::new();
    for certificate in CertificateDer::pem_slice_iter(text.as_bytes()) {
        certificates.push(certificate?);
    }

    if certificates.is_empty() {
        return Err(ConfigError::NoCertificate);
    }
    Ok(certificates)
}
