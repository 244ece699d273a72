//! `secrets init`: making the secrets that a mesh lacks. None that exists is ever replaced.

use actrix_host::{SecretDir, random_secret};
use anyhow::Result;

use super::{
    certificates::Certificates,
    kubernetes::{self, Entries},
    names,
};
use crate::{global::Global, output::Outcome};

/// The passwords of the databases that the Helm chart bundles.
const CHART_PASSWORDS: [&str; 2] = ["postgres-password", "redis-password"];

/// Makes the secrets that `directory` lacks, and says how many that was.
pub(crate) fn make_missing(directory: &SecretDir) -> Result<usize> {
    let mut made = 0;
    for name in names::all() {
        if directory.generate(&name)? {
            made += 1;
        }
    }
    Ok(made)
}

/// Fills `secrets.dir`, and on request its subdirectory `tls`.
pub(super) fn in_directory(with_certificates: bool, global: &Global) -> Result<()> {
    let directory = global.settings()?.secrets()?;
    let made = make_missing(&directory)?;
    let mut sentence = format!("Made {made} secrets in {}.", directory.path().display());

    let mut tls_dir = None;
    if with_certificates {
        let path = directory.path().join("tls");
        if !path.exists() {
            Certificates::generate()?.write_to(&path)?;
        }
        let path = path.display().to_string();
        sentence.push_str(&format!(" For mutual TLS, set hops.tls_dir={path}"));
        tls_dir = Some(path);
    }

    let outcome = Outcome::MadeInDirectory { made, tls_dir };
    global.format().report(&outcome, &sentence)
}

/// Fills the Kubernetes Secret `secret_name`, with the certificates and the chart's passwords too.
pub(super) async fn in_kubernetes(secret_name: &str, global: &Global) -> Result<()> {
    let mut secrets = Entries::new();
    for name in names::all() {
        secrets.insert(name, random_secret());
    }
    for name in CHART_PASSWORDS {
        secrets.insert(name.to_owned(), random_secret());
    }
    let certificates = Certificates::generate()?.into_entries();

    let made = kubernetes::fill_secret(secret_name, &secrets, &certificates).await?;

    let sentence = format!("Made {made} entries of the Secret {secret_name}.");
    global.format().report(&Outcome::Made(made), &sentence)
}
