//! `secrets`: the keys of the hops, the key that encrypts keys, and the rest of `secrets.dir`.

use std::{collections::BTreeMap, path::PathBuf, time::Duration};

use actrix_cache::cache_secret;
use actrix_host::{SecretDir, random_secret, replace_private, write_private};
use actrix_rpc::{Party, hops};
use actrix_telemetry::metrics::Snapshot;
use anyhow::{Context, Result, ensure};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair,
};
use serde_json::json;

use crate::{
    Global, kubernetes,
    operate::operator,
    output::{confirm, plain, progress, report},
    settings::Settings,
};

/// Of the databases that the chart bundles.
const PASSWORDS: [&str; 2] = ["postgres-password", "redis-password"];

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Make the secrets that are missing; none is ever replaced
    Init {
        /// Also make certificates for mutual TLS, in the subdirectory tls
        #[arg(long)]
        tls: bool,
        /// Inside a pod: keep them all in this Secret of its namespace instead
        #[arg(long, value_name = "NAME", conflicts_with = "tls")]
        kubernetes_secret: Option<String>,
    },
    /// Bring in a new secret without an outage; the earlier ones are still accepted
    Rotate {
        /// A file of secrets.dir, or `hops` for the keys of all hops
        name: String,
        /// How long a changed file takes to reach every process
        #[arg(long, default_value = "3s", value_parser = humantime::parse_duration)]
        wait: Duration,
    },
    /// Stop accepting all but the current secret
    Retire {
        /// A file of secrets.dir, or `hops` for the keys of all hops
        name: String,
    },
}

fn hop_names() -> impl Iterator<Item = String> {
    hops()
        .into_iter()
        .map(|(caller, callee)| caller.hop_secret(callee))
}

fn names() -> impl Iterator<Item = String> {
    let others = [
        actrix_ks::AT_REST_SECRET,
        actrix_identity::turn::SECRET,
        actrix_console::SECRET,
        actrix_identity::FIRST_REALM_SECRET,
    ];
    hop_names()
        .chain([Party::Ais, Party::Signaling, Party::Turn].map(cache_secret))
        .chain(others.map(String::from))
}

/// Makes the secrets that are missing, and says how many that was.
pub(crate) fn fill(directory: &SecretDir) -> Result<usize> {
    names().try_fold(0, |made, name| {
        Ok(made + usize::from(directory.generate(&name)?))
    })
}

/// `ca.crt`, and `<party>.crt` and `<party>.key` for each. The authority's key is thrown away, so nobody can add one.
fn certificates() -> Result<BTreeMap<String, String>> {
    let named = |name: &str, hosts| {
        let mut parameters = CertificateParams::new(hosts)?;
        parameters.distinguished_name.push(DnType::CommonName, name);
        anyhow::Ok(parameters)
    };
    let mut authority = named("Actrix Mesh hops", vec![])?;
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;
    let mut files = BTreeMap::from([("ca.crt".to_owned(), authority.pem())]);
    for party in Party::ALL {
        let (key, mut parameters) = (
            KeyPair::generate()?,
            named(party.name(), vec![party.tls_name()])?,
        );
        parameters.extended_key_usages = vec![
            ExtendedKeyUsagePurpose::ServerAuth,
            ExtendedKeyUsagePurpose::ClientAuth,
        ];
        files.insert(
            format!("{party}.crt"),
            parameters.signed_by(&key, &authority)?.pem(),
        );
        files.insert(format!("{party}.key"), key.serialize_pem());
    }
    Ok(files)
}

fn fill_certificates(directory: &SecretDir) -> Result<PathBuf> {
    let (tls, files) = (directory.path().join("tls"), certificates()?);
    if !tls.exists() {
        // They belong together, so they appear together.
        let draft = directory
            .path()
            .join(format!(".tls-{}", std::process::id()));
        for party in Party::ALL {
            for (file, made) in [
                ("ca.crt", "ca.crt".to_owned()),
                ("tls.crt", format!("{party}.crt")),
                ("tls.key", format!("{party}.key")),
            ] {
                write_private(
                    &draft.join(party.name()).join(file),
                    files[&made].as_bytes(),
                )?;
            }
        }
        std::fs::rename(draft, &tls)?;
    }
    Ok(tls)
}

pub(crate) async fn run(command: Command, global: &Global) -> Result<()> {
    match command {
        Command::Init {
            kubernetes_secret: Some(secret),
            ..
        } => {
            let random = names()
                .chain(PASSWORDS.map(String::from))
                .map(|name| (name, random_secret()))
                .collect();
            let made = kubernetes::fill_secret(&secret, random, certificates()?).await?;
            report(
                global.json,
                json!({ "made": made }),
                format_args!("Made {made} entries of the Secret {secret}."),
            );
        }
        Command::Init { tls, .. } => {
            let directory = global.sources()?.resolve()?.secrets()?;
            let made = fill(&directory)?;
            let tls_dir = tls
                .then(|| fill_certificates(&directory))
                .transpose()?
                .map(|dir| dir.display().to_string());
            let advice = tls_dir
                .as_ref()
                .map(|dir| format!(" For mutual TLS, set hops.tls_dir={dir}"));
            let sentence = format!(
                "Made {made} secrets in {}.{}",
                directory.path().display(),
                advice.unwrap_or_default()
            );
            report(
                global.json,
                json!({ "made": made, "tls_dir": tls_dir }),
                sentence,
            );
        }
        Command::Rotate { name, wait } => {
            let (settings, files) = (global.target(global.sources()?)?, files(&name)?);
            let directory = settings.secrets()?;
            // Everyone must accept the new secret before anyone uses it.
            edit(&directory, &files, |lines| lines.push(random_secret()))?;
            progress("waiting until the new secret is accepted everywhere");
            tokio::time::sleep(wait).await;
            edit(&directory, &files, |lines| lines.rotate_right(1))?;
            progress("waiting until it is in use everywhere");
            tokio::time::sleep(wait).await;
            progress("");
            audit(&settings, global, &name, false).await;
            let advice =
                format!("`actrix-mesh secrets retire {name}` stops accepting the earlier ones.");
            report(
                global.json,
                json!({ "rotated": name }),
                format_args!("The new secret is in use. {advice}"),
            );
        }
        Command::Retire { name } => {
            let (settings, files) = (global.target(global.sources()?)?, files(&name)?);
            confirm(
                &format!("Stop accepting the earlier secrets of {name}?"),
                global.yes,
            )?;
            if name == actrix_ks::AT_REST_SECRET {
                ensure_keys_moved(&settings, global)
                    .await
                    .context("retiring now could lose keys")?;
            }
            edit(&settings.secrets()?, &files, |lines| lines.truncate(1))?;
            audit(&settings, global, &name, true).await;
            report(
                global.json,
                json!({ "retired": name }),
                "Only the current secret is accepted now.",
            );
        }
    }
    Ok(())
}

/// A secret may have to be changed while the mesh is down, so this cannot be a condition.
async fn audit(settings: &Settings, global: &Global, name: &str, retired: bool) {
    let record = async {
        anyhow::Ok(
            operator(settings, global)?
                .record_secret_change(name, retired)
                .await?,
        )
    };
    if let Err(error) = record.await {
        eprintln!(
            "warning: the change is made, but is not in the audit log: {}",
            plain(&error.to_string())
        );
    }
}

fn files(name: &str) -> Result<Vec<String>> {
    ensure!(
        name != actrix_identity::FIRST_REALM_SECRET,
        "a realm's secret is changed with `actrix-mesh realm rotate-secret`"
    );
    let files: Vec<_> = if name == "hops" {
        hop_names().collect()
    } else {
        names().filter(|known| known == name).collect()
    };
    ensure!(
        !files.is_empty(),
        "there is no secret {name:?}; choose hops, or one of: {}",
        names().collect::<Vec<_>>().join(", ")
    );
    Ok(files)
}

fn edit(directory: &SecretDir, files: &[String], change: impl Fn(&mut Vec<String>)) -> Result<()> {
    for file in files {
        let mut lines = directory
            .watch(file)?
            .get()
            .accepted()
            .map(String::from)
            .collect();
        change(&mut lines);
        replace_private(
            &directory.path().join(file),
            (lines.join("\n") + "\n").as_bytes(),
        )?;
    }
    Ok(())
}

async fn ensure_keys_moved(settings: &Settings, global: &Global) -> Result<()> {
    // The figure is that of the last round of upkeep, which must have seen the file as it is now.
    tokio::time::sleep(Duration::from_secs(3)).await;
    for (address, metrics) in operator(settings, global)?.survey(Party::Ks).await {
        let left = Snapshot::parse(&metrics?.text).sum("keys_under_old_secret", &[]);
        ensure!(
            left == 0.0,
            "ks at {address} has not moved every key to the current secret, or cannot tell"
        );
    }
    Ok(())
}
