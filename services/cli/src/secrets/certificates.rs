//! The certificates for mutual TLS between the services.

use std::{collections::BTreeMap, fs, path::Path};

use actrix_host::write_private;
use actrix_rpc::Party;
use anyhow::Result;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair,
};

/// A new certificate authority, and a certificate from it for every party, all as PEM.
///
/// The authority's key is thrown away, so that nobody can add another certificate.
pub(super) struct Certificates {
    /// The authority's own certificate.
    authority: String,
    parties: Vec<PartyCertificate>,
}

/// What one party presents, as a server and as a client.
struct PartyCertificate {
    party: Party,
    certificate: String,
    private_key: String,
}

impl Certificates {
    pub(super) fn generate() -> Result<Self> {
        let mut parameters = parameters_for("Actrix Mesh hops", Vec::new())?;
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        let authority = CertifiedIssuer::self_signed(parameters, KeyPair::generate()?)?;

        let mut parties = Vec::new();
        for party in Party::ALL {
            let mut parameters = parameters_for(party.name(), vec![party.tls_name()])?;
            parameters.extended_key_usages = vec![
                ExtendedKeyUsagePurpose::ServerAuth,
                ExtendedKeyUsagePurpose::ClientAuth,
            ];
            let key = KeyPair::generate()?;
            parties.push(PartyCertificate {
                party,
                certificate: parameters.signed_by(&key, &authority)?.pem(),
                private_key: key.serialize_pem(),
            });
        }

        Ok(Self {
            authority: authority.pem(),
            parties,
        })
    }

    /// Makes the directory `tls_dir`, with a subdirectory for each party as `hops.tls_dir` needs.
    pub(super) fn write_to(&self, tls_dir: &Path) -> Result<()> {
        // The files belong together, so they are written aside and then appear in one rename.
        let draft = tls_dir.with_file_name(format!(".tls-{}", std::process::id()));
        for own in &self.parties {
            let directory = draft.join(own.party.name());
            write_private(&directory.join("ca.crt"), self.authority.as_bytes())?;
            write_private(&directory.join("tls.crt"), own.certificate.as_bytes())?;
            write_private(&directory.join("tls.key"), own.private_key.as_bytes())?;
        }
        fs::rename(draft, tls_dir)?;
        Ok(())
    }

    /// The entries of a Kubernetes Secret: `ca.crt`, and each party's `NAME.crt` and `NAME.key`.
    pub(super) fn into_entries(self) -> BTreeMap<String, String> {
        let mut entries = BTreeMap::new();
        entries.insert("ca.crt".to_owned(), self.authority);
        for own in self.parties {
            entries.insert(format!("{}.crt", own.party), own.certificate);
            entries.insert(format!("{}.key", own.party), own.private_key);
        }
        entries
    }
}

fn parameters_for(common_name: &str, host_names: Vec<String>) -> Result<CertificateParams> {
    let mut parameters = CertificateParams::new(host_names)?;
    let subject = &mut parameters.distinguished_name;
    subject.push(DnType::CommonName, common_name);
    Ok(parameters)
}
