//! The operator's revocation of one actor.

use std::time::Duration;

use actrix_identity::Refusal;
use actrix_proto::mesh::{RevokeActorRequest, RevokeActorResponse};
use actrix_store::Store;

use super::audit::{self, Author};
use crate::{failure::Result, registrations};

/// The operator's commands on actors.
pub(crate) struct ActorAdmin {
    store: Store,
    credential_ttl: Duration,
}

impl ActorAdmin {
    pub(super) fn new(store: Store, credential_ttl: Duration) -> Self {
        Self {
            store,
            credential_ttl,
        }
    }

    /// Ends an actor's registration, and has signaling and turn refuse its credentials.
    ///
    /// An actor whose registration has ended already is revoked all the same, because its TURN
    /// allocations can outlive the registration.
    pub(crate) async fn revoke(
        &self,
        author: &Author,
        request: RevokeActorRequest,
    ) -> Result<RevokeActorResponse> {
        let actor = registrations::parse_actor_id(&request.actor_id)?;
        let mut db = self.store.begin().await?;
        let revision = db.next_revision().await?;

        let registration = registrations::find(&mut db, actor.serial).await?;
        if let Some(found) = &registration
            && found.actor_id != actor.to_string()
        {
            let other = &found.actor_id;
            let problem = format!("{actor} is not registered; that serial is {other}");
            return Err(Refusal::not_found(problem).into());
        }

        let last_expiry = match &registration {
            Some(found) => found.expires_at.max(author.now),
            None => author.now,
        };
        // A renewal that is in flight may yet add one credential's life.
        let until = last_expiry + self.credential_ttl;
        registrations::revoke(&mut db, actor.serial, until, revision).await?;

        audit::record(&mut db, author, "revoke actor", &actor.to_string()).await?;
        self.store.publish(db).await?;
        Ok(RevokeActorResponse {
            was_registered: registration.is_some(),
        })
    }
}
