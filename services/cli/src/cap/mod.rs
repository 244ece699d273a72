//! `cap`: capability keys, tokens and trust anchors, kept as files.
//!
//! A key is known by its DID. A token grants capabilities to a DID, and its subject may pass them
//! on in a further token; such tokens form a chain. `docs/capabilities.md` has the rules.

mod anchors;
mod draw;
mod files;
mod issue;
mod mesh;
mod time;
mod verify;

use std::path::{Path, PathBuf};

use actrix_capability::{KeyKind, PrivateKey, Token};
use anyhow::Result;

use self::issue::Terms;
use crate::{
    global::Global,
    output::{Format, Outcome, say},
    public::PublicOptions,
};

/// The subcommands of `cap`.
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Make a key in a file that only you can read, and print its DID
    Key {
        file: PathBuf,
        /// Make a secp256k1 key, not an Ed25519 one
        #[arg(long)]
        secp256k1: bool,
    },
    /// Print the DID of a key
    Did { file: PathBuf },
    /// Issue the first token of a new chain
    Grant(Terms),
    /// Pass on all or part of a token
    Delegate {
        /// The token that you hold
        parent: PathBuf,
        #[command(flatten)]
        terms: Terms,
    },
    /// Make the revocation of a token that you issued
    Revoke {
        token: PathBuf,
        /// The key that issued the token
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// Write the revocation here, not to standard output
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        /// Also tell the mesh, which ends the identities that were admitted under the token
        #[arg(long)]
        publish: bool,
        #[command(flatten)]
        public: PublicOptions,
    },
    /// Exit with 0 if the token grants the capability, else with 1 and the broken rule
    Verify(verify::Arguments),
    /// Draw a chain, with what each of its tokens narrows
    Show { file: PathBuf },
    /// Trade a token for a ticket, which an unmodified SDK sends as its realm secret
    Ticket(mesh::TicketArguments),
    /// Manage the trust anchors of a saved context
    #[command(subcommand)]
    Anchor(anchors::Command),
}

pub(crate) async fn run(command: Command, global: &Global) -> Result<()> {
    let format = global.format();
    match command {
        Command::Key { file, secp256k1 } => {
            let kind = if secp256k1 {
                KeyKind::Secp256k1
            } else {
                KeyKind::Ed25519
            };
            let key = PrivateKey::generate(kind);
            files::write_new_key(&file, &key)?;
            print_did(&key, format)?;
        }
        Command::Did { file } => print_did(&files::read_key(&file)?, format)?,
        Command::Grant(terms) => issue::run(&terms, None)?,
        Command::Delegate { parent, terms } => {
            let parent = files::read_token(&parent)?;
            issue::run(&terms, Some(&parent))?;
        }
        Command::Revoke {
            token,
            key,
            out,
            publish,
            public,
        } => {
            let token = files::read_token(&token)?;
            let revocation = token.revocation(&files::read_key(&key)?)?;
            files::write_token(&revocation, out.as_deref())?;
            if publish {
                mesh::publish_revocation(&revocation, &token, &public, global).await?;
            }
        }
        Command::Verify(arguments) => verify::run(&arguments, format)?,
        Command::Show { file } => show(&file, format)?,
        Command::Ticket(arguments) => mesh::print_ticket(&arguments, global).await?,
        Command::Anchor(command) => anchors::run(command, format)?,
    }
    Ok(())
}

fn print_did(key: &PrivateKey, format: Format) -> Result<()> {
    let did = key.did().as_str();
    format.report(&Outcome::Did(did), did)
}

/// Prints the tokens in `file`: as they are for a script, or drawn as chains for a person.
fn show(file: &Path, format: Format) -> Result<()> {
    let tokens = files::read_tokens(file)?;
    match format {
        Format::Json => say!("{}", Token::list_to_json(&tokens)?),
        Format::Text => {
            for token in &tokens {
                say!("{}", draw::chain(token, time::now_in_nanos()));
            }
        }
    }
    Ok(())
}
