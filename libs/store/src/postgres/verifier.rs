//! Checks a server's certificate as libpq does.
//!
//! rustls checks chains by the rules of the web. Those refuse three things that the commands in
//! PostgreSQL's manual produce, which are therefore checked here: a self-signed certificate that is
//! its own authority, a certificate of version 1, and a host that only the common name gives.

use std::sync::Arc;

use rustls::{
    CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        VerifierBuilderError, WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, CertificateRevocationListDer, ServerName, UnixTime},
};

use super::certificate::Certificate;

/// Where a certificate must name the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NameCheck {
    Skip,
    /// The rules of the web alone apply, as they should to the system's authorities.
    AlternativeNames,
    AlternativeNamesOrCommonName,
}

/// Which certificates a server may present.
#[derive(Debug)]
pub(super) struct Trust {
    authorities: Vec<CertificateDer<'static>>,
    chain_verifier: Arc<WebPkiServerVerifier>,
    has_revocation_lists: bool,
    name_check: NameCheck,
}

/// What a server has presented, and when.
struct Presented<'a> {
    end_entity: &'a CertificateDer<'a>,
    intermediates: &'a [CertificateDer<'a>],
    host: &'a ServerName<'a>,
    now: UnixTime,
}

impl Trust {
    pub(super) fn new(
        authorities: Vec<CertificateDer<'static>>,
        revocation_lists: Vec<CertificateRevocationListDer<'static>>,
        name_check: NameCheck,
        provider: &Arc<CryptoProvider>,
    ) -> Result<Self, VerifierBuilderError> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(authorities.iter().cloned());

        let has_revocation_lists = !revocation_lists.is_empty();
        let chain_verifier =
            WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider.clone())
                .with_crls(revocation_lists)
                .enforce_revocation_expiration()
                .build()?;
        Ok(Self {
            authorities,
            chain_verifier,
            has_revocation_lists,
            name_check,
        })
    }

    fn check(
        &self,
        presented: &Presented<'_>,
        algorithms: &WebPkiSupportedAlgorithms,
    ) -> Result<(), Error> {
        let Presented {
            end_entity,
            intermediates,
            host,
            now,
        } = *presented;

        let verifier = &self.chain_verifier;
        let verdict = verifier.verify_server_cert(end_entity, intermediates, host, &[], now);
        let Err(refusal) = verdict else {
            return Ok(());
        };
        if self.name_check == NameCheck::AlternativeNames {
            return Err(refusal);
        }
        let Some(certificate) = Certificate::parse(end_entity) else {
            return Err(refusal);
        };

        // rustls looks at the name last, so a wrong name means that the chain is sound.
        let wrong_name = if is_about_name(&refusal) {
            refusal
        } else if self.is_own_authority(end_entity, &certificate) {
            certificate.check_validity(now)?;
            CertificateError::NotValidForName.into()
        } else if certificate.is_version_1() {
            self.check_version_1(&certificate, algorithms, now)?;
            CertificateError::NotValidForName.into()
        } else {
            return Err(refusal);
        };

        if self.name_check == NameCheck::Skip {
            return Ok(());
        }
        // rustls does not hold a common name to an authority's constraints.
        let is_constrained = any_constrains(intermediates) || any_constrains(&self.authorities);
        if certificate.names(host) && !is_constrained {
            return Ok(());
        }
        Err(wrong_name)
    }

    /// Whether the certificate has issued itself, and is one of the authorities, byte for byte.
    fn is_own_authority(&self, der: &[u8], certificate: &Certificate) -> bool {
        let mut authorities = self.authorities.iter();
        certificate.names_as_issuer(certificate) && authorities.any(|known| known.as_ref() == der)
    }

    /// Accepts a certificate of version 1 only if one of the authorities has signed it directly.
    fn check_version_1(
        &self,
        certificate: &Certificate,
        algorithms: &WebPkiSupportedAlgorithms,
        now: UnixTime,
    ) -> Result<(), CertificateError> {
        if self.has_revocation_lists {
            return Err(CertificateError::UnknownRevocationStatus);
        }
        certificate.check_validity(now)?;

        for authority in self.authorities.iter().filter_map(Certificate::parse) {
            if certificate.names_as_issuer(&authority)
                && !authority.has_name_constraints()
                && certificate.is_signed_by(&authority, algorithms.all)
            {
                return Ok(());
            }
        }
        Err(CertificateError::UnknownIssuer)
    }
}

fn is_about_name(error: &Error) -> bool {
    matches!(
        error,
        Error::InvalidCertificate(
            CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. }
        )
    )
}

/// Whether one of the certificates limits the names below it. One that cannot be read may do so.
fn any_constrains(certificates: &[CertificateDer<'_>]) -> bool {
    let mut parsed = certificates.iter().map(Certificate::parse);
    parsed.any(|certificate| certificate.is_none_or(|known| known.has_name_constraints()))
}

/// Checks that a server holds the key of its certificate and, with a `trust`, the certificate too.
#[derive(Debug)]
pub(super) struct Verifier {
    pub trust: Option<Trust>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if let Some(trust) = &self.trust {
            let presented = Presented {
                end_entity,
                intermediates,
                host,
                now,
            };
            trust.check(&presented, &self.algorithms)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(certificate) = Certificate::parse(der).filter(Certificate::is_version_1) else {
            return crypto::verify_tls12_signature(message, der, signed, &self.algorithms);
        };

        for (scheme, algorithms) in self.algorithms.mapping {
            for algorithm in *algorithms {
                if *scheme == signed.scheme
                    && certificate.has_signed(message, signed.signature(), *algorithm)
                {
                    return Ok(HandshakeSignatureValid::assertion());
                }
            }
        }
        Err(CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(certificate) = Certificate::parse(der).filter(Certificate::is_version_1) else {
            return crypto::verify_tls13_signature(message, der, signed, &self.algorithms);
        };
        let key = &certificate.public_key;
        crypto::verify_tls13_signature_with_raw_key(message, key, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
