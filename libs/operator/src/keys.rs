//! `keys`: the keys that credentials are issued under. ks holds them, and ais passes commands on.

use actrix_identity::{KeyIndex, KeyInfo, KeyState};
use actrix_proto::mesh::{KeyRequest, ListKeysRequest, RotateKeyRequest};
use actrix_time::{Clock, UnixTime};
use serde::{Deserialize, Serialize, Serializer};

use crate::{clients::Clients, error::Result};

/// The subcommands of `keys`.
#[derive(Debug, clap::Subcommand, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum KeysCommand {
    /// List the keys, oldest first
    List,
    /// Issue under a new key from now on; earlier credentials stay valid
    Rotate,
    /// End a key and all its credentials, everywhere
    Revoke { id: u32 },
}

impl KeysCommand {
    /// The question to ask a person first, if the command is destructive.
    pub(crate) fn warning(&self) -> Option<String> {
        match self {
            Self::Revoke { id } => Some(format!(
                "Revoke key {id}? Its credentials stop at once, and sealed actors must register \
                 again."
            )),
            Self::List | Self::Rotate => None,
        }
    }
}

/// Where one key is in its life. It holds nothing secret.
#[derive(Debug, Serialize)]
pub struct KeySummary {
    pub key_id: u32,
    #[serde(serialize_with = "serialize_state")]
    pub state: KeyState,
    /// Whether new credentials are issued under this key.
    pub issuing: bool,
    pub created_at: UnixTime,
    /// The last second at which it may issue, or `None` if it never expires.
    pub expires_at: Option<UnixTime>,
    /// The last second at which its credentials verify, or `None` if it never expires.
    pub dies_at: Option<UnixTime>,
}

fn serialize_state<S: Serializer>(state: &KeyState, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(state.name())
}

impl KeySummary {
    /// Describes `key`, which is one of `index`, as it is at `now`.
    fn new(key: &KeyInfo, index: &KeyIndex, now: UnixTime) -> Self {
        Self {
            key_id: key.id.0,
            state: key.state(now),
            issuing: index.current(now) == Some(key),
            created_at: key.created_at,
            expires_at: key.expires_at,
            dies_at: key.expires_at.map(|expiry| expiry + key.tolerance),
        }
    }
}

/// Carries out `command`, and lists the keys as they then are, oldest first.
pub(crate) async fn run(
    clients: &Clients,
    clock: &Clock,
    command: KeysCommand,
) -> Result<Vec<KeySummary>> {
    let mut admin = clients.admin()?;
    let reply = match command {
        KeysCommand::List => admin.list_keys(ListKeysRequest {}).await?,
        KeysCommand::Rotate => {
            let request = clients.attributed(RotateKeyRequest {});
            admin.rotate_key(request).await?
        }
        KeysCommand::Revoke { id } => {
            let request = clients.attributed(KeyRequest { key_id: id });
            admin.revoke_key(request).await?
        }
    };

    let index = KeyIndex::from(reply.into_inner());
    let now = clock.now();
    let summarize = |key| KeySummary::new(key, &index, now);
    Ok(index.keys.iter().map(summarize).collect())
}
