//! `secrets rotate` and `secrets retire`: changing a secret while the mesh runs.
//!
//! A secret's file holds one secret on each line. The first is the one in use, and all of them
//! are accepted. Every process reads a file again when it changes.

use std::time::Duration;

use actrix_host::{SecretDir, random_secret, replace_private};
use actrix_operator::{Samples, SecretChange};
use actrix_rpc::Party;
use anyhow::{Context, Result, ensure};
use tokio::time::sleep;

use super::names::files_to_change;
use crate::{
    global::Global,
    member::command_line_operator,
    output::{Outcome, clear_progress, printable, progress},
    settings::Settings,
};

/// How long to wait for every replica of ks (the key server) to read the secret's file again, and
/// to recount the stored keys that an earlier secret still encrypts.
const KS_RECOUNT_WAIT: Duration = Duration::from_secs(3);

/// Brings in a new secret in two steps, and gives each step `wait` to reach every process.
pub(super) async fn rotate(name: &str, wait: Duration, global: &Global) -> Result<()> {
    let settings = global.target_settings()?;
    let files = files_to_change(name)?;
    let directory = settings.secrets()?;

    // Everyone must accept the new secret before anyone uses it, so it starts as the last line.
    edit_files(&directory, &files, |lines| lines.push(random_secret()))?;
    progress("waiting until the new secret is accepted everywhere");
    sleep(wait).await;

    // This moves the new secret from the last line to the first, which puts it in use.
    edit_files(&directory, &files, |lines| lines.rotate_right(1))?;
    progress("waiting until it is in use everywhere");
    sleep(wait).await;
    clear_progress();

    audit(&settings, global, name, SecretChange::Rotated).await;
    let sentence = format!(
        "The new secret is in use. `actrix-mesh secrets retire {name}` stops accepting the \
         earlier ones."
    );
    global.format().report(&Outcome::Rotated(name), &sentence)
}

/// Removes every secret but the one in use.
pub(super) async fn retire(name: &str, global: &Global) -> Result<()> {
    let settings = global.target_settings()?;
    let files = files_to_change(name)?;
    global.confirm(&format!("Stop accepting the earlier secrets of {name}?"))?;

    if name == actrix_ks::AT_REST_SECRET {
        ensure_keys_are_under_current_secret(&settings, global)
            .await
            .context("retiring now could lose keys")?;
    }
    edit_files(&settings.secrets()?, &files, |lines| lines.truncate(1))?;

    audit(&settings, global, name, SecretChange::Retired).await;
    let sentence = "Only the current secret is accepted now.";
    global.format().report(&Outcome::Retired(name), sentence)
}

/// Applies `change` to the lines of each of `files`.
fn edit_files(
    directory: &SecretDir,
    files: &[String],
    change: impl Fn(&mut Vec<String>),
) -> Result<()> {
    for file in files {
        let secrets = directory.watch(file)?.get();
        let mut lines = secrets.accepted().map(String::from).collect();
        change(&mut lines);

        let contents = lines.join("\n") + "\n";
        replace_private(&directory.path().join(file), contents.as_bytes())?;
    }
    Ok(())
}

/// Fails unless every ks replica says that no stored key is encrypted with an earlier secret.
async fn ensure_keys_are_under_current_secret(settings: &Settings, global: &Global) -> Result<()> {
    sleep(KS_RECOUNT_WAIT).await;

    let operator = command_line_operator(settings, &global.operator_name())?;
    for replica in operator.survey(Party::Ks).await {
        let samples = replica.metrics?.samples;
        let keys_left = Samples::new(&samples).named("keys_under_old_secret").sum();
        // A replica of an earlier release sends no samples, which must not be taken for zero keys.
        ensure!(
            !samples.is_empty() && keys_left == 0.0,
            "ks at {} has not moved every key to the current secret, or cannot tell",
            replica.address
        );
    }
    Ok(())
}

/// Records the change in the audit log. A failure is only a warning, because a secret may have to
/// be changed while the mesh is down.
async fn audit(settings: &Settings, global: &Global, name: &str, change: SecretChange) {
    let record = async {
        let operator = command_line_operator(settings, &global.operator_name())?;
        operator.record_secret_change(name, change).await?;
        anyhow::Ok(())
    };
    if let Err(error) = record.await {
        let cause = printable(&error.to_string());
        eprintln!("warning: the change is made, but is not in the audit log: {cause}");
    }
}
