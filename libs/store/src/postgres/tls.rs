//! Reads the files that the `ssl*` parameters name, and makes rustls's configuration of them.
//!
//! As in libpq, this happens for each new connection, so a changed file needs no restart.

use std::{
    fs, io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use actrix_host::{FileError, read_text};
use rustls::{
    ClientConfig,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer, pem::PemObject},
    sign::{CertifiedKey, SingleCertAndKey},
};
use zeroize::Zeroizing;

use super::{
    certificate::Certificate,
    tls_options::{FileChoice, SslMode, TlsOptions},
    verifier::{NameCheck, Trust, Verifier},
    warnings::Warnings,
};

/// The name of PostgreSQL's protocol in ALPN, which a server demands of a direct connection.
const ALPN_PROTOCOL: &[u8] = b"postgresql";

/// The configuration for one connection. This blocks while it reads the files.
pub(super) fn client_config(
    options: &TlsOptions,
    warnings: &Warnings,
) -> Result<ClientConfig, String> {
    let provider = actrix_host::tls::provider();

    let verifier = Verifier {
        trust: read_trust(options, &provider, warnings)?,
        algorithms: provider.signature_verification_algorithms,
    };
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&options.versions)
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));

    let mut config = match read_identity(options, &provider, warnings)? {
        Some(identity) => {
            builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
        }
        None => builder.with_no_client_auth(),
    };
    config.enable_sni = options.sends_host_name;
    if options.is_direct {
        config.alpn_protocols = vec![ALPN_PROTOCOL.to_vec()];
    }
    Ok(config)
}

/// Reads every certificate in a PEM file. It fails if there is none.
pub(super) fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    read_pem(path, "certificate")
}

/// Whom to trust, or `None` if the server's certificate is not to be checked.
fn read_trust(
    options: &TlsOptions,
    provider: &Arc<CryptoProvider>,
    warnings: &Warnings,
) -> Result<Option<Trust>, String> {
    let file = match &options.authorities {
        FileChoice::Named(path) if options.mode.demands_tls() => Some(path.as_path()),
        choice => existing("sslrootcert", choice, warnings),
    };

    let authorities = match file {
        Some(path) => read_certificates(path)?,
        None if options.mode.demands_tls() => rustls_native_certs::load_native_certs().certs,
        None => return Ok(None),
    };
    let name_check = match options.mode {
        // Anyone can get a certificate from one of the system's authorities, so without a name it
        // would prove nothing.
        _ if file.is_none() => NameCheck::AlternativeNames,
        SslMode::VerifyFull => NameCheck::AlternativeNamesOrCommonName,
        _ => NameCheck::Skip,
    };

    let revocations = read_revocation_lists(options, warnings)?;
    match Trust::new(authorities, revocations, name_check, provider) {
        Ok(trust) => Ok(Some(trust)),
        Err(error) => Err(format!("sslrootcert or sslcrl cannot be used: {error}")),
    }
}

fn read_revocation_lists(
    options: &TlsOptions,
    warnings: &Warnings,
) -> Result<Vec<CertificateRevocationListDer<'static>>, String> {
    let mut files = Vec::new();
    if let Some(file) = existing("sslcrl", &options.revocation_list, warnings) {
        files.push(file.to_owned());
    }
    if let Some(directory) = options.revocation_directory.path() {
        let hashed = hashed_lists(directory).map_err(|error| problem_with(directory, error))?;
        if hashed.is_empty() && files.is_empty() {
            let advice = "sslcrldir holds no revocation list; run `openssl rehash` on it";
            return Err(problem_with(directory, advice));
        }
        files.extend(hashed);
    }

    let mut lists = Vec::new();
    for file in files {
        let in_file: Vec<CertificateRevocationListDer<'static>> =
            read_pem(&file, "revocation list")?;
        lists.extend(in_file);
    }
    Ok(lists)
}

/// The files in `directory` that are named as `openssl rehash` names revocation lists: `HASH.r0`.
fn hashed_lists(directory: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(directory)? {
        let path = entry?.path();
        let extension = path.extension().unwrap_or_default().to_string_lossy();
        let number = extension.strip_prefix('r').map(str::parse::<u32>);
        if matches!(number, Some(Ok(_))) {
            files.push(path);
        }
    }
    Ok(files)
}

/// The client's certificate and key, if there is a certificate.
fn read_identity(
    options: &TlsOptions,
    provider: &CryptoProvider,
    warnings: &Warnings,
) -> Result<Option<CertifiedKey>, String> {
    let Some(certificate_file) = existing("sslcert", &options.certificate, warnings) else {
        return Ok(None);
    };
    let Some(key_file) = options.key.path() else {
        return Err("sslcert needs sslkey".to_owned());
    };

    let chain = read_certificates(certificate_file)?;
    let key = read_key(key_file).map_err(|problem| format!("sslkey: {problem}"))?;
    let key = provider
        .key_provider
        .load_private_key(key)
        .map_err(|error| problem_with(key_file, error))?;

    // rustls's own comparison refuses the version 1 certificates that `openssl x509 -req` makes.
    if let Some(certificate) = chain.first().and_then(Certificate::parse)
        && let Some(public_key) = key.public_key()
        && public_key != certificate.public_key
    {
        return Err(problem_with(key_file, "sslkey is not the key of sslcert"));
    }
    Ok(Some(CertifiedKey::new(chain, key)))
}

/// Reads a private key in PEM or DER form, from a file that is as private as libpq demands.
fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    let metadata = path.metadata().map_err(|error| problem_with(path, error))?;
    let forbidden_bits = if metadata.uid() == 0 { 0o037 } else { 0o077 };
    if metadata.mode() & forbidden_bits != 0 {
        let advice = "others can use the file; give it mode 0600, or 0640 if root owns it";
        return Err(problem_with(path, advice));
    }

    let bytes = fs::read(path).map_err(|error| problem_with(path, error))?;
    let bytes = Zeroizing::new(bytes);
    if let Ok(key) = PrivateKeyDer::try_from(bytes.as_slice()) {
        return Ok(key.clone_key());
    }

    let text = Zeroizing::new(read_text(path).unwrap_or_default());
    // The parser's own error is dropped, because it may quote a line of the key.
    PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|_| {
        let advice = "the file holds no unencrypted private key, and sslpassword is not supported";
        problem_with(path, advice)
    })
}

/// The path of a file, if it exists. libpq goes on without one that does not, even if it is named.
fn existing<'a>(parameter: &str, choice: &'a FileChoice, warnings: &Warnings) -> Option<&'a Path> {
    match choice {
        // A file that cannot be examined may exist, so reading it is left to fail.
        FileChoice::Named(path) if matches!(path.try_exists(), Ok(false)) => {
            let path = path.display();
            warnings.warn(&format!(
                "{parameter} is ignored, because {path} does not exist"
            ));
            None
        }
        FileChoice::Named(path) => Some(path),
        FileChoice::Default(path) if path.exists() => Some(path),
        FileChoice::Default(_) | FileChoice::Nowhere => None,
    }
}

/// Reads every item of one `kind` in a PEM file. It fails if there is none.
fn read_pem<T: PemObject>(path: &Path, kind: &str) -> Result<Vec<T>, String> {
    let text = read_text(path).map_err(|error| error.to_string())?;

    let items: Result<Vec<T>, _> = T::pem_slice_iter(text.as_bytes()).collect();
    match items {
        Ok(items) if !items.is_empty() => Ok(items),
        _ => Err(problem_with(
            path,
            format!("the file holds no {kind} in PEM form"),
        )),
    }
}

fn problem_with(path: &Path, problem: impl ToString) -> String {
    FileError::new(path, problem).to_string()
}
