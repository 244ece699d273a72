//! Gives the workers what they check credentials against, and opens sealed credentials for them.

use std::sync::Arc;

use actrix_cache::{KeyCache, StandingCache};
use actrix_host::{SecretList, Watched};
use tokio::{runtime::Handle, sync::Semaphore};

use super::inbox::{Command, Inboxes};
use crate::machine::{CredentialContext, PendingRequest, WorkerId};

/// The most requests that may wait for their sealed credentials to be opened, over all workers.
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
    /// Has one permit for each further request that may wait.
    pending_permits: Arc<Semaphore>,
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
            pending_permits: Arc::new(Semaphore::new(MAX_PENDING_REQUESTS)),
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

    /// Starts to open the request's credential away from the workers' threads, where it cannot hold
    /// up a packet. Gives false if too many requests are waiting already.
    pub(super) fn start_opening(
        self: &Arc<Self>,
        request: PendingRequest,
        worker: WorkerId,
    ) -> bool {
        let Ok(permit) = self.pending_permits.clone().try_acquire_owned() else {
            return false;
        };

        let credentials = self.clone();
        self.runtime.spawn(async move {
            let opened = credentials.keys.verify(request.credential.clone()).await;
            // A credential that verifies may be for a realm so new that ais has yet to report it.
            if let Ok(claims) = &opened {
                let realm = claims.actor.realm;
                credentials.standing.wait_for_realm(realm).await;
            }

            let command = Command::ResumeRequest {
                request: Box::new(request),
                opened,
            };
            credentials.inboxes.of(worker).send(command);
            drop(permit);
        });
        true
    }
}
