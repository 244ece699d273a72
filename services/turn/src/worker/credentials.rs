//! Gives the workers what they check credentials against, and holds the requests that must wait.

use std::sync::Arc;

use actrix_cache::{KeyCache, StandingCache, VerifyError};
use actrix_host::{SecretList, Watched};
use actrix_identity::Claims;
use tokio::{runtime::Handle, sync::Semaphore};

use super::inbox::{Command, Inboxes};
use crate::machine::{Awaited, CredentialContext, PendingRequest, WorkerId};

/// The most requests that may wait for each kind of thing, over all workers.
const MAX_PENDING_REQUESTS: usize = 1024;

/// The workers' access to keys, standing and secrets. All workers share one.
pub(crate) struct Credentials {
    keys: KeyCache,
    /// Which realms are usable and which actors are revoked.
    standing: StandingCache,
    /// The shared secrets that the passwords of signed credentials are derived from.
    secrets: Watched<SecretList>,
    /// Sealed credentials are opened on this runtime.
    runtime: Handle,
    /// Has one permit for each further request that may wait for its credential to be opened.
    opening_permits: Arc<Semaphore>,
    /// The same for the wait for a realm, so that a realm that never comes holds up no opening.
    realm_permits: Arc<Semaphore>,
    /// A request goes back to its worker through these.
    inboxes: Inboxes,
}

impl Credentials {
    /// This must be called on the runtime that is to open sealed credentials.
    pub(crate) fn new(
        keys: KeyCache,
        standing: StandingCache,
        secrets: Watched<SecretList>,
        inboxes: Inboxes,
    ) -> Self {
        Self {
            keys,
            standing,
            secrets,
            runtime: Handle::current(),
            opening_permits: Arc::new(Semaphore::new(MAX_PENDING_REQUESTS)),
            realm_permits: Arc::new(Semaphore::new(MAX_PENDING_REQUESTS)),
            inboxes,
        }
    }

    /// The keys, standing and secrets as they are at this moment.
    pub(super) fn context(&self) -> CredentialContext {
        CredentialContext {
            keys: self.keys.index().clone(),
            standing: self.standing.get().clone(),
            secrets: self.secrets.get(),
        }
    }

    /// Has the request wait away from the workers' threads, where it cannot hold up a packet, and
    /// then gives it back to `worker`. Gives false if too many requests are waiting already.
    pub(super) fn defer(self: &Arc<Self>, request: PendingRequest, worker: WorkerId) -> bool {
        let permits = match request.awaited {
            Awaited::Opening(_) => &self.opening_permits,
            Awaited::Realm(_) => &self.realm_permits,
        };
        let Ok(permit) = permits.clone().try_acquire_owned() else {
            return false;
        };

        let credentials = self.clone();
        self.runtime.spawn(async move {
            let opened = credentials.wait_for(&request.awaited).await;
            let command = Command::ResumeRequest {
                request: Box::new(request),
                opened,
            };
            credentials.inboxes.of(worker).send(command);
            drop(permit);
        });
        true
    }

    /// Waits, for a realm up to a second. Gives what came of an opening, if there was one.
    async fn wait_for(&self, awaited: &Awaited) -> Option<Result<Claims, VerifyError>> {
        match awaited {
            Awaited::Realm(realm) => {
                self.standing.wait_for_realm(*realm).await;
                None
            }
            Awaited::Opening(credential) => {
                let opened = self.keys.verify(credential.clone()).await;
                // A credential that verifies may be for a realm that ais has yet to report.
                if let Ok(claims) = &opened {
                    self.standing.wait_for_realm(claims.actor.realm).await;
                }
                Some(opened)
            }
        }
    }
}
