//! Tokens, in NuNet's JSON and signed bytes.

use std::{fmt, iter, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    Did, Error, Path, PrivateKey,
    error::malformed,
    json::{self, Base64, Uri},
};

const SIGNED_PREFIX: &str = "dms:token:";
/// A token, or a list of them, written compactly.
pub(crate) const MAX_BYTES: usize = 16_384;
/// The same with any amount of indentation.
const MAX_TEXT_BYTES: usize = 256 * 1024;
const MAX_LINKS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    /// The subject may chain further tokens on this one.
    Delegate,
    Invoke,
    Broadcast,
    Revoke,
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(json::write(self).trim_matches('"'))
    }
}

/// What a new token says.
#[derive(Clone, Debug)]
pub struct Grant {
    pub action: Action,
    pub subject: Did,
    /// The only actor that may be invoked with it.
    pub audience: Option<Did>,
    pub capabilities: Vec<Path>,
    pub topics: Vec<Path>,
    pub expires_at: u64,
    /// The deepest position in a chain that it may take; 0 for any.
    pub depth: u64,
}

impl Grant {
    /// With no audience, topic or depth.
    pub fn new(action: Action, subject: &Did, capabilities: &[Path], expires_at: u64) -> Self {
        let (subject, capabilities) = (subject.clone(), capabilities.to_vec());
        Self {
            action,
            subject,
            audience: None,
            capabilities,
            topics: Vec::new(),
            expires_at,
            depth: 0,
        }
    }
}

/// A link's own fields, in signing order. `null` and `[]` sign differently, so both survive.
#[derive(Clone, Serialize, Deserialize)]
struct Fields {
    act: Action,
    #[serde(default)]
    iss: Uri,
    #[serde(default)]
    sub: Uri,
    #[serde(default)]
    aud: Uri,
    #[serde(skip_serializing_if = "no_topics")]
    topic: Option<Vec<Path>>,
    cap: Option<Vec<Path>>,
    nonce: Option<Base64>,
    #[serde(default)]
    exp: u64,
    #[serde(default, skip_serializing_if = "is_zero")]
    depth: u64,
    #[serde(skip_serializing)]
    chain: Option<Box<Wrapper>>,
    #[serde(skip_serializing)]
    sig: Option<Base64>,
}

fn no_topics(topics: &Option<Vec<Path>>) -> bool {
    topics.as_ref().is_none_or(Vec::is_empty)
}

fn is_zero(depth: &u64) -> bool {
    *depth == 0
}

#[derive(Clone, Deserialize)]
pub(crate) struct Wrapper {
    dms: Fields,
}

/// What a revocation names: a token's issuer, subject and nonce.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TokenId(String);

impl TokenId {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// A token with its ancestors. Holding one says nothing about whether it verifies.
#[derive(Clone)]
pub struct Token(Arc<Link>);

struct Link {
    fields: Fields,
    issuer: Did,
    subject: Did,
    parent: Option<Token>,
    signed: String,
    signature: Vec<u8>,
}

impl Token {
    /// Signs a token, on top of `parent` if there is one. Whether it then verifies is for [`Token::verify`] to say.
    pub fn issue(issuer: &PrivateKey, grant: Grant, parent: Option<&Token>) -> Result<Self, Error> {
        let fields = Fields {
            act: grant.action,
            iss: Uri {
                uri: Some(issuer.did().clone()),
            },
            sub: Uri {
                uri: Some(grant.subject),
            },
            aud: Uri {
                uri: grant.audience,
            },
            topic: Some(grant.topics),
            cap: Some(grant.capabilities),
            nonce: Some(Base64(rand::random::<[u8; 12]>().into())),
            exp: grant.expires_at,
            depth: grant.depth,
            chain: None,
            sig: None,
        };
        Self::link(fields, parent.cloned(), |signed| issuer.sign(signed))
    }

    /// The token that revokes this one. Only its issuer can make it.
    pub fn revocation(&self, issuer: &PrivateKey) -> Result<Self, Error> {
        if issuer.did() != self.issuer() {
            return Err(Error::NotGranted(format!(
                "only its issuer, {}, can revoke this token",
                self.issuer()
            )));
        }
        let fields = Fields {
            act: Action::Revoke,
            aud: Uri::default(),
            topic: None,
            depth: 0,
            ..self.0.fields.clone()
        };
        Self::link(fields, None, |signed| issuer.sign(signed))
    }

    /// The same token, signed by `key`.
    #[doc(hidden)]
    pub fn signed_by(&self, key: &PrivateKey) -> Result<Self, Error> {
        Self::link(self.0.fields.clone(), self.0.parent.clone(), |signed| {
            key.sign(signed)
        })
    }

    fn link(
        fields: Fields,
        parent: Option<Token>,
        sign: impl FnOnce(&[u8]) -> Vec<u8>,
    ) -> Result<Self, Error> {
        let (Some(issuer), Some(subject)) = (fields.iss.uri.clone(), fields.sub.uri.clone()) else {
            return Err(malformed("a token needs an issuer and a subject"));
        };
        let mut signed = format!("{SIGNED_PREFIX}{}", json::write(&fields));
        if let Some(parent) = &parent {
            if parent.links().count() >= MAX_LINKS {
                return Err(malformed(format_args!(
                    "the chain is over the limit of {MAX_LINKS} tokens"
                )));
            }
            signed.pop();
            signed.extend([r#","chain":"#, &parent.to_json(), "}"]);
        }
        if signed.len() > MAX_BYTES {
            return Err(malformed(format_args!(
                "the chain is over the limit of {MAX_BYTES} bytes"
            )));
        }
        let signature = sign(signed.as_bytes());
        Ok(Self(Arc::new(Link {
            fields,
            issuer,
            subject,
            parent,
            signed,
            signature,
        })))
    }

    pub(crate) fn unwrap(Wrapper { dms: mut fields }: Wrapper) -> Result<Self, Error> {
        let parent = fields
            .chain
            .take()
            .map(|parent| Self::unwrap(*parent))
            .transpose()?;
        let signature = fields.sig.take().unwrap_or_default().0;
        Self::link(fields, parent, |_| signature)
    }

    /// Reads `{"dms":{...}}`, in any layout and member order.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        Self::unwrap(json::read("the token", text.as_bytes(), MAX_TEXT_BYTES)?)
    }

    /// Reads a list, `{"tok":[...]}`, or one token. A list's unreadable tokens are left out, unless it has no other.
    pub fn list_from_json(text: &[u8]) -> Result<Vec<Self>, Error> {
        #[derive(Deserialize)]
        struct List {
            dms: Option<serde::de::IgnoredAny>,
            tok: Option<Vec<Box<serde_json::value::RawValue>>>,
        }
        let list: List = json::read("the token list", text, MAX_TEXT_BYTES)?;
        if list.dms.is_some() {
            return Ok(vec![Self::from_json(&String::from_utf8_lossy(text))?]);
        }
        let read: Vec<_> = list
            .tok
            .iter()
            .flatten()
            .map(|token| Self::from_json(token.get()))
            .collect();
        let tokens: Vec<_> = read.iter().flatten().cloned().collect();
        match read.into_iter().next() {
            Some(Err(error)) if tokens.is_empty() => Err(error),
            _ => Self::list_to_json(&tokens).map(|_| tokens),
        }
    }

    pub fn to_json(&self) -> String {
        format!(
            r#"{{"dms":{}}}"#,
            json::with_signature(&self.0.signed[SIGNED_PREFIX.len()..], &self.0.signature)
        )
    }

    /// Fails if the list would be too long for anyone to read.
    pub fn list_to_json(tokens: &[Self]) -> Result<String, Error> {
        Some(Self::write_list(tokens))
            .filter(|text| text.len() <= MAX_BYTES)
            .ok_or_else(|| {
                malformed(format_args!(
                    "the token list is over the limit of {MAX_BYTES} bytes"
                ))
            })
    }

    pub(crate) fn write_list(tokens: &[Self]) -> String {
        match tokens {
            [] => "{}".to_owned(),
            _ => format!(
                r#"{{"tok":[{}]}}"#,
                tokens
                    .iter()
                    .map(Self::to_json)
                    .collect::<Vec<_>>()
                    .join(",")
            ),
        }
    }

    /// This token, its parent, and so on to the first grant.
    pub fn links(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |token| token.parent())
    }

    pub fn parent(&self) -> Option<&Self> {
        self.0.parent.as_ref()
    }

    pub fn id(&self) -> TokenId {
        TokenId(format!(
            "{} {} {}",
            self.issuer(),
            self.subject(),
            json::write(&self.0.fields.nonce.clone().unwrap_or_default())
        ))
    }

    pub fn action(&self) -> Action {
        self.0.fields.act
    }

    pub fn issuer(&self) -> &Did {
        &self.0.issuer
    }

    pub fn subject(&self) -> &Did {
        &self.0.subject
    }

    pub fn audience(&self) -> Option<&Did> {
        self.0.fields.aud.uri.as_ref()
    }

    pub fn capabilities(&self) -> &[Path] {
        self.0.fields.cap.as_deref().unwrap_or_default()
    }

    pub fn topics(&self) -> &[Path] {
        self.0.fields.topic.as_deref().unwrap_or_default()
    }

    /// The last nanosecond at which it is good.
    pub fn expires_at(&self) -> u64 {
        self.0.fields.exp
    }

    pub fn depth(&self) -> u64 {
        self.0.fields.depth
    }

    #[doc(hidden)]
    pub fn signed_bytes(&self) -> &[u8] {
        self.0.signed.as_bytes()
    }

    #[doc(hidden)]
    pub fn signature(&self) -> &[u8] {
        &self.0.signature
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.to_json())
    }
}
