//! Reads the parts of a certificate that libpq uses and rustls does not.

use std::net::IpAddr;

use rustls::{
    CertificateError,
    pki_types::{
        CertificateDer, ServerName, SignatureVerificationAlgorithm, SubjectPublicKeyInfoDer,
        UnixTime,
    },
};
use webpki::RawPublicKeyEntity;
use x509_cert::{
    Version,
    der::{AnyRef, Decode, Encode, oid::db::rfc4519::COMMON_NAME},
    ext::pkix::{NameConstraints, SubjectAltName, name::GeneralName},
};

/// A parsed certificate, of any version of X.509.
pub(super) struct Certificate {
    parsed: x509_cert::Certificate,
    pub public_key: SubjectPublicKeyInfoDer<'static>,
}

impl Certificate {
    pub(super) fn parse(der: &CertificateDer<'_>) -> Option<Self> {
        let parsed = x509_cert::Certificate::from_der(der).ok()?;
        let public_key = &parsed.tbs_certificate.subject_public_key_info;
        let public_key = public_key.to_der().ok()?.into();
        Some(Self { parsed, public_key })
    }

    /// Whether it is of version 1, which has no extensions and which rustls does not read.
    pub(super) fn is_version_1(&self) -> bool {
        self.parsed.tbs_certificate.version == Version::V1
    }

    /// Whether it names `authority` as its issuer. This checks no signature.
    pub(super) fn names_as_issuer(&self, authority: &Self) -> bool {
        self.parsed.tbs_certificate.issuer == authority.parsed.tbs_certificate.subject
    }

    /// Whether it limits the names for which it may vouch.
    pub(super) fn has_name_constraints(&self) -> bool {
        let constraints = self.parsed.tbs_certificate.get::<NameConstraints>();
        !matches!(constraints, Ok(None))
    }

    pub(super) fn check_validity(&self, now: UnixTime) -> Result<(), CertificateError> {
        let validity = &self.parsed.tbs_certificate.validity;
        if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
            return Err(CertificateError::NotValidYet);
        }
        if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
            return Err(CertificateError::Expired);
        }
        Ok(())
    }

    /// Whether the key of `authority` has signed it, with one of `algorithms`.
    pub(super) fn is_signed_by(
        &self,
        authority: &Self,
        algorithms: &[&dyn SignatureVerificationAlgorithm],
    ) -> bool {
        if let Ok(signed) = self.parsed.tbs_certificate.to_der()
            && let Ok(identifier) = self.parsed.signature_algorithm.to_der()
            && let Ok(identifier) = AnyRef::from_der(&identifier)
            && let Some(signature) = self.parsed.signature.as_bytes()
        {
            return algorithms.iter().any(|algorithm| {
                algorithm.signature_alg_id().as_ref() == identifier.value()
                    && authority.has_signed(&signed, signature, *algorithm)
            });
        }
        false
    }

    /// Whether `signature` is this certificate's key's, over `message`.
    pub(super) fn has_signed(
        &self,
        message: &[u8],
        signature: &[u8],
        algorithm: &dyn SignatureVerificationAlgorithm,
    ) -> bool {
        RawPublicKeyEntity::try_from(&self.public_key)
            .is_ok_and(|key| key.verify_signature(algorithm, message, signature).is_ok())
    }

    /// Whether it names `host` by libpq's rules, under which the common name counts unless there is
    /// an alternative name of the host's kind.
    pub(super) fn names(&self, host: &ServerName<'_>) -> bool {
        let text = host.to_str();
        let octets = match text.parse() {
            Ok(IpAddr::V4(address)) => Some(address.octets().to_vec()),
            Ok(IpAddr::V6(address)) => Some(address.octets().to_vec()),
            Err(_) => None,
        };
        let alternatives = match self.parsed.tbs_certificate.get::<SubjectAltName>() {
            Ok(Some((_, names))) => names.0,
            Ok(None) => Vec::new(),
            Err(_) => return false,
        };

        let mut common_name_counts = true;
        for name in &alternatives {
            match name {
                GeneralName::DnsName(name) if matches_name(name.as_bytes(), &text) => return true,
                GeneralName::DnsName(_) if octets.is_none() => common_name_counts = false,
                GeneralName::IpAddress(address) if octets.is_some() => {
                    if octets.as_deref() == Some(address.as_bytes()) {
                        return true;
                    }
                    common_name_counts = false;
                }
                _ => {}
            }
        }

        let common_name = self.common_name();
        common_name_counts && common_name.is_some_and(|name| matches_name(name, &text))
    }

    fn common_name(&self) -> Option<&[u8]> {
        let parts = self.parsed.tbs_certificate.subject.0.iter();
        let mut attributes = parts.flat_map(|part| part.0.iter());
        let attribute = attributes.find(|attribute| attribute.oid == COMMON_NAME)?;
        Some(attribute.value.value())
    }
}

/// Whether a name in a certificate covers `host`. A leading `*` stands for one label.
fn matches_name(pattern: &[u8], host: &str) -> bool {
    match pattern.strip_prefix(b"*.") {
        Some(domain) => host
            .split_once('.')
            .is_some_and(|(_, rest)| domain.eq_ignore_ascii_case(rest.as_bytes())),
        None => pattern.eq_ignore_ascii_case(host.as_bytes()),
    }
}
