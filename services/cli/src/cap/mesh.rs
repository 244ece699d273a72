//! The two `cap` commands that call a mesh: `ticket`, and `revoke --publish`.

use std::path::PathBuf;

use actrix_capability::{Token, admission};
use anyhow::{Context, Result};

use super::{
    files::{read_key, read_token},
    time::now_in_nanos,
};
use crate::{global::Global, output::Outcome, public::PublicOptions};

/// The arguments of `cap ticket`.
#[derive(clap::Args)]
pub(crate) struct TicketArguments {
    token: PathBuf,
    /// The key of the token's subject
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The type to register, such as acme:echo
    #[arg(long = "type", value_name = "TYPE")]
    actor_type: String,
    #[command(flatten)]
    public: PublicOptions,
}

/// Proves to the mesh that the key holds the token, and prints the ticket that the mesh gives.
pub(super) async fn print_ticket(arguments: &TicketArguments, global: &Global) -> Result<()> {
    // The two SDK generations separate a type's parts differently. A version is ignored.
    let mut parts = arguments.actor_type.split([':', '+']);
    let manufacturer = parts.next().unwrap_or_default();
    let name = parts.next().context("--type reads manufacturer:name")?;

    let key = read_key(&arguments.key)?;
    let token = read_token(&arguments.token)?;
    let capability = admission::path(arguments.public.realm, manufacturer, name)?;
    let proof = admission::prove(&key, &token, &capability, now_in_nanos())?;

    let mesh = arguments.public.target(global)?.mesh;
    let ticket = mesh.ticket(&proof).await?;
    global.format().report(&Outcome::Ticket(&ticket), &ticket)
}

/// Tells the mesh that `revocation` ends the token `revoked`, once the person has agreed.
pub(super) async fn publish_revocation(
    revocation: &Token,
    revoked: &Token,
    public: &PublicOptions,
    global: &Global,
) -> Result<()> {
    global.confirm("Publish the revocation? This cannot be undone.")?;

    let mesh = public.target(global)?.mesh;
    let ended = mesh.publish_revocation(revocation, Some(revoked)).await?;
    // Standard output may already hold the revocation itself.
    eprintln!("Published. Identities ended: {ended}.");
    Ok(())
}
