//! Signed messages.
//!
//! A token is no bearer credential: it counts only in an envelope that its subject has signed. The
//! signature is over `dms:msg:` and the envelope's JSON without the member `sig`.

use serde::{Deserialize, Serialize};

use crate::{
    Did, Error, Handle, Path, PrivateKey, SECOND, Token,
    error::malformed,
    json::{self, Base64},
    token::MAX_COMPACT_BYTES,
    token_list,
};

/// What precedes an envelope's JSON in the signed bytes, so that no other signature passes for it.
const SIGNED_PREFIX: &str = "dms:msg:";
/// The longest that an envelope may be when it is written, with its tokens.
const MAX_ENVELOPE_BYTES: usize = 128 * 1024;
/// How far ahead an envelope may expire. A receiver must remember it for that long, against replay.
const MAX_LIFETIME_NANOS: u64 = 300 * SECOND;

/// A message from one actor to another or to a topic, with the tokens that entitle it.
///
/// Holding an `Envelope` says nothing about whether it verifies.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Envelope {
    /// The receiver. In a broadcast, it is the default handle.
    #[serde(default)]
    pub to: Handle,
    /// The name of the receiver's behaviour that is to handle the message.
    #[serde(rename = "be")]
    pub behaviour: Path,
    /// The sender, whose key must have signed the envelope.
    pub from: Handle,
    nonce: u64,
    #[serde(rename = "opt")]
    options: Options,
    #[serde(rename = "msg")]
    payload: Option<Base64>,
    /// The JSON of the list of tokens.
    #[serde(rename = "cap", skip_serializing_if = "Option::is_none")]
    token_list: Option<Base64>,
    /// This is only read. Serialising an envelope gives the text that is signed.
    #[serde(rename = "sig", skip_serializing)]
    signature: Option<Base64>,
}

/// The members that NuActor groups under `opt`.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Options {
    #[serde(rename = "exp")]
    expires_at: u64,
    #[serde(
        rename = "cont",
        default,
        skip_serializing_if = "Option::is_none",
        deserialize_with = "json::empty_as_none"
    )]
    reply_to: Option<Path>,
    #[serde(
        default,
        skip_serializing_if = "Option::is_none",
        deserialize_with = "json::empty_as_none"
    )]
    topic: Option<Path>,
}

impl Envelope {
    /// An unsigned envelope with a fresh nonce. `payload` is JSON by convention.
    ///
    /// A receiver refuses an envelope that expires more than five minutes ahead.
    pub fn new(
        from: Handle,
        to: Handle,
        behaviour: Path,
        payload: Vec<u8>,
        expires_at: u64,
    ) -> Self {
        let options = Options {
            expires_at,
            reply_to: None,
            topic: None,
        };

        Self {
            to,
            behaviour,
            from,
            nonce: rand::random(),
            options,
            payload: Some(Base64(payload)),
            token_list: None,
            signature: None,
        }
    }

    /// Asks for a reply, which is to go to the sender's `behaviour`.
    pub fn with_reply_to(mut self, behaviour: Path) -> Self {
        self.options.reply_to = Some(behaviour);
        self
    }

    /// Makes this a broadcast to `topic`.
    pub fn with_topic(mut self, topic: Path) -> Self {
        self.options.topic = Some(topic);
        self
    }

    /// Attaches `tokens`, signs the envelope with `key`, and gives its JSON.
    ///
    /// # Errors
    ///
    /// [`Error::Malformed`] if the tokens have over 16 KiB, or the whole has over 128 KiB.
    pub fn sign(mut self, key: &PrivateKey, tokens: &[Token]) -> Result<String, Error> {
        self.token_list = match tokens {
            [] => None,
            _ => Some(Base64(Token::list_to_json(tokens)?.into_bytes())),
        };

        let unsigned = json::write(&self);
        let signature = key.sign(format!("{SIGNED_PREFIX}{unsigned}").as_bytes());
        let text = json::with_signature(&unsigned, &signature);

        let length = text.len();
        if length > MAX_ENVELOPE_BYTES {
            return Err(malformed(format_args!(
                "the envelope of {length} bytes is over the limit of {MAX_ENVELOPE_BYTES}"
            )));
        }
        Ok(text)
    }

    /// Reads an envelope, without verifying it.
    ///
    /// # Errors
    ///
    /// [`Error::Malformed`] if the text is not an envelope, or has over 128 KiB.
    pub fn from_json(text: &[u8]) -> Result<Self, Error> {
        json::read("the envelope", text, MAX_ENVELOPE_BYTES)
    }

    /// Checks the expiry and the signature, and gives the key that signed. Tokens are not checked.
    ///
    /// # Errors
    ///
    /// [`Error::Envelope`] if it has expired, expires more than five minutes after `now`, or was
    /// not signed by the key in `from`.
    pub fn verify(&self, now: u64) -> Result<Did, Error> {
        if now > self.expires_at() {
            return Err(Error::Envelope("it has expired"));
        }
        if self.expires_at() - now > MAX_LIFETIME_NANOS {
            return Err(Error::Envelope("it expires more than 5 minutes ahead"));
        }

        let signed_text = format!("{SIGNED_PREFIX}{}", json::write(self));
        if let Some(key) = self.from.key()
            && let Some(Base64(signature)) = &self.signature
            && key.verifies(signed_text.as_bytes(), signature)
        {
            return Ok(key);
        }
        Err(Error::Envelope("it was not signed by its sender"))
    }

    /// Reads the attached tokens, without verifying them.
    ///
    /// # Errors
    ///
    /// As for [`Token::list_from_json`].
    pub fn tokens(&self) -> Result<Vec<Token>, Error> {
        let Some(Base64(list)) = &self.token_list else {
            return Ok(Vec::new());
        };

        if list.len() > MAX_COMPACT_BYTES {
            return Err(token_list::too_long());
        }
        Token::list_from_json(list)
    }

    /// The message itself, which is JSON by convention.
    pub fn payload(&self) -> &[u8] {
        match &self.payload {
            Some(Base64(payload)) => payload,
            None => &[],
        }
    }

    /// The random number that tells this envelope from its sender's others.
    pub fn nonce(&self) -> u64 {
        self.nonce
    }

    /// The last moment at which the envelope is good, in Unix nanoseconds.
    pub fn expires_at(&self) -> u64 {
        self.options.expires_at
    }

    /// The sender's behaviour that takes the reply, if it wants one.
    pub fn reply_to(&self) -> Option<&Path> {
        self.options.reply_to.as_ref()
    }

    /// The topic, if this is a broadcast.
    pub fn topic(&self) -> Option<&Path> {
        self.options.topic.as_ref()
    }
}
