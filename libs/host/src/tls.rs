//! TLS settings from a directory laid out like a Kubernetes TLS Secret: `tls.crt`, `tls.key` and, for mutual TLS,
//! `ca.crt`. New connections use changed files within a second.

use std::{error::Error, path::Path, sync::Arc};

use rustls::{
    ClientConfig, ConfigBuilder, RootCertStore, ServerConfig, WantsVerifier,
    crypto::{CryptoProvider, ring},
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};

use crate::{FileError, Watched, read_text};

type Parsed<T> = Result<T, Box<dyn Error>>;

/// The application protocols of an HTTP listener.
pub const HTTP: &[&[u8]] = &[b"h2", b"http/1.1"];

/// For a server that anyone may call.
pub fn server(
    dir: &Path,
    protocols: &'static [&'static [u8]],
) -> Result<Watched<ServerConfig>, FileError> {
    watch(dir, ["tls.crt", "tls.key"], move |pem| {
        let (chain, key) = identity(&pem[0], &pem[1])?;
        let mut config = server_builder()?
            .with_no_client_auth()
            .with_single_cert(chain, key)?;
        config.alpn_protocols = protocols.iter().map(|protocol| protocol.to_vec()).collect();
        Ok(config)
    })
}

/// For a gRPC server that demands a certificate from the same authority.
pub fn mutual_server(dir: &Path) -> Result<Watched<ServerConfig>, FileError> {
    watch(dir, ["tls.crt", "tls.key", "ca.crt"], |pem| {
        let (chain, key) = identity(&pem[0], &pem[1])?;
        let clients =
            WebPkiClientVerifier::builder_with_provider(Arc::new(roots(&pem[2])?), provider())
                .build()?;
        let mut config = server_builder()?
            .with_client_cert_verifier(clients)
            .with_single_cert(chain, key)?;
        config.alpn_protocols = vec![b"h2".to_vec()];
        Ok(config)
    })
}

/// For a client of such a server.
pub fn mutual_client(dir: &Path) -> Result<Watched<ClientConfig>, FileError> {
    watch(dir, ["tls.crt", "tls.key", "ca.crt"], |pem| {
        let (chain, key) = identity(&pem[0], &pem[1])?;
        let mut config = client_builder()?
            .with_root_certificates(roots(&pem[2])?)
            .with_client_auth_cert(chain, key)?;
        config.alpn_protocols = vec![b"h2".to_vec()];
        Ok(config)
    })
}

/// For a client that trusts the authorities in `ca_file`, or else the system's.
pub fn client(ca_file: Option<&Path>) -> Result<ClientConfig, FileError> {
    let mut trusted = RootCertStore::empty();
    match ca_file {
        Some(path) => {
            trusted = roots(&read_text(path)?).map_err(|error| FileError::new(path, error))?
        }
        None => {
            _ = trusted.add_parsable_certificates(rustls_native_certs::load_native_certs().certs)
        }
    }
    let builder = client_builder()
        .map_err(|error| FileError::new(ca_file.unwrap_or(Path::new("TLS")), error))?;
    Ok(builder
        .with_root_certificates(trusted)
        .with_no_client_auth())
}

/// Named, because an application that links this may enable a second provider.
#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but it builds with a C compiler alone"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn server_builder() -> Parsed<ConfigBuilder<ServerConfig, WantsVerifier>> {
    Ok(ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?)
}

fn client_builder() -> Parsed<ConfigBuilder<ClientConfig, WantsVerifier>> {
    Ok(ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?)
}

fn watch<T: Send + Sync + 'static, const N: usize>(
    dir: &Path,
    names: [&str; N],
    parse: impl Fn(&[String]) -> Parsed<T> + Send + 'static,
) -> Result<Watched<T>, FileError> {
    let named = dir.to_owned();
    Watched::load(names.map(|name| dir.join(name)), move |pem| {
        parse(pem).map_err(|error| FileError::new(&named, error))
    })
}

fn identity(
    chain: &str,
    key: &str,
) -> Parsed<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)> {
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
        .map_err(|_| "tls.key holds no private key in PEM form")?;
    Ok((certificates(chain)?, key))
}

fn roots(pem: &str) -> Parsed<RootCertStore> {
    let mut roots = RootCertStore::empty();
    certificates(pem)?
        .into_iter()
        .try_for_each(|certificate| roots.add(certificate))?;
    Ok(roots)
}

fn certificates(pem: &str) -> Parsed<Vec<CertificateDer<'static>>> {
    let found = CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>()?;
    if found.is_empty() {
        Err("a certificate file holds no certificate in PEM form".into())
    } else {
        Ok(found)
    }
}
