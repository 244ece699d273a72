//! Saving a context as NuActor's JSON, and loading it again.

use serde::Deserialize;

use crate::{
    Context, Error, Token,
    error::malformed,
    json::{self, Uri},
    token::Wrapper,
    token_list,
};

const MAX_SAVED_BYTES: usize = 64 * 1024 * 1024;

/// A saved context, before any check.
#[derive(Deserialize)]
struct Saved {
    did: Uri,
    roots: Option<Vec<Uri>>,
    require: Option<List>,
    provide: Option<List>,
    #[serde(rename = "revoke")]
    revocations: Option<List>,
}

/// The tokens of one kind in a saved context.
#[derive(Default, Deserialize)]
struct List {
    #[serde(rename = "tok")]
    tokens: Option<Vec<Wrapper>>,
}

impl Context {
    /// Writes the DID and all its anchors and revocations. The result holds no secret.
    pub fn to_json(&self) -> String {
        let roots: Vec<Uri> = self.roots().cloned().map(Uri::new).collect();
        let revocations: Vec<Token> = self.revocations().cloned().collect();

        format!(
            r#"{{"did":{},"roots":{},"require":{},"provide":{},"revoke":{}}}"#,
            json::write(&Uri::new(self.did().clone())),
            json::write(&roots),
            token_list::write_unbounded(self.required()),
            token_list::write_unbounded(self.provided()),
            token_list::write_unbounded(&revocations),
        )
    }

    /// Loads a saved context, and leaves out the tokens that have expired by `now`.
    ///
    /// # Errors
    ///
    /// [`Error::Malformed`] if the text cannot be read, or the error of the first anchor or
    /// revocation that cannot be added.
    pub fn from_json(text: &str, now: u64) -> Result<Self, Error> {
        let saved: Saved = json::read("the context", text.as_bytes(), MAX_SAVED_BYTES)?;
        let Some(did) = saved.did.did else {
            return Err(malformed("the context has no did"));
        };
        let mut context = Self::new(did);

        for root in saved.roots.unwrap_or_default() {
            if let Some(root) = root.did {
                context.add_root(root)?;
            }
        }

        add_live_tokens(saved.require, now, |anchor| {
            context.add_require(anchor, now)
        })?;
        add_live_tokens(saved.provide, now, |anchor| {
            context.add_provide(anchor, now)
        })?;
        add_live_tokens(saved.revocations, now, |revocation| {
            context.add_revocation(revocation, now)
        })?;
        Ok(context)
    }
}

/// Passes each token of `list` that has not expired to `add`, and stops at the first error.
fn add_live_tokens(
    list: Option<List>,
    now: u64,
    mut add: impl FnMut(Token) -> Result<(), Error>,
) -> Result<(), Error> {
    let list = list.unwrap_or_default();

    for wrapper in list.tokens.unwrap_or_default() {
        let token = Token::from_wrapper(wrapper)?;
        if now <= token.expires_at() {
            add(token)?;
        }
    }
    Ok(())
}
