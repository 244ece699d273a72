//! Throwaway TLS certificates for servers on loopback.

use std::fs;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;

/// A directory with `tls.crt` and `tls.key` for localhost, and the `ca.crt` of their authority.
///
/// Every set has an authority of its own, so trusting one set does not trust another.
pub struct Certificates {
    directory: TempDir,
}

impl Certificates {
    /// Writes the three files to a new directory.
    pub fn generate() -> Self {
        let certificates = Self {
            directory: TempDir::new().unwrap(),
        };
        certificates.replace();
        certificates
    }

    /// Overwrites the three files with those of a new authority.
    pub fn replace(&self) {
        let authority = new_authority();

        let key = KeyPair::generate().unwrap();
        let names = ["localhost".to_owned(), "127.0.0.1".to_owned()];
        let request = CertificateParams::new(names).unwrap();
        let certificate = request.signed_by(&key, &authority).unwrap();

        fs::write(self.path("ca.crt"), authority.pem()).unwrap();
        fs::write(self.path("tls.crt"), certificate.pem()).unwrap();
        fs::write(self.path("tls.key"), key.serialize_pem()).unwrap();
    }

    /// The path of one of the files, or of the directory itself if `name` is empty.
    pub fn path(&self, name: &str) -> String {
        self.directory.path().join(name).display().to_string()
    }
}

/// Makes a self-signed certificate authority.
fn new_authority() -> CertifiedIssuer<'static, KeyPair> {
    let mut parameters = CertificateParams::new([]).unwrap();
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters
        .distinguished_name
        .push(DnType::CommonName, "test authority");

    let key = KeyPair::generate().unwrap();
    CertifiedIssuer::self_signed(parameters, key).unwrap()
}
