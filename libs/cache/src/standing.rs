//! A service's copy of the standing: which realms are usable, and which actors are revoked.

use std::{sync::Arc, time::Duration};

use actrix_identity::{RealmId, Standing};
use actrix_proto::mesh::{StandingUpdate, WatchStandingRequest, issuer_client::IssuerClient};
use actrix_rpc::{Channel, Member};
use actrix_time::Clock;
use arc_swap::{ArcSwap, Guard};
use futures_util::{Stream, StreamExt};
use tokio::{sync::watch, time::timeout};
use tonic::Status;

use crate::follow::follow;

/// How long a change at one ais replica may take to arrive through another.
const PROPAGATION_TIMEOUT: Duration = Duration::from_secs(1);

/// Realms and revocations, as ais (the identity service) last reported them. Clones share one copy.
#[derive(Clone)]
pub struct StandingCache(Arc<Inner>);

struct Inner {
    standing: ArcSwap<Standing>,
    /// Holds whether the standing has been loaded, and notifies its receivers of each change.
    changes: watch::Sender<bool>,
}

impl StandingCache {
    /// Watches ais until the member stops. The member is not ready until the standing has arrived.
    pub fn follow(member: &Member, ais: Channel) -> Self {
        let cache = Self::empty();

        let loaded = cache.changes();
        let lifecycle = &member.lifecycle;
        lifecycle.ready_when("the realms from ais", move || *loaded.borrow());

        let follower = cache.clone();
        let clock = member.clock.clone();
        lifecycle.spawn(async move {
            follow("the realms at ais", || follower.watch(&ais, &clock)).await;
        });
        cache
    }

    fn empty() -> Self {
        Self(Arc::new(Inner {
            standing: ArcSwap::default(),
            changes: watch::Sender::new(false),
        }))
    }

    /// The latest standing. The guard is meant for a short look, and not to be kept.
    pub fn get(&self) -> Guard<Arc<Standing>> {
        self.0.standing.load()
    }

    /// A receiver that is notified of each change. Its value is whether the standing has arrived.
    pub fn changes(&self) -> watch::Receiver<bool> {
        self.0.changes.subscribe()
    }

    /// Waits up to a second for a realm to appear. Call it only for a realm that is known to exist,
    /// because a credential for it has verified.
    pub async fn wait_for_realm(&self, realm: RealmId) {
        let mut changes = self.changes();
        let appeared = changes.wait_for(|_| self.get().knows(realm));
        _ = timeout(PROPAGATION_TIMEOUT, appeared).await;
    }

    /// Opens one watch at ais, and follows it until it ends.
    async fn watch(&self, ais: &Channel, clock: &Clock) -> Result<(), Status> {
        let mut issuer = IssuerClient::new(ais.clone());
        let reply = issuer.watch_standing(WatchStandingRequest {}).await?;
        self.apply_updates(reply.into_inner(), clock).await;
        Ok(())
    }

    /// Builds a standing from the updates of one watch, which begins by sending everything.
    async fn apply_updates(
        &self,
        mut updates: impl Stream<Item = Result<StandingUpdate, Status>> + Unpin,
        clock: &Clock,
    ) {
        let mut standing = Standing::default();

        while let Some(Ok(update)) = updates.next().await {
            // A large change comes in several messages, and readers must not see a part of it.
            let is_complete = !update.partial;
            standing.apply(update, clock.now());

            if is_complete {
                self.0.standing.store(Arc::new(standing.clone()));
                self.0.changes.send_replace(true);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use actrix_proto::mesh::{Realm, standing_update::Revocation};
    use futures_util::{FutureExt, stream};
    use tokio::time::Instant;

    use super::*;

    const NOW: u64 = 1000;

    fn realm_update(realm_id: u32) -> StandingUpdate {
        let realm = Realm {
            realm_id,
            ..Realm::default()
        };
        StandingUpdate {
            realms: vec![realm],
            ..StandingUpdate::default()
        }
    }

    fn partial_realm_update(realm_id: u32) -> StandingUpdate {
        StandingUpdate {
            partial: true,
            ..realm_update(realm_id)
        }
    }

    /// Gives the cache a watch that sends these updates and then ends.
    async fn watch_once(cache: &StandingCache, updates: Vec<StandingUpdate>) {
        let updates = stream::iter(updates).map(Ok);
        cache.apply_updates(updates, &Clock::manual(NOW)).await;
    }

    #[tokio::test]
    async fn a_change_in_several_messages_is_seen_whole_or_not_at_all() {
        let cache = StandingCache::empty();

        watch_once(&cache, vec![partial_realm_update(1)]).await;
        assert!(!*cache.changes().borrow());
        assert!(!cache.get().knows(RealmId(1)));

        watch_once(&cache, vec![partial_realm_update(1), realm_update(2)]).await;
        assert!(*cache.changes().borrow());
        assert!(cache.get().knows(RealmId(1)));
        assert!(cache.get().knows(RealmId(2)));
    }

    #[tokio::test]
    async fn a_revocation_is_added_to_what_the_watch_has_sent() {
        let cache = StandingCache::empty();
        let revocation = Revocation {
            serial: 7,
            until: NOW + 60,
        };
        let revoking = StandingUpdate {
            revocations: vec![revocation],
            ..StandingUpdate::default()
        };

        watch_once(&cache, vec![realm_update(1), revoking]).await;

        assert!(cache.get().knows(RealmId(1)));
        assert!(cache.get().is_revoked(7));
        assert!(!cache.get().is_revoked(8));
    }

    #[tokio::test]
    async fn a_new_watch_replaces_the_standing_of_the_last() {
        let cache = StandingCache::empty();

        watch_once(&cache, vec![realm_update(1)]).await;
        watch_once(&cache, vec![realm_update(2)]).await;

        assert!(!cache.get().knows(RealmId(1)));
        assert!(cache.get().knows(RealmId(2)));
    }

    #[tokio::test(start_paused = true)]
    async fn the_wait_for_a_realm_ends_when_it_appears_or_after_a_second() {
        let cache = StandingCache::empty();

        let mut waiting = Box::pin(cache.wait_for_realm(RealmId(1)));
        assert!((&mut waiting).now_or_never().is_none());
        watch_once(&cache, vec![realm_update(1)]).await;
        assert!(waiting.now_or_never().is_some());

        let started = Instant::now();
        cache.wait_for_realm(RealmId(2)).await;
        assert_eq!(started.elapsed().as_millis(), 1000);
    }
}
