//! Signed messages. A token binds only because the envelope that carries it is signed by the token's subject.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::{Deserialize, Serialize};

use crate::{
    Did, Error, Path, PrivateKey, SECOND, Token,
    error::malformed,
    json::{self, Base64, Uri},
    token,
};

const SIGNED_PREFIX: &str = "dms:msg:";
/// Written out, with its tokens.
const MAX_BYTES: usize = 128 * 1024;
/// A receiver must remember a message for as long as it lives.
const MAX_LIFE: u64 = 300 * SECOND;
const MAX_REMEMBERED: usize = 262_144;
const MAX_REMEMBERED_PER_SENDER: usize = 32_768;

/// How to reach an actor.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Handle {
    id: Id,
    did: Uri,
    addr: Address,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
struct Id {
    r#pub: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
struct Address {
    #[serde(skip_serializing_if = "String::is_empty")]
    host: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    inbox: String,
}

impl Handle {
    /// `key` signs the actor's messages; `did` owns its context.
    pub fn new(key: &Did, did: &Did, host: &str, inbox: &str) -> Self {
        Self {
            id: Id {
                r#pub: key.to_actor_id().unwrap_or_default(),
            },
            did: Uri {
                uri: Some(did.clone()),
            },
            addr: Address {
                host: host.into(),
                inbox: inbox.into(),
            },
        }
    }

    /// The key that signs the actor's messages.
    pub fn key(&self) -> Option<Did> {
        Did::from_actor_id(&self.id.r#pub)
    }

    /// The DID that the actor claims to act for. Only its tokens can prove that.
    pub fn did(&self) -> Option<&Did> {
        self.did.uri.as_ref()
    }

    pub fn host(&self) -> &str {
        &self.addr.host
    }

    pub fn inbox(&self) -> &str {
        &self.addr.inbox
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Envelope {
    /// Empty in a broadcast.
    #[serde(default)]
    pub to: Handle,
    #[serde(rename = "be")]
    pub behaviour: Path,
    pub from: Handle,
    nonce: u64,
    opt: Options,
    msg: Option<Base64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cap: Option<Base64>,
    #[serde(skip_serializing)]
    sig: Option<Base64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Options {
    exp: u64,
    #[serde(
        default,
        skip_serializing_if = "Option::is_none",
        deserialize_with = "json::empty_is_none"
    )]
    cont: Option<Path>,
    #[serde(
        default,
        skip_serializing_if = "Option::is_none",
        deserialize_with = "json::empty_is_none"
    )]
    topic: Option<Path>,
}

impl Envelope {
    /// An unsigned envelope with a fresh nonce. `payload` is JSON by convention.
    pub fn new(
        from: Handle,
        to: Handle,
        behaviour: Path,
        payload: Vec<u8>,
        expires_at: u64,
    ) -> Self {
        let opt = Options {
            exp: expires_at,
            cont: None,
            topic: None,
        };
        Self {
            to,
            behaviour,
            from,
            nonce: rand::random(),
            opt,
            msg: Some(Base64(payload)),
            cap: None,
            sig: None,
        }
    }

    /// Names the behaviour that takes the reply.
    pub fn with_reply_to(mut self, behaviour: Path) -> Self {
        self.opt.cont = Some(behaviour);
        self
    }

    pub fn with_topic(mut self, topic: Path) -> Self {
        self.opt.topic = Some(topic);
        self
    }

    /// Attaches the tokens, signs, and writes the result out.
    pub fn sign(mut self, key: &PrivateKey, tokens: &[Token]) -> Result<String, Error> {
        self.cap = (!tokens.is_empty())
            .then(|| Token::list_to_json(tokens))
            .transpose()?
            .map(|list| Base64(list.into()));
        let unsigned = json::write(&self);
        let text = json::with_signature(
            &unsigned,
            &key.sign(format!("{SIGNED_PREFIX}{unsigned}").as_bytes()),
        );
        if text.len() > MAX_BYTES {
            return Err(malformed(format_args!(
                "the envelope of {} bytes is over the limit of {MAX_BYTES}",
                text.len()
            )));
        }
        Ok(text)
    }

    /// Reads an envelope without checking it.
    pub fn from_json(text: &[u8]) -> Result<Self, Error> {
        json::read("the envelope", text, MAX_BYTES)
    }

    /// Checks the expiry and the signature, and gives the key that signed.
    pub fn verify(&self, now: u64) -> Result<Did, Error> {
        if now > self.opt.exp {
            return Err(Error::Envelope("it has expired"));
        }
        if self.opt.exp - now > MAX_LIFE {
            return Err(Error::Envelope("it expires more than 5 minutes ahead"));
        }
        let signed = format!("{SIGNED_PREFIX}{}", json::write(self));
        let signer = self.from.key().filter(|key| {
            self.sig
                .as_ref()
                .is_some_and(|sig| key.verifies(signed.as_bytes(), &sig.0))
        });
        signer.ok_or(Error::Envelope("it was not signed by its sender"))
    }

    pub fn tokens(&self) -> Result<Vec<Token>, Error> {
        match &self.cap {
            Some(list) if list.0.len() > token::MAX_BYTES => {
                Err(malformed("the token list is over the limit of 16384 bytes"))
            }
            Some(list) => Token::list_from_json(&list.0),
            None => Ok(Vec::new()),
        }
    }

    pub fn payload(&self) -> &[u8] {
        self.msg.as_ref().map_or(&[], |payload| &payload.0)
    }

    pub fn nonce(&self) -> u64 {
        self.nonce
    }

    pub fn expires_at(&self) -> u64 {
        self.opt.exp
    }

    pub fn reply_to(&self) -> Option<&Path> {
        self.opt.cont.as_ref()
    }

    pub fn topic(&self) -> Option<&Path> {
        self.opt.topic.as_ref()
    }
}

/// The envelopes that a receiver has taken and that have not expired yet.
#[derive(Debug, Default)]
pub struct Replays {
    by_sender: HashMap<Did, HashSet<u64>>,
    by_expiry: BTreeSet<(u64, Did, u64)>,
}

impl Replays {
    /// Records a verified envelope, unless it has been seen. Call it only once the sender is known to be entitled, so
    /// that strangers cannot fill the memory.
    pub fn admit(&mut self, sender: &Did, envelope: &Envelope, now: u64) -> Result<(), Error> {
        while self
            .by_expiry
            .first()
            .is_some_and(|(expires_at, ..)| *expires_at < now)
        {
            let Some((_, sender, nonce)) = self.by_expiry.pop_first() else {
                break;
            };
            if self
                .by_sender
                .get_mut(&sender)
                .is_some_and(|nonces| nonces.remove(&nonce) && nonces.is_empty())
            {
                self.by_sender.remove(&sender);
            }
        }
        let held = self.by_sender.get(sender).map_or(0, HashSet::len);
        if held >= MAX_REMEMBERED_PER_SENDER || self.by_expiry.len() >= MAX_REMEMBERED {
            return Err(Error::Envelope(
                "too many live messages to tell whether it is a replay",
            ));
        }
        if !self
            .by_sender
            .entry(sender.clone())
            .or_default()
            .insert(envelope.nonce)
        {
            return Err(Error::Envelope("it is a replay"));
        }
        self.by_expiry
            .insert((envelope.opt.exp, sender.clone(), envelope.nonce));
        Ok(())
    }
}
