//! The store and the secrets that an import writes to.

use std::path::Path;

use actrix_ais::record_imported_secret;
use actrix_host::{SecretDir, SecretList, random_secret, replace_private};
use actrix_identity::{RealmId, turn};
use actrix_import::{Outcome, Report, Snapshot};
use actrix_ks::AT_REST_SECRET;
use actrix_store::{Db, Location, Schema};
use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::{global::Global, secrets, settings::Settings, storage::StoreLocks};

/// The user under whose name actrix's admin password logs in to the console.
const ADMIN_USER: &str = "actrix";

/// The settings that name the destination. By default that is the one of a plain `dev`.
pub(super) fn settings(global: &Global) -> Result<Settings> {
    let mut sources = global.sources()?;
    sources.default_to_data_dir(global.data_dir().path());
    Ok(sources.resolve()?)
}

/// An open transaction in each of the two stores. Dropping this undoes both.
pub(super) struct Destination {
    ks: Db,
    ais: Db,
    secrets: SecretDir,
    _locks: Option<StoreLocks>,
    /// In a dry run, this holds the stand-in for a store that does not exist yet.
    _scratch: Option<TempDir>,
}

/// A secret of actrix's that the mesh must accept, and does not yet.
pub(super) struct NewSecret {
    /// The name of the file in `secrets.dir`.
    file: &'static str,
    line: String,
}

impl Destination {
    /// Opens the stores for an import. Any of the mesh's own secrets that are missing are made.
    pub(super) async fn open(settings: &Settings) -> Result<Self> {
        let secrets = settings.secrets()?;
        if !secrets.path().join(AT_REST_SECRET).exists() {
            secrets::make_missing(&secrets)?;
        }

        let locks = StoreLocks::shared(settings)?;
        Ok(Self {
            ks: actrix_ks::SCHEMA.begin_bulk(&settings.ks_store()?).await?,
            ais: actrix_ais::SCHEMA
                .begin_bulk(&settings.ais_store()?)
                .await?,
            secrets,
            _locks: Some(locks),
            _scratch: None,
        })
    }

    /// Opens the stores for a dry run, without creating a file.
    pub(super) async fn rehearse(settings: &Settings) -> Result<Self> {
        let scratch = TempDir::new()?;
        let ks = begin_or_stand_in(&actrix_ks::SCHEMA, settings.ks_store()?, scratch.path());
        let ais = begin_or_stand_in(&actrix_ais::SCHEMA, settings.ais_store()?, scratch.path());
        Ok(Self {
            ks: ks.await?,
            ais: ais.await?,
            secrets: settings.secrets()?,
            _locks: None,
            _scratch: Some(scratch),
        })
    }

    /// Writes the snapshot in the two transactions.
    pub(super) async fn store(
        &mut self,
        snapshot: &Snapshot,
        operator: &str,
        report: &mut Report,
        progress: &dyn Fn(&str),
    ) -> Result<()> {
        let at_rest = self.read_secret(AT_REST_SECRET)?;
        let keys = &snapshot.signing_keys;
        actrix_ks::import_actrix(&mut self.ks, keys, &at_rest, snapshot.taken_at, report).await?;
        actrix_ais::import_actrix(&mut self.ais, snapshot, operator, report, progress).await?;

        if snapshot.realms.contains_key(&RealmId(1)) {
            let reason = "it keeps actrix's secret; put that in the secret file realm-1, or \
                          `dev` prints, and `check` tries, one that does not admit";
            report.note("realm 1", reason);
        }
        Ok(())
    }

    /// The secrets of the snapshot that the mesh does not accept yet. One that an earlier import
    /// added is not among them, because an operator may have retired it since.
    pub(super) async fn new_secrets(
        &mut self,
        snapshot: &Snapshot,
        report: &mut Report,
    ) -> Result<Vec<NewSecret>> {
        let mut wanted = Vec::new();
        match &snapshot.turn_secret {
            Some(secret) => wanted.push(NewSecret {
                file: turn::SECRET,
                line: secret.clone(),
            }),
            None => report.leave("the TURN secret", "turn.turn_secret is not set"),
        }
        if let Some(password) = &snapshot.admin_password {
            wanted.push(NewSecret {
                file: actrix_console::SECRET,
                line: format!("{ADMIN_USER}:{password}"),
            });
        }

        let mut missing = Vec::new();
        for secret in wanted {
            let NewSecret { file, line } = &secret;
            let what = format!("actrix's secret for the file {file}");
            if line.trim() != line || line.contains(['\r', '\n']) {
                report.leave(what, "it has a line break, or a space at one end");
                continue;
            }

            let now = snapshot.taken_at;
            let outcome = record_imported_secret(&mut self.ais, file, line, now).await?;
            report.secrets.count(outcome);
            if outcome == Outcome::Changed {
                let reason = "it has changed, and the earlier one is accepted until its line is \
                              removed from that file";
                report.note(what, reason);
            }

            let is_accepted = self
                .read_secret(file)?
                .accepted()
                .any(|known| known == line);
            if outcome != Outcome::Unchanged && !is_accepted {
                missing.push(secret);
            }
        }
        Ok(missing)
    }

    /// Adds the secrets, to the Kubernetes Secret if one is named, and commits both transactions.
    ///
    /// ais comes last. Until it has committed, no actor of actrix's is known, so what came before
    /// lets nobody connect, and running the import again completes it.
    pub(super) async fn commit(
        self,
        new_secrets: Vec<NewSecret>,
        kubernetes_secret: Option<&str>,
    ) -> Result<()> {
        for secret in &new_secrets {
            let added = match kubernetes_secret {
                Some(name) => secrets::accept_in_kubernetes(name, secret.file, &secret.line).await,
                None => self.accept_in_directory(secret),
            };
            added.context("nothing was imported")?;
        }

        let unfinished = "the import did not finish; run it again";
        self.ks.commit().await.context(unfinished)?;
        self.ais.commit().await.context(unfinished)
    }

    /// Appends a secret to its file. It is then accepted, and nothing new is made with it.
    fn accept_in_directory(&self, secret: &NewSecret) -> Result<()> {
        let path = self.secrets.path().join(secret.file);
        ensure!(
            !path.is_symlink(),
            "{} is managed elsewhere; add actrix's secret to it as a further line, or pass \
             --kubernetes",
            path.display()
        );

        let accepted = self.read_secret(secret.file)?;
        let mut lines: Vec<&str> = accepted.accepted().collect();
        lines.push(&secret.line);
        replace_private(&path, format!("{}\n", lines.join("\n")).as_bytes())?;
        Ok(())
    }

    /// The secrets in a file. For a file that has not been made yet, a random secret stands in.
    fn read_secret(&self, name: &str) -> Result<SecretList> {
        let path = self.secrets.path().join(name);
        let text = if path.exists() {
            actrix_host::read_text(&path)?
        } else {
            random_secret()
        };
        SecretList::parse(&text).with_context(|| format!("{} is empty", path.display()))
    }
}

/// Starts a transaction in a store, or in one under `scratch` if its file does not exist.
async fn begin_or_stand_in(
    schema: &'static Schema,
    mut location: Location,
    scratch: &Path,
) -> Result<Db> {
    if let Some(directory) = location.directory()
        && !directory.join(format!("{}.db", schema.service)).exists()
    {
        location = Location::embedded(scratch);
    }
    Ok(schema.begin_bulk(&location).await?)
}
