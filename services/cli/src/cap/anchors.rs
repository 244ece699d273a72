use std::path::{Path, PathBuf};

use actrix_capability::{Context, Did, SECOND, Token};
use actrix_host::{read_text, replace_private, write_private};
use anyhow::{Context as _, Result, ensure};
use serde_json::{Value, json};

use super::{now, read_key, read_token};
use crate::output::show;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Start a context, which trusts only its own key
    Init {
        context: PathBuf,
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
    },
    /// Add anchors
    Add {
        context: PathBuf,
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
    },
    /// Remove anchors
    Remove {
        context: PathBuf,
        #[arg(long, value_name = "DID")]
        root: Vec<Did>,
        /// A require or provide anchor
        #[arg(long, value_name = "FILE")]
        token: Vec<PathBuf>,
    },
    /// List the anchors
    List { context: PathBuf },
}

pub(super) fn load(file: &Path) -> Result<Context> {
    Context::from_json(&read_text(file)?, now()).with_context(|| file.display().to_string())
}

fn list(context: &Context) -> Value {
    let root = |did: &Did| json!({ "kind": "root", "did": did, "capabilities": ["/"], "expires_at": null });
    let line = |kind, token: &Token| {
        let did = if kind == "provide" {
            token.issuer()
        } else {
            token.subject()
        };
        json!({ "kind": kind, "did": did, "capabilities": token.capabilities(), "expires_at": token.expires_at() / SECOND })
    };
    let tokens = context
        .required()
        .iter()
        .map(|token| line("require", token))
        .chain(
            context
                .provided()
                .iter()
                .map(|token| line("provide", token)),
        );
    context
        .roots()
        .map(root)
        .chain(tokens)
        .chain(context.revocations().map(|token| line("revoked", token)))
        .collect()
}

pub(super) fn run(command: Command, json: bool) -> Result<()> {
    type Add = fn(&mut Context, Token, u64) -> Result<(), actrix_capability::Error>;
    let (file, context) = match command {
        Command::List { context } => {
            return load(&context).map(|context| show(&list(&context), json));
        }
        Command::Init { context: file, key } => {
            let context = Context::new(read_key(&key)?.did().clone());
            ensure!(
                write_private(&file, context.to_json().as_bytes())?,
                "{} exists already",
                file.display()
            );
            return Ok(());
        }
        Command::Add {
            context: file,
            root,
            require,
            provide,
            revocation,
        } => {
            let mut context = load(&file)?;
            root.into_iter()
                .try_for_each(|root| context.add_root(root))?;
            let kinds: [(_, Add); 3] = [
                (require, Context::add_require),
                (provide, Context::add_provide),
                (revocation, Context::add_revocation),
            ];
            for (token, add) in kinds
                .iter()
                .flat_map(|(tokens, add)| tokens.iter().map(move |token| (token, add)))
            {
                add(&mut context, read_token(token)?, now())
                    .with_context(|| token.display().to_string())?;
            }
            (file, context)
        }
        Command::Remove {
            context: file,
            root,
            token,
        } => {
            let mut context = load(&file)?;
            for root in root {
                ensure!(
                    context.remove_root(&root),
                    "{root} is not a root of this context"
                );
            }
            for token in token {
                ensure!(
                    context.remove(&read_token(&token)?),
                    "{} is not an anchor of this context",
                    token.display()
                );
            }
            (file, context)
        }
    };
    replace_private(&file, context.to_json().as_bytes())?;
    show(&list(&context), json);
    Ok(())
}
