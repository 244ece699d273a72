//! Lists of tokens, which NuActor writes as `{"tok":[...]}`.

use serde::{Deserialize, de::IgnoredAny};
use serde_json::value::RawValue;

use crate::{
    Error, Token,
    error::malformed,
    json,
    token::{MAX_COMPACT_BYTES, MAX_TEXT_BYTES},
};

/// A list of tokens, or a single token, with the tokens themselves still unread.
#[derive(Deserialize)]
struct List {
    /// This member is present if the text is a single token.
    #[serde(rename = "dms")]
    single_token: Option<IgnoredAny>,
    #[serde(rename = "tok")]
    tokens: Option<Vec<Box<RawValue>>>,
}

impl Token {
    /// Reads a list, `{"tok":[...]}`, or a single token, without verifying anything.
    ///
    /// Tokens of a list that cannot be read are left out, as long as one can.
    ///
    /// # Errors
    ///
    /// [`Error::Malformed`] if the text is neither, if the list has only unreadable tokens, or if
    /// it has over 16,384 bytes when written compactly.
    pub fn list_from_json(text: &[u8]) -> Result<Vec<Self>, Error> {
        let list: List = json::read("the token list", text, MAX_TEXT_BYTES)?;
        if list.single_token.is_some() {
            let token = Self::from_json(&String::from_utf8_lossy(text))?;
            return Ok(vec![token]);
        }

        let mut tokens = Vec::new();
        let mut first_error = None;
        for unread in list.tokens.unwrap_or_default() {
            match Self::from_json(unread.get()) {
                Ok(token) => tokens.push(token),
                Err(error) if first_error.is_none() => first_error = Some(error),
                Err(_) => {}
            }
        }

        if tokens.is_empty()
            && let Some(error) = first_error
        {
            return Err(error);
        }

        // Writing the list checks its compact size.
        Self::list_to_json(&tokens)?;
        Ok(tokens)
    }

    /// Writes a list compactly.
    ///
    /// # Errors
    ///
    /// [`Error::Malformed`] if it would have over 16,384 bytes, which no reader accepts.
    pub fn list_to_json(tokens: &[Self]) -> Result<String, Error> {
        let text = write_unbounded(tokens);
        if text.len() > MAX_COMPACT_BYTES {
            return Err(too_long());
        }
        Ok(text)
    }
}

/// Writes a list of any length.
pub(crate) fn write_unbounded(tokens: &[Token]) -> String {
    // Go leaves out a member that is an empty list.
    if tokens.is_empty() {
        return "{}".to_owned();
    }

    let written: Vec<String> = tokens.iter().map(Token::to_json).collect();
    format!(r#"{{"tok":[{}]}}"#, written.join(","))
}

/// The error for a list that is over the limit.
pub(crate) fn too_long() -> Error {
    malformed(format_args!(
        "the token list is over the limit of {MAX_COMPACT_BYTES} bytes"
    ))
}
