//! TLS settings for servers and clients, read from PEM files.
//!
//! A directory is laid out like a Kubernetes TLS Secret: it holds `tls.crt`, `tls.key` and, for
//! mutual TLS, `ca.crt`. When those files change, new connections use them within a second.

use std::{path::Path, sync::Arc};

use rustls::{
    ClientConfig, ConfigBuilder, RootCertStore, ServerConfig, WantsVerifier,
    crypto::{CryptoProvider, ring},
    pki_types::{
        CertificateDer, PrivateKeyDer,
        pem::{self, PemObject},
    },
    server::{VerifierBuilderError, WebPkiClientVerifier},
};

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
fn provider() -> Arc<CryptoProvider> {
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
