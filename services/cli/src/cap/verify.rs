//! `cap verify`: whether a token grants a capability, for somebody who trusts certain roots.

use std::path::PathBuf;

use actrix_capability::{Action, Context, Did, Error, Path, Token};
use anyhow::{Context as _, Result, anyhow};

use super::{
    files::{read_context, read_tokens},
    time::{expiry, now_in_nanos},
};
use crate::output::{Format, Outcome, rfc3339};

/// The arguments of `cap verify`. DIDs and paths are taken as text, so that a malformed one exits
/// with 1 like any other failure to verify.
#[derive(clap::Args)]
pub(crate) struct Arguments {
    file: PathBuf,
    /// A DID to trust; may be repeated
    #[arg(long = "root", value_name = "DID", required_unless_present = "context")]
    roots: Vec<String>,
    /// Also use the anchors and revocations of this context
    #[arg(long, value_name = "FILE")]
    context: Option<PathBuf>,
    /// The capability that the token must grant
    #[arg(long, value_name = "PATH")]
    capability: String,
}

/// Succeeds if any token in the file grants the capability, and else fails as the last one does.
pub(super) fn run(arguments: &Arguments, format: Format) -> Result<()> {
    let wanted: Path = arguments.capability.parse()?;
    let context = trust_context(arguments)?;

    let mut last_problem = anyhow!("there is no token");
    for token in read_tokens(&arguments.file)? {
        match ensure_grants(&context, &token, &wanted) {
            Ok(()) => {
                let until = rfc3339(expiry(&token));
                let verdict = format!("granted to {} until {until}", token.subject());
                return format.report(&Outcome::Verdict(&verdict), &verdict);
            }
            Err(problem) => last_problem = problem.into(),
        }
    }
    Err(last_problem)
}

/// The context that trusts every `--root`, and whatever the saved `--context` does.
fn trust_context(arguments: &Arguments) -> Result<Context> {
    let mut roots = Vec::new();
    for root in &arguments.roots {
        roots.push(root.parse::<Did>().context("--root")?);
    }

    let mut context = match &arguments.context {
        Some(file) => read_context(file)?,
        // A context always trusts its own DID, so a root has to stand in for that.
        None => Context::new(roots.first().context("pass --root")?.clone()),
    };
    for root in roots {
        context.add_root(root)?;
    }
    Ok(context)
}

/// Fails unless the chain of `token` is sound, is trusted by `context`, and grants `wanted`.
fn ensure_grants(context: &Context, token: &Token, wanted: &Path) -> Result<(), Error> {
    context.verify(token, now_in_nanos())?;
    context.trust(token, now_in_nanos())?;

    let is_implied = token.capabilities().iter().any(|held| held.implies(wanted));
    if token.action() == Action::Revoke || !is_implied {
        let problem = format!("no capability of the token implies {wanted}");
        return Err(Error::NotGranted(problem));
    }
    Ok(())
}
