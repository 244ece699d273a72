//! JSON as Go writes it, since those are the bytes that are signed.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::DeserializeOwned};

use crate::{Did, Error, error::malformed};

/// Compact, with the five characters that Go escapes and serde does not.
pub(crate) fn write(value: &impl Serialize) -> String {
    // Plain structs with text keys always serialise.
    let text = serde_json::to_string(value).unwrap_or_default();
    const ESCAPED: [char; 5] = ['<', '>', '&', '\u{2028}', '\u{2029}'];
    if !text.contains(ESCAPED) {
        return text;
    }
    ESCAPED.into_iter().fold(text, |text, c| {
        text.replace(c, &format!("\\u{:04x}", u32::from(c)))
    })
}

pub(crate) fn read<T: DeserializeOwned>(what: &str, text: &[u8], limit: usize) -> Result<T, Error> {
    if text.len() > limit {
        return Err(malformed(format_args!(
            "{what} of {} bytes is over the limit of {limit}",
            text.len()
        )));
    }
    serde_json::from_slice(text)
        .map_err(|error| malformed(format_args!("{what} cannot be read: {error}")))
}

/// Appends the signature to an object that was written without it.
pub(crate) fn with_signature(unsigned: &str, signature: &[u8]) -> String {
    match unsigned.strip_suffix('}') {
        Some(open) if !signature.is_empty() => {
            format!(r#"{open},"sig":"{}"}}"#, BASE64_STANDARD.encode(signature))
        }
        _ => unsigned.to_owned(),
    }
}

/// Bytes as padded base64.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Base64(pub Vec<u8>);

impl Serialize for Base64 {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64_STANDARD.encode(&self.0))
    }
}

impl<'de> Deserialize<'de> for Base64 {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        BASE64_STANDARD
            .decode(String::deserialize(deserializer)?)
            .map(Self)
            .map_err(serde::de::Error::custom)
    }
}

/// `{"uri":"did:..."}`, or `{}` for nobody.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Uri {
    #[serde(
        default,
        skip_serializing_if = "Option::is_none",
        deserialize_with = "empty_is_none"
    )]
    pub uri: Option<Did>,
}

pub(crate) fn empty_is_none<'de, D, T>(deserializer: D) -> Result<Option<T>, D::Error>
where
    D: Deserializer<'de>,
    T: TryFrom<String, Error = Error>,
{
    let text = Option::<String>::deserialize(deserializer)?.filter(|text| !text.is_empty());
    text.map(T::try_from)
        .transpose()
        .map_err(serde::de::Error::custom)
}
