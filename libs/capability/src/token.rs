//! Tokens: making, reading and writing them in NuActor's JSON, and the bytes that are signed.
//!
//! A token is written as `{"dms":{<fields>,"chain":<parent>,"sig":<signature>}}`. The signature is
//! over `dms:token:{<fields>,"chain":<parent>}`, so it covers the whole chain above the token.

use std::{fmt, iter, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    Action, Did, Error, Grant, Path, PrivateKey,
    error::malformed,
    json::{self, Base64, Uri},
};

/// What precedes a token's JSON in the signed bytes, so that no other signature passes for it.
const SIGNED_PREFIX: &str = "dms:token:";
/// The longest that a chain, or a list of chains, may be when it is written compactly.
pub(crate) const MAX_COMPACT_BYTES: usize = 16_384;
/// The longest text that is read as a chain or a list. It leaves room for indentation.
pub(crate) const MAX_TEXT_BYTES: usize = 256 * 1024;
const MAX_TOKENS_IN_CHAIN: usize = 32;
const NONCE_BYTES: usize = 12;

/// A token as it is read from JSON, before any check.
#[derive(Clone, Deserialize)]
pub(crate) struct Wrapper {
    #[serde(rename = "dms")]
    fields: Fields,
}

/// The members of a token's JSON, in the order in which they are signed.
///
/// `null` and `[]` sign differently, so the lists are optional in order to keep the two apart.
#[derive(Clone, Serialize, Deserialize)]
struct Fields {
    #[serde(rename = "act")]
    action: Action,
    #[serde(rename = "iss", default)]
    issuer: Uri,
    #[serde(rename = "sub", default)]
    subject: Uri,
    #[serde(rename = "aud", default)]
    audience: Uri,
    #[serde(rename = "topic", skip_serializing_if = "has_no_topics")]
    topics: Option<Vec<Path>>,
    #[serde(rename = "cap")]
    capabilities: Option<Vec<Path>>,
    nonce: Option<Base64>,
    #[serde(rename = "exp", default)]
    expires_at: u64,
    #[serde(default, skip_serializing_if = "is_zero")]
    depth: u64,
    /// This and `signature` are only read. A [`Token`] takes them out and writes them itself.
    #[serde(rename = "chain", skip_serializing)]
    parent: Option<Box<Wrapper>>,
    #[serde(rename = "sig", skip_serializing)]
    signature: Option<Base64>,
}

fn has_no_topics(topics: &Option<Vec<Path>>) -> bool {
    topics.as_ref().is_none_or(Vec::is_empty)
}

fn is_zero(depth: &u64) -> bool {
    *depth == 0
}

/// What a revocation names a token by: its issuer, its subject and its nonce.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TokenId(String);

impl TokenId {
    /// The id as text, which is the same for a token and for its revocation.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// A signed grant, together with the chain of tokens that it rests on. It is cheap to clone.
///
/// Holding a `Token` says nothing about whether it verifies.
#[derive(Clone)]
pub struct Token(Arc<Contents>);

/// What the clones of a [`Token`] share.
struct Contents {
    fields: Fields,
    /// The issuer in `fields`, which is known to be present.
    issuer: Did,
    /// The subject in `fields`, which is known to be present.
    subject: Did,
    parent: Option<Token>,
    /// The text that the signature is over.
    signed_text: String,
    signature: Vec<u8>,
}

impl Token {
    /// Signs a new token, chained on `parent` if there is one.
    ///
    /// This does not check that the parent allows the grant. [`Token::verify`] does.
    ///
    /// # Errors
    ///
    /// [`Error::Malformed`] if the chain would have over 32 tokens or over 16,384 bytes.
    pub fn issue(issuer: &PrivateKey, grant: Grant, parent: Option<&Token>) -> Result<Self, Error> {
        let nonce: [u8; NONCE_BYTES] = rand::random();
        let fields = Fields {
            action: grant.action,
            issuer: Uri::new(issuer.did().clone()),
            subject: Uri::new(grant.subject),
            audience: Uri {
                did: grant.audience,
            },
            topics: Some(grant.topics),
            capabilities: Some(grant.capabilities),
            nonce: Some(Base64(nonce.into())),
            expires_at: grant.expires_at,
            depth: grant.depth,
            parent: None,
            signature: None,
        };

        Self::assemble(fields, parent.cloned(), |text| issuer.sign(text))
    }

    /// Makes the token that revokes this one. It expires when this one does.
    ///
    /// # Errors
    ///
    /// [`Error::NotGranted`] unless `issuer` is the key of this token's issuer.
    pub fn revocation(&self, issuer: &PrivateKey) -> Result<Self, Error> {
        if issuer.did() != self.issuer() {
            let problem = format!("only its issuer, {}, can revoke this token", self.issuer());
            return Err(Error::NotGranted(problem));
        }

        let fields = Fields {
            action: Action::Revoke,
            audience: Uri::default(),
            topics: None,
            depth: 0,
            ..self.0.fields.clone()
        };
        Self::assemble(fields, None, |text| issuer.sign(text))
    }

    /// The same token, signed by `key` whether or not that is its issuer's. This is for tests.
    #[doc(hidden)]
    pub fn signed_by(&self, key: &PrivateKey) -> Result<Self, Error> {
        let fields = self.0.fields.clone();
        let parent = self.0.parent.clone();
        Self::assemble(fields, parent, |text| key.sign(text))
    }

    /// Reads `{"dms":{...}}`, in any layout and member order, without verifying it.
    ///
    /// # Errors
    ///
    /// [`Error::Malformed`] if the text is not a token, or the chain is over a limit.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        let wrapper = json::read("the token", text.as_bytes(), MAX_TEXT_BYTES)?;
        Self::from_wrapper(wrapper)
    }

    /// Writes the token and its chain compactly, as `{"dms":{...}}`.
    pub fn to_json(&self) -> String {
        let unsigned = &self.0.signed_text[SIGNED_PREFIX.len()..];
        let signed = json::with_signature(unsigned, &self.0.signature);
        format!(r#"{{"dms":{signed}}}"#)
    }

    /// The tokens of the chain: this one, its parent, and so on up to the first grant.
    pub fn links(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |token| token.parent())
    }

    /// The token that this one is chained on, or `None` if this is the first grant.
    pub fn parent(&self) -> Option<&Self> {
        self.0.parent.as_ref()
    }

    /// What a revocation names this token by.
    pub fn id(&self) -> TokenId {
        let nonce = self.0.fields.nonce.clone().unwrap_or_default();
        let nonce = json::write(&nonce);
        TokenId(format!("{} {} {nonce}", self.issuer(), self.subject()))
    }

    /// What the subject may do.
    pub fn action(&self) -> Action {
        self.0.fields.action
    }

    /// Who grants the token, and is meant to have signed it.
    pub fn issuer(&self) -> &Did {
        &self.0.issuer
    }

    /// Whom the token is granted to.
    pub fn subject(&self) -> &Did {
        &self.0.subject
    }

    /// The key of the only actor that may be invoked with the token. `None` allows any actor.
    pub fn audience(&self) -> Option<&Did> {
        self.0.fields.audience.did.as_ref()
    }

    /// The capabilities that are granted.
    pub fn capabilities(&self) -> &[Path] {
        self.0.fields.capabilities.as_deref().unwrap_or_default()
    }

    /// The topics that may be broadcast to.
    pub fn topics(&self) -> &[Path] {
        self.0.fields.topics.as_deref().unwrap_or_default()
    }

    /// The last moment at which the token is good, in Unix nanoseconds.
    pub fn expires_at(&self) -> u64 {
        self.0.fields.expires_at
    }

    /// How many tokens may be chained on this one, one upon the other. 0 means any number.
    pub fn depth(&self) -> u64 {
        self.0.fields.depth
    }

    /// The bytes that the signature is over.
    #[doc(hidden)]
    pub fn signed_bytes(&self) -> &[u8] {
        self.0.signed_text.as_bytes()
    }

    /// The signature, which is empty if the token came without one.
    #[doc(hidden)]
    pub fn signature(&self) -> &[u8] {
        &self.0.signature
    }

    /// Builds a chain from what was read, starting with its first grant.
    pub(crate) fn from_wrapper(wrapper: Wrapper) -> Result<Self, Error> {
        let mut fields = wrapper.fields;
        let parent = match fields.parent.take() {
            Some(parent) => Some(Self::from_wrapper(*parent)?),
            None => None,
        };
        let signature = fields.signature.take().unwrap_or_default().0;

        Self::assemble(fields, parent, |_| signature)
    }

    /// Checks the limits of a chain, and makes its newest token.
    ///
    /// `signature_for` is handed the bytes to sign, and gives the token's signature.
    fn assemble(
        fields: Fields,
        parent: Option<Token>,
        signature_for: impl FnOnce(&[u8]) -> Vec<u8>,
    ) -> Result<Self, Error> {
        let missing_party = || malformed("a token needs an issuer and a subject");
        let issuer = fields.issuer.did.clone().ok_or_else(missing_party)?;
        let subject = fields.subject.did.clone().ok_or_else(missing_party)?;

        if let Some(parent) = &parent
            && parent.links().count() >= MAX_TOKENS_IN_CHAIN
        {
            return Err(malformed(format_args!(
                "the chain is over the limit of {MAX_TOKENS_IN_CHAIN} tokens"
            )));
        }

        let signed_text = text_to_sign(&fields, parent.as_ref());
        if signed_text.len() > MAX_COMPACT_BYTES {
            return Err(malformed(format_args!(
                "the chain is over the limit of {MAX_COMPACT_BYTES} bytes"
            )));
        }

        let signature = signature_for(signed_text.as_bytes());
        Ok(Self(Arc::new(Contents {
            fields,
            issuer,
            subject,
            parent,
            signed_text,
            signature,
        })))
    }
}

/// The text that the issuer of a token with these fields and this parent signs.
fn text_to_sign(fields: &Fields, parent: Option<&Token>) -> String {
    let mut text = format!("{SIGNED_PREFIX}{}", json::write(fields));

    if let Some(parent) = parent {
        // The parent goes inside the object's closing brace.
        text.pop();
        text.push_str(r#","chain":"#);
        text.push_str(&parent.to_json());
        text.push('}');
    }
    text
}

impl fmt::Debug for Token {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.to_json())
    }
}
