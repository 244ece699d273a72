//! `cap anchor`: editing a saved context, the file that says whom one key trusts.
//!
//! A context has three kinds of trust anchor. A root is a DID that it trusts with everything. A
//! require anchor is a token whose subject it trusts as far as that token goes. A provide anchor
//! is a token that it holds, and chains its own tokens on.

use std::path::{Path, PathBuf};

use actrix_capability::{Context, Did, Error, Token};
use actrix_host::{replace_private, write_private};
use actrix_time::UnixTime;
use anyhow::{Context as _, Result, ensure};
use serde::Serialize;

use super::{
    files::{read_context, read_key, read_token},
    time::{expiry, now_in_nanos},
};
use crate::output::Format;

/// The subcommands of `cap anchor`.
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Start a context, which trusts only its own key
    Init {
        context: PathBuf,
        /// The key that the context belongs to
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
    },
    /// Add anchors
    Add {
        context: PathBuf,
        #[command(flatten)]
        additions: Additions,
    },
    /// Remove anchors
    Remove {
        context: PathBuf,
        #[command(flatten)]
        removals: Removals,
    },
    /// List the anchors
    List { context: PathBuf },
}

/// The flags of `cap anchor add`.
#[derive(clap::Args)]
pub(crate) struct Additions {
    /// Trust this DID with everything
    #[arg(long, value_name = "DID")]
    root: Vec<Did>,
    /// Trust this token's subject as far as the token goes
    #[arg(long, value_name = "FILE")]
    require: Vec<PathBuf>,
    /// Chain outgoing tokens on this delegation
    #[arg(long, value_name = "FILE")]
    provide: Vec<PathBuf>,
    /// Refuse every chain that holds the token which this revokes
    #[arg(long, value_name = "FILE")]
    revocation: Vec<PathBuf>,
}

/// The flags of `cap anchor remove`.
#[derive(clap::Args)]
pub(crate) struct Removals {
    /// Stop trusting this DID as a root
    #[arg(long, value_name = "DID")]
    root: Vec<Did>,
    /// Remove this token, which was added with --require or --provide
    #[arg(long, value_name = "FILE")]
    token: Vec<PathBuf>,
}

/// Runs the subcommand. Each but `init` ends by listing the context's anchors.
pub(super) fn run(command: Command, format: Format) -> Result<()> {
    let context = match command {
        Command::Init { context, key } => return init(&context, &key),
        Command::List { context } => read_context(&context)?,
        Command::Add { context, additions } => edit(&context, |context| add(context, additions))?,
        Command::Remove { context, removals } => {
            edit(&context, |context| remove(context, removals))?
        }
    };
    format.show(&list(&context))
}

fn init(file: &Path, key_file: &Path) -> Result<()> {
    let key = read_key(key_file)?;
    let context = Context::new(key.did().clone());

    let was_written = write_private(file, context.to_json().as_bytes())?;
    ensure!(was_written, "{} exists already", file.display());
    Ok(())
}

/// Applies `change` to the context in `file`, and saves the result if the whole change succeeds.
fn edit(file: &Path, change: impl FnOnce(&mut Context) -> Result<()>) -> Result<Context> {
    let mut context = read_context(file)?;
    change(&mut context)?;
    replace_private(file, context.to_json().as_bytes())?;
    Ok(context)
}

fn add(context: &mut Context, additions: Additions) -> Result<()> {
    for root in additions.root {
        context.add_root(root)?;
    }

    let now = now_in_nanos();
    add_tokens(&additions.require, |token| context.add_require(token, now))?;
    add_tokens(&additions.provide, |token| context.add_provide(token, now))?;
    add_tokens(&additions.revocation, |token| {
        context.add_revocation(token, now)
    })
}

/// Passes the token in each of `files` to `add`. An error names the file.
fn add_tokens(files: &[PathBuf], mut add: impl FnMut(Token) -> Result<(), Error>) -> Result<()> {
    for file in files {
        let token = read_token(file)?;
        add(token).with_context(|| file.display().to_string())?;
    }
    Ok(())
}

fn remove(context: &mut Context, removals: Removals) -> Result<()> {
    for root in removals.root {
        let was_root = context.remove_root(&root);
        ensure!(was_root, "{root} is not a root of this context");
    }
    for file in removals.token {
        let was_anchor = context.remove(&read_token(&file)?);
        let name = file.display();
        ensure!(was_anchor, "{name} is not an anchor of this context");
    }
    Ok(())
}

/// One anchor or revocation, as it is listed.
#[derive(Serialize)]
struct Row<'a> {
    kind: Kind,
    /// The other party: whom the context trusts, or who granted it a provide anchor.
    did: &'a Did,
    capabilities: Vec<&'a str>,
    /// This is `None` for a root, which does not expire.
    expires_at: Option<UnixTime>,
}

/// Which of a context's lists a row comes from.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Root,
    Require,
    Provide,
    Revoked,
}

impl<'a> Row<'a> {
    fn of_root(did: &'a Did) -> Self {
        Self {
            kind: Kind::Root,
            did,
            capabilities: vec!["/"],
            expires_at: None,
        }
    }

    fn of_token(kind: Kind, token: &'a Token) -> Self {
        let did = match kind {
            Kind::Provide => token.issuer(),
            Kind::Root | Kind::Require | Kind::Revoked => token.subject(),
        };
        let capabilities = token.capabilities().iter().map(|path| path.as_str());
        Self {
            kind,
            did,
            capabilities: capabilities.collect(),
            expires_at: Some(expiry(token)),
        }
    }
}

fn list(context: &Context) -> Vec<Row<'_>> {
    let mut rows: Vec<_> = context.roots().map(Row::of_root).collect();
    for token in context.required() {
        rows.push(Row::of_token(Kind::Require, token));
    }
    for token in context.provided() {
        rows.push(Row::of_token(Kind::Provide, token));
    }
    for token in context.revocations() {
        rows.push(Row::of_token(Kind::Revoked, token));
    }
    rows
}
