//! Reading and writing the files that hold keys, tokens and saved contexts.

use std::path::Path;

use actrix_capability::{Context, PrivateKey, Token};
use actrix_host::{read_text, replace_private, write_private};
use anyhow::{Context as _, Result, bail, ensure};

use super::time::now_in_nanos;
use crate::output::say;

pub(super) fn read_key(file: &Path) -> Result<PrivateKey> {
    let text = read_text(file)?;
    text.parse().with_context(|| file.display().to_string())
}

/// Writes `key` to a file that only this user can read. It fails if the file exists.
pub(super) fn write_new_key(file: &Path, key: &PrivateKey) -> Result<()> {
    let contents = format!("{}\n", *key.export());
    let was_written = write_private(file, contents.as_bytes())?;
    ensure!(
        was_written,
        "{} exists; a key is never overwritten",
        file.display()
    );
    Ok(())
}

/// Reads a file that holds one token or more.
pub(super) fn read_tokens(file: &Path) -> Result<Vec<Token>> {
    let text = read_text(file)?;
    let name = file.display();
    let tokens = Token::list_from_json(text.as_bytes()).with_context(|| name.to_string())?;
    ensure!(
        !tokens.is_empty(),
        r#"{name} holds no token; one reads {{"dms":{{...}}}}"#
    );
    Ok(tokens)
}

/// Reads a file that holds exactly one token.
pub(super) fn read_token(file: &Path) -> Result<Token> {
    match read_tokens(file)?.as_slice() {
        [token] => Ok(token.clone()),
        _ => bail!("{} holds several tokens; give one", file.display()),
    }
}

/// Writes `token` to the file `out`, or without one to standard output.
pub(super) fn write_token(token: &Token, out: Option<&Path>) -> Result<()> {
    let json = token.to_json();
    let Some(file) = out else {
        say!("{json}");
        return Ok(());
    };

    // Only a token is overwritten, so that a slip of the shell's completion cannot destroy a key.
    ensure!(
        !file.exists() || read_tokens(file).is_ok(),
        "{} exists and is not a token; choose another name",
        file.display()
    );
    replace_private(file, format!("{json}\n").as_bytes())?;
    Ok(())
}

/// Reads a saved context: a DID, with the trust anchors and the revocations that it goes by.
pub(super) fn read_context(file: &Path) -> Result<Context> {
    let text = read_text(file)?;
    Context::from_json(&text, now_in_nanos()).with_context(|| file.display().to_string())
}
