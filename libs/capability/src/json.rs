//! JSON exactly as Go writes it. NuActor is written in Go, and it signs the bytes of its JSON.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{DeserializeOwned, Error as _},
};

use crate::{Did, Error, error::malformed};

/// The characters that Go escapes in a string, and that serde does not.
const ESCAPED_BY_GO: [char; 5] = ['<', '>', '&', '\u{2028}', '\u{2029}'];

/// Writes `value` compactly, with Go's escapes.
pub(crate) fn write(value: &impl Serialize) -> String {
    // Plain structs with text keys always serialise.
    let mut text = serde_json::to_string(value).unwrap_or_default();
    if !text.contains(ESCAPED_BY_GO) {
        return text;
    }

    for character in ESCAPED_BY_GO {
        let escape = format!("\\u{:04x}", u32::from(character));
        text = text.replace(character, &escape);
    }
    text
}

/// Reads `text`, unless it has more than `max_bytes`. An error calls it `what`, as in "the token".
pub(crate) fn read<T: DeserializeOwned>(
    what: &str,
    text: &[u8],
    max_bytes: usize,
) -> Result<T, Error> {
    let length = text.len();
    if length > max_bytes {
        return Err(malformed(format_args!(
            "{what} of {length} bytes is over the limit of {max_bytes}"
        )));
    }

    serde_json::from_slice(text)
        .map_err(|error| malformed(format_args!("{what} cannot be read: {error}")))
}

/// Appends the member `sig` to an object that was written without it, unless it would be empty.
pub(crate) fn with_signature(unsigned: &str, signature: &[u8]) -> String {
    match unsigned.strip_suffix('}') {
        Some(unclosed) if !signature.is_empty() => {
            let signature = BASE64_STANDARD.encode(signature);
            format!(r#"{unclosed},"sig":"{signature}"}}"#)
        }
        _ => unsigned.to_owned(),
    }
}

/// Bytes that are written as padded base64, as Go writes a `[]byte`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Base64(pub(crate) Vec<u8>);

impl Serialize for Base64 {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64_STANDARD.encode(&self.0))
    }
}

impl<'de> Deserialize<'de> for Base64 {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let bytes = BASE64_STANDARD.decode(text).map_err(D::Error::custom)?;
        Ok(Self(bytes))
    }
}

/// A DID as NuActor writes it: `{"uri":"did:..."}`, or `{}` for nobody.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Uri {
    #[serde(
        rename = "uri",
        default,
        skip_serializing_if = "Option::is_none",
        deserialize_with = "empty_as_none"
    )]
    pub(crate) did: Option<Did>,
}

impl Uri {
    pub(crate) fn new(did: Did) -> Self {
        Self { did: Some(did) }
    }
}

/// Reads an optional DID or path. Go writes a missing string as an empty one, so that is `None`.
pub(crate) fn empty_as_none<'de, D, T>(deserializer: D) -> Result<Option<T>, D::Error>
where
    D: Deserializer<'de>,
    T: TryFrom<String, Error = Error>,
{
    match Option::<String>::deserialize(deserializer)? {
        Some(text) if !text.is_empty() => {
            let value = T::try_from(text).map_err(D::Error::custom)?;
            Ok(Some(value))
        }
        _ => Ok(None),
    }
}
