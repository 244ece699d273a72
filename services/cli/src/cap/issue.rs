//! `cap grant` and `cap delegate`: issuing a token.

use std::{path::PathBuf, time::Duration};

use actrix_capability::{Action, Did, Grant, Path, Token};
use anyhow::{Context, Result, ensure};

use super::{
    files::{read_key, write_token},
    time::{from_now_in_nanos, now_in_nanos},
};

/// How long the first token of a chain lasts, unless `--for` says otherwise.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(24 * 3600);

/// The values of `--action`: what a token lets its subject do.
#[derive(Clone, Copy, clap::ValueEnum)]
enum GrantedAction {
    /// The subject may use it, and pass it on
    Delegate,
    /// The subject may only invoke with it
    Invoke,
    /// The subject may only broadcast with it
    Broadcast,
}

impl From<GrantedAction> for Action {
    fn from(action: GrantedAction) -> Self {
        match action {
            GrantedAction::Delegate => Self::Delegate,
            GrantedAction::Invoke => Self::Invoke,
            GrantedAction::Broadcast => Self::Broadcast,
        }
    }
}

/// The flags that describe a new token.
#[derive(clap::Args)]
pub(crate) struct Terms {
    /// Your key, which signs the token
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Who receives the token
    #[arg(long, value_name = "DID")]
    to: Did,
    /// What the token grants; may be repeated [default: all that the parent does]
    #[arg(long = "capability", value_name = "PATH")]
    capabilities: Vec<Path>,
    /// A topic to broadcast on; may be repeated [default: the parent's]
    #[arg(long = "topic", value_name = "PATH")]
    topics: Vec<Path>,
    /// How long the token lasts [default: as long as the parent, or 24h]
    #[arg(long = "for", value_name = "DURATION", value_parser = humantime::parse_duration)]
    lifetime: Option<Duration>,
    /// What the subject may do with the token
    #[arg(long, default_value = "delegate", ignore_case = true)]
    action: GrantedAction,
    /// The only actor that the token may be used on [default: the parent's]
    #[arg(long, value_name = "DID")]
    audience: Option<Did>,
    /// How many tokens may be chained below it; with 1 the subject can use it but not pass it on
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    depth: u64,
    /// Write the token here, not to standard output
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

/// Issues a token below `parent`, or without one as the first of a chain, and writes it out.
pub(super) fn run(terms: &Terms, parent: Option<&Token>) -> Result<()> {
    let grant = terms.to_grant(parent)?;
    let key = read_key(&terms.key)?;
    let token = Token::issue(&key, grant, parent)?;

    let is_revoked = |_: &Token| false;
    token
        .verify(now_in_nanos(), is_revoked)
        .context("the token would not verify")?;
    write_token(&token, terms.out.as_deref())
}

impl Terms {
    /// What the new token says. Whatever the flags leave out is taken from `parent`.
    fn to_grant(&self, parent: Option<&Token>) -> Result<Grant> {
        let action = Action::from(self.action);
        let expires_at = match (self.lifetime, parent) {
            (Some(lifetime), _) => from_now_in_nanos(lifetime),
            (None, Some(parent)) => parent.expires_at(),
            (None, None) => from_now_in_nanos(DEFAULT_LIFETIME),
        };

        let mut grant = Grant::new(action, &self.to, &self.capabilities, expires_at);
        grant.audience = self.audience.clone();
        grant.topics = self.topics.clone();
        grant.depth = self.depth;
        if let Some(parent) = parent {
            inherit(&mut grant, parent);
        }

        ensure!(
            !grant.capabilities.is_empty(),
            "say what it grants with --capability"
        );
        Ok(grant)
    }
}

/// Fills in what `grant` leaves open with the terms of `parent`.
fn inherit(grant: &mut Grant, parent: &Token) {
    if grant.capabilities.is_empty() {
        grant.capabilities = parent.capabilities().to_vec();
    }
    if grant.audience.is_none() {
        grant.audience = parent.audience().cloned();
    }
    // Topics are for broadcasts, which a token that only invokes cannot make.
    if grant.topics.is_empty() && grant.action != Action::Invoke {
        grant.topics = parent.topics().to_vec();
    }
}
