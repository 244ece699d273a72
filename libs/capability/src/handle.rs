//! The address of an actor, in NuActor's JSON.

use serde::{Deserialize, Serialize};

use crate::{Did, json::Uri};

/// Who an actor is, and how to reach it. The default is nobody, to whom a broadcast is addressed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Handle {
    id: Id,
    #[serde(rename = "did")]
    owner: Uri,
    #[serde(rename = "addr")]
    address: Address,
}

/// The key that signs an actor's messages.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
struct Id {
    /// The key in base32, or the empty string for nobody.
    #[serde(rename = "pub")]
    public_key: String,
}

/// Where an actor's messages are delivered.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
struct Address {
    #[serde(skip_serializing_if = "String::is_empty")]
    host: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    inbox: String,
}

impl Handle {
    /// The handle of the actor at `inbox` on `host`, which signs with `key` and acts for `did`.
    pub fn new(key: &Did, did: &Did, host: &str, inbox: &str) -> Self {
        let public_key = key.to_actor_id().unwrap_or_default();

        Self {
            id: Id { public_key },
            owner: Uri::new(did.clone()),
            address: Address {
                host: host.to_owned(),
                inbox: inbox.to_owned(),
            },
        }
    }

    /// The key that signs the actor's messages, or `None` if the handle has no readable one.
    pub fn key(&self) -> Option<Did> {
        Did::from_actor_id(&self.id.public_key)
    }

    /// The DID that the actor claims to act for. Only its tokens can prove that.
    pub fn did(&self) -> Option<&Did> {
        self.owner.did.as_ref()
    }

    /// The node that hosts the actor. On Actrix Mesh, this is the node's actor id as text.
    pub fn host(&self) -> &str {
        &self.address.host
    }

    /// The name that tells the actor from the others on its host.
    pub fn inbox(&self) -> &str {
        &self.address.inbox
    }
}
