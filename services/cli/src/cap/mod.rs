//! `cap`: capability keys, tokens and anchors, as files.

mod anchors;
mod draw;

use std::{
    path::{Path as FilePath, PathBuf},
    time::Duration,
};

use actrix_capability::{Action, Did, Error, Grant, KeyKind, Path, PrivateKey, Token, admission};
use actrix_host::{Clock, read_text, replace_private, write_private};
use anyhow::{Context, Result, ensure};
use serde_json::json;

use crate::{Global, check::Public, output::say};

pub(crate) const EXAMPLES: &str = "Examples:
  actrix-mesh cap key root.key
  actrix-mesh cap grant --key root.key --to DID --capability /realm/7/register/acme --for 30d --out team.json
  actrix-mesh cap delegate team.json --key team.key --to DID --capability /realm/7/register/acme/echo --for 1h
  actrix-mesh cap verify device.json --root DID --capability /realm/7/register/acme/echo";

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
    /// Start a chain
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
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// Write it here, not to standard output
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        /// Also tell the mesh, which ends the identities that were admitted under it
        #[arg(long)]
        publish: bool,
        #[command(flatten)]
        public: Public,
    },
    /// Exit with 0 if the token grants the capability, else with 1 and the broken rule
    Verify {
        file: PathBuf,
        /// A DID to trust; may be repeated
        #[arg(long = "root", value_name = "DID", required_unless_present = "context")]
        roots: Vec<String>,
        /// Also use the anchors and revocations of this context
        #[arg(long, value_name = "FILE")]
        context: Option<PathBuf>,
        #[arg(long, value_name = "PATH")]
        capability: String,
    },
    /// Draw a chain, with what each link narrows
    Show { file: PathBuf },
    /// Trade a token for a ticket, which an unmodified SDK sends as its realm secret
    Ticket {
        token: PathBuf,
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// The type to register, such as acme:echo
        #[arg(long = "type", value_name = "TYPE")]
        actor_type: String,
        #[command(flatten)]
        public: Public,
    },
    /// Manage the anchors of a saved context
    #[command(subcommand)]
    Anchor(anchors::Command),
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Use {
    /// The subject may use it, and pass it on
    Delegate,
    /// The subject may only invoke with it
    Invoke,
    /// The subject may only broadcast with it
    Broadcast,
}

#[derive(clap::Args)]
pub(crate) struct Terms {
    /// Your key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Who receives it
    #[arg(long, value_name = "DID")]
    to: Did,
    /// What it grants; may be repeated [default: all that the parent does]
    #[arg(long = "capability", value_name = "PATH")]
    capabilities: Vec<Path>,
    /// A topic to broadcast on; may be repeated [default: the parent's]
    #[arg(long = "topic", value_name = "PATH")]
    topics: Vec<Path>,
    /// How long it lasts [default: as long as the parent, or 24h]
    #[arg(long = "for", value_name = "DURATION", value_parser = humantime::parse_duration)]
    life: Option<Duration>,
    #[arg(long, default_value = "delegate", ignore_case = true)]
    action: Use,
    /// The only actor that it may be used on [default: the parent's]
    #[arg(long, value_name = "DID")]
    audience: Option<Did>,
    /// How many tokens may be chained below it; with 1 the subject can use it but not pass it on
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    depth: u64,
    /// Write it here, not to standard output
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

fn now() -> u64 {
    Clock::system().unix_nanos()
}

fn read_key(file: &FilePath) -> Result<PrivateKey> {
    read_text(file)?
        .parse()
        .with_context(|| file.display().to_string())
}

fn read_tokens(file: &FilePath) -> Result<Vec<Token>> {
    let tokens = Token::list_from_json(read_text(file)?.as_bytes())
        .with_context(|| file.display().to_string())?;
    ensure!(
        !tokens.is_empty(),
        r#"{} holds no token; one reads {{"dms":{{...}}}}"#,
        file.display()
    );
    Ok(tokens)
}

fn read_token(file: &FilePath) -> Result<Token> {
    let [token] = read_tokens(file)?
        .try_into()
        .ok()
        .with_context(|| format!("{} holds several tokens; give one", file.display()))?;
    Ok(token)
}

fn emit(token: &Token, out: Option<&FilePath>) -> Result<()> {
    let Some(file) = out else {
        say!("{}", token.to_json());
        return Ok(());
    };
    // A slip of the shell's completion must not destroy a key.
    ensure!(
        !file.exists() || read_tokens(file).is_ok(),
        "{} exists and is not a token; choose another name",
        file.display()
    );
    Ok(replace_private(
        file,
        format!("{}\n", token.to_json()).as_bytes(),
    )?)
}

fn issue(terms: Terms, parent: Option<Token>) -> Result<()> {
    let action = match terms.action {
        Use::Delegate => Action::Delegate,
        Use::Invoke => Action::Invoke,
        Use::Broadcast => Action::Broadcast,
    };
    let after = |life: Duration| {
        u64::try_from(life.as_nanos())
            .unwrap_or(u64::MAX)
            .saturating_add(now())
    };
    let expires_at = terms
        .life
        .map(after)
        .or(parent.as_ref().map(Token::expires_at))
        .unwrap_or_else(|| after(Duration::from_secs(86_400)));
    let capabilities = parent
        .as_ref()
        .filter(|_| terms.capabilities.is_empty())
        .map_or(terms.capabilities.as_slice(), Token::capabilities);
    ensure!(
        !capabilities.is_empty(),
        "say what it grants with --capability"
    );
    let audience = terms.audience.or(parent
        .as_ref()
        .and_then(|parent| parent.audience().cloned()));
    let inherited = parent
        .as_ref()
        .filter(|_| terms.topics.is_empty() && action != Action::Invoke);
    let grant = Grant {
        audience,
        topics: inherited.map_or(terms.topics, |parent| parent.topics().into()),
        depth: terms.depth,
        ..Grant::new(action, &terms.to, capabilities, expires_at)
    };
    let token = Token::issue(&read_key(&terms.key)?, grant, parent.as_ref())?;
    token
        .verify(now(), |_| false)
        .context("the token would not verify")?;
    emit(&token, terms.out.as_deref())
}

fn verify(
    file: &FilePath,
    roots: &[String],
    saved: Option<&FilePath>,
    wanted: &str,
) -> Result<Token> {
    let (wanted, roots): (Path, Vec<Did>) = (
        wanted.parse()?,
        roots
            .iter()
            .map(|root| root.parse())
            .collect::<Result<_, _>>()
            .context("--root")?,
    );
    let mut context = match saved {
        Some(saved) => anchors::load(saved)?,
        None => actrix_capability::Context::new(roots.first().context("pass --root")?.clone()),
    };
    roots
        .into_iter()
        .try_for_each(|root| context.add_root(root))?;
    let grants = |token: Token| {
        context
            .verify(&token, now())
            .and_then(|()| context.trust(&token, now()))?;
        let implied = token.action() != Action::Revoke
            && token
                .capabilities()
                .iter()
                .any(|held| held.implies(&wanted));
        if implied {
            Ok(token)
        } else {
            Err(Error::NotGranted(format!(
                "no capability of the token implies {wanted}"
            )))
        }
    };
    Ok(read_tokens(file)?
        .into_iter()
        .map(grants)
        .reduce(Result::or)
        .context("there is no token")??)
}

pub(crate) async fn run(command: Command, global: &Global) -> Result<()> {
    let print = |name: &str, value: &str| {
        say!(
            "{}",
            if global.json {
                json!({ name: value }).to_string()
            } else {
                value.to_owned()
            }
        )
    };
    match command {
        Command::Key { file, secp256k1 } => {
            let key = PrivateKey::generate(if secp256k1 {
                KeyKind::Secp256k1
            } else {
                KeyKind::Ed25519
            });
            ensure!(
                write_private(&file, format!("{}\n", *key.export()).as_bytes())?,
                "{} exists; a key is never overwritten",
                file.display()
            );
            print("did", key.did().as_str());
        }
        Command::Did { file } => print("did", read_key(&file)?.did().as_str()),
        Command::Grant(terms) => issue(terms, None)?,
        Command::Delegate { parent, terms } => issue(terms, Some(read_token(&parent)?))?,
        Command::Revoke {
            token,
            key,
            out,
            publish,
            public,
        } => {
            let token = read_token(&token)?;
            let revocation = token.revocation(&read_key(&key)?)?;
            emit(&revocation, out.as_deref())?;
            if publish {
                crate::output::confirm(
                    "Publish the revocation? This cannot be undone.",
                    global.yes,
                )?;
                eprintln!(
                    "Published. Identities ended: {}.",
                    public
                        .reach(global)?
                        .1
                        .publish_revocation(&revocation, Some(&token))
                        .await?
                );
            }
        }
        Command::Verify {
            file,
            roots,
            context,
            capability,
        } => {
            let token = verify(&file, &roots, context.as_deref(), &capability)?;
            print(
                "verdict",
                &format!(
                    "granted to {} until {}",
                    token.subject(),
                    draw::expiry(&token)
                ),
            );
        }
        Command::Show { file } if global.json => {
            say!("{}", Token::list_to_json(&read_tokens(&file)?)?)
        }
        Command::Show { file } => read_tokens(&file)?
            .iter()
            .for_each(|token| say!("{}", draw::chain(token, now()))),
        Command::Ticket {
            token,
            key,
            actor_type,
            public,
        } => {
            let mut parts = actor_type.split([':', '+']);
            let (manufacturer, name) = parts
                .next()
                .zip(parts.next())
                .context("--type reads manufacturer:name")?;
            let proof = admission::prove(
                &read_key(&key)?,
                &read_token(&token)?,
                &admission::path(public.realm, manufacturer, name)?,
                now(),
            )?;
            print("ticket", &public.reach(global)?.1.ticket(&proof).await?);
        }
        Command::Anchor(command) => anchors::run(command, global.json)?,
    }
    Ok(())
}
