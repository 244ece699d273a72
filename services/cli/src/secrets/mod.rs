//! `secrets`: making and changing the files of `secrets.dir`, such as the keys of the hops and the
//! secret that ks encrypts its keys with.

mod certificates;
mod init;
mod kubernetes;
mod names;
mod rotation;

use std::time::Duration;

use anyhow::Result;

pub(crate) use self::{init::make_missing, kubernetes::accept_in_kubernetes};
use crate::global::Global;

/// The subcommands of `secrets`.
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Make the secrets that are missing; none is ever replaced
    Init {
        /// Also make certificates for mutual TLS, in the subdirectory tls
        #[arg(long)]
        tls: bool,
        /// Inside a pod: keep them all in this Secret of its namespace, and not in secrets.dir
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

pub(crate) async fn run(command: Command, global: &Global) -> Result<()> {
    match command {
        Command::Init {
            kubernetes_secret: Some(secret_name),
            ..
        } => init::in_kubernetes(&secret_name, global).await,
        Command::Init { tls, .. } => init::in_directory(tls, global),
        Command::Rotate { name, wait } => rotation::rotate(&name, wait, global).await,
        Command::Retire { name } => rotation::retire(&name, global).await,
    }
}
