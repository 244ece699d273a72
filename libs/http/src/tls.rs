//! The TLS settings of a client: which certificate authorities it trusts.

use std::{
    fs, io,
    path::{Path, PathBuf},
    sync::Arc,
};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use rustls::{
    ClientConfig, RootCertStore,
    crypto::{CryptoProvider, ring},
    pki_types::{
        CertificateDer,
        pem::{self, PemObject},
    },
};

/// A file of certificate authorities that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
struct CaFileError {
    path: PathBuf,
    problem: CaFileProblem,
}

/// What is wrong with a file of certificate authorities.
#[derive(Debug, thiserror::Error)]
enum CaFileProblem {
    #[error(transparent)]
    Unreadable(#[from] io::Error),
    #[error("the file is neither UTF-8 nor UTF-16; save it as UTF-8")]
    UnknownEncoding,
    #[error(transparent)]
    MalformedPem(#[from] pem::Error),
    #[error("a certificate file holds no certificate in PEM form")]
    NoCertificate,
    #[error(transparent)]
    InvalidCertificate(#[from] rustls::Error),
}

/// The settings of a client that trusts `authorities` and shows no certificate of its own.
pub(crate) fn client_config(authorities: RootCertStore) -> io::Result<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(io::Error::other)?;
    Ok(builder
        .with_root_certificates(authorities)
        .with_no_client_auth())
}

/// Loads the certificate authorities in `ca_file`, or the system's if there is no such file.
pub(crate) fn load_authorities(ca_file: Option<&Path>) -> io::Result<RootCertStore> {
    let Some(path) = ca_file else {
        let system = rustls_native_certs::load_native_certs();
        let mut authorities = RootCertStore::empty();
        authorities.add_parsable_certificates(system.certs);
        return Ok(authorities);
    };

    read_authorities(path).map_err(|problem| {
        let path = path.to_owned();
        io::Error::other(CaFileError { path, problem })
    })
}

/// The cryptography to use. It is named, because an application may enable a second provider.
#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but it builds with a C compiler alone"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

/// Reads a PEM file that holds at least one certificate.
fn read_authorities(path: &Path) -> Result<RootCertStore, CaFileProblem> {
    let bytes = fs::read(path)?;
    let text = decode_text(&bytes).ok_or(CaFileProblem::UnknownEncoding)?;

    let mut authorities = RootCertStore::empty();
    for certificate in CertificateDer::pem_slice_iter(text.as_bytes()) {
        authorities.add(certificate?)?;
    }

    if authorities.is_empty() {
        return Err(CaFileProblem::NoCertificate);
    }
    Ok(authorities)
}

/// Decodes UTF-8 or UTF-16 with any line ending, since editors save files in all of these forms.
fn decode_text(bytes: &[u8]) -> Option<String> {
    // In UTF-16, one of the two bytes of an ASCII character is zero.
    let likely_encoding = match bytes {
        [_, 0, ..] => UTF_16LE,
        [0, _, ..] => UTF_16BE,
        _ => UTF_8,
    };

    // A byte order mark overrides the guess, and is removed.
    let (text, _encoding, is_malformed) = likely_encoding.decode(bytes);
    if is_malformed {
        return None;
    }
    Some(text.replace("\r\n", "\n").replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_decoded_however_an_editor_saved_it() {
        let forms: [&[u8]; 5] = [
            b"a\n",
            b"\xef\xbb\xbfa\r\n",
            b"a\0\r\0",
            b"\0a\0\n",
            b"\xff\xfea\0\n\0",
        ];
        for form in forms {
            assert_eq!(decode_text(form).as_deref(), Some("a\n"), "{form:?}");
        }
        assert_eq!(decode_text(b"caf\xe9"), None);
    }

    #[test]
    fn a_file_without_certificates_is_named_in_the_error() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("ca.crt");
        fs::write(&path, "no certificate").unwrap();

        let error = load_authorities(Some(&path)).unwrap_err();

        let problem = "a certificate file holds no certificate in PEM form";
        assert_eq!(error.to_string(), format!("{}: {problem}", path.display()));
    }
}
