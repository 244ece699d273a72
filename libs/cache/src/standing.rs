use std::{sync::Arc, time::Duration};

use actrix_identity::{RealmId, Standing};
use actrix_proto::mesh::{WatchStandingRequest, issuer_client::IssuerClient};
use actrix_rpc::{Channel, Member};
use arc_swap::{ArcSwap, Guard};
use tokio::sync::watch;
use tonic::Status;

use crate::follow::follow;

/// How long a change at one ais replica may take to arrive through another.
const PROPAGATION: Duration = Duration::from_secs(1);

/// Realms and revocations, as ais last reported them.
#[derive(Clone)]
pub struct StandingCache(Arc<Inner>);

struct Inner {
    standing: ArcSwap<Standing>,
    /// True once it has been loaded; marked at each change.
    changes: watch::Sender<bool>,
}

impl StandingCache {
    pub fn follow(member: &Member, ais: Channel) -> Self {
        let cache = Self(Arc::new(Inner {
            standing: ArcSwap::default(),
            changes: watch::Sender::new(false),
        }));
        let loaded = cache.changes();
        member
            .lifecycle
            .ready_when("the realms from ais", move || *loaded.borrow());
        let (inner, clock) = (cache.0.clone(), member.clock.clone());
        member.lifecycle.spawn(async move {
            let watch = || async {
                let mut updates = IssuerClient::new(ais.clone())
                    .watch_standing(WatchStandingRequest {})
                    .await?
                    .into_inner();
                let mut standing = Standing::default();
                while let Ok(Some(update)) = updates.message().await {
                    let partial = update.partial;
                    standing.apply(update, clock.unix());
                    if !partial {
                        inner.standing.store(Arc::new(standing.clone()));
                        inner.changes.send_replace(true);
                    }
                }
                Ok::<_, Status>(())
            };
            follow("the realms at ais", watch).await;
        });
        cache
    }

    pub fn get(&self) -> Guard<Arc<Standing>> {
        self.0.standing.load()
    }

    pub fn changes(&self) -> watch::Receiver<bool> {
        self.0.changes.subscribe()
    }

    /// Waits a moment for a realm that is known to exist, because a credential for it verified.
    pub async fn expect(&self, realm: RealmId) {
        _ = tokio::time::timeout(
            PROPAGATION,
            self.changes().wait_for(|_| self.get().knows(realm)),
        )
        .await;
    }
}
