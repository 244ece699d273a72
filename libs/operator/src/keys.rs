use actrix_identity::{KeyIndex, KeyInfo};
use actrix_proto::mesh::{KeyRequest, ListKeysRequest, RotateKeyRequest};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{Operator, Result, time};

#[derive(Debug, clap::Subcommand, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum KeysCommand {
    /// List the keys, oldest first
    List,
    /// Issue under a new key from now on; earlier credentials stay good
    Rotate,
    /// End a key and all its credentials, everywhere
    Revoke { id: u32 },
}

impl Operator {
    pub(crate) async fn keys(&self, command: KeysCommand) -> Result<Value> {
        let reply = match command {
            KeysCommand::List => self.admin()?.list_keys(ListKeysRequest {}).await,
            KeysCommand::Rotate => {
                self.admin()?
                    .rotate_key(self.attributed(RotateKeyRequest {}))
                    .await
            }
            KeysCommand::Revoke { id } => {
                self.admin()?
                    .revoke_key(self.attributed(KeyRequest { key_id: id }))
                    .await
            }
        };
        let (index, now) = (KeyIndex::from(reply?.into_inner()), self.clock.unix());
        let describe = |key: &KeyInfo| {
            json!({
                "key_id": key.id.0,
                "state": key.state(now).name(),
                "issuing": index.current(now) == Some(key),
                "created_at": key.created_at,
                "expires_at": time(key.expires_at),
                "dies_at": time(key.expires_at).map(|at| at + key.tolerance),
            })
        };
        Ok(index.keys.iter().map(describe).collect())
    }
}
