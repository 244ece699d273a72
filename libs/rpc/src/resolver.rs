//! Keeps the list of the replicas behind some DNS names up to date.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use tokio::{
    net::lookup_host,
    sync::Mutex,
    time::{Instant, timeout},
};
use tower::BoxError;

use crate::replica::Replica;

/// A list that is older than this is refreshed when it is next used.
const RESOLVE_INTERVAL: Duration = Duration::from_secs(2);
/// The time allowed for looking up one name.
const RESOLVE_TIMEOUT: Duration = Duration::from_secs(2);

/// The replicas of one callee, in the order of their addresses.
pub(crate) type Replicas = Vec<Arc<Replica>>;

pub(crate) struct Resolver {
    /// One `host:port`, or several with commas between them.
    names: String,
    /// The last answer. It is empty only until the first look-up succeeds.
    replicas: ArcSwap<Replicas>,
    /// When the last look-up ended. Its lock is held during a look-up, so only one runs at a time.
    resolved_at: Arc<Mutex<Option<Instant>>>,
}

impl Resolver {
    /// A resolver that looks up `names` when it is first used.
    pub(crate) fn new(names: &str) -> Self {
        Self {
            names: names.to_owned(),
            replicas: ArcSwap::default(),
            resolved_at: Arc::default(),
        }
    }

    /// A resolver that gives this one replica, and so shares its connection.
    pub(crate) fn only(replica: Arc<Replica>) -> Self {
        Self {
            names: replica.address.to_string(),
            replicas: ArcSwap::from_pointee(vec![replica]),
            resolved_at: Arc::default(),
        }
    }

    /// The names as they were given, for messages.
    pub(crate) fn names(&self) -> &str {
        &self.names
    }

    /// The current replicas, of which there is at least one. Calls wait for DNS only until its
    /// first answer; after that the list is refreshed in the background.
    pub(crate) async fn replicas(self: &Arc<Self>) -> Result<Arc<Replicas>, BoxError> {
        if self.replicas.load().is_empty() {
            self.resolve_first().await?;
        } else {
            self.refresh_if_stale();
        }
        Ok(self.replicas.load_full())
    }

    /// Fills the list, unless another call has done so while this one waited for the lock.
    async fn resolve_first(&self) -> Result<(), BoxError> {
        let mut resolved_at = self.resolved_at.lock().await;
        if self.replicas.load().is_empty() {
            self.resolve().await?;
            *resolved_at = Some(Instant::now());
        }
        Ok(())
    }

    /// Starts a look-up in the background, unless the list is fresh or one is already running.
    fn refresh_if_stale(self: &Arc<Self>) {
        let Ok(mut resolved_at) = self.resolved_at.clone().try_lock_owned() else {
            return;
        };
        if resolved_at.is_some_and(|at| at.elapsed() <= RESOLVE_INTERVAL) {
            return;
        }

        let resolver = self.clone();
        tokio::spawn(async move {
            // While DNS fails, the last answer is the best there is.
            _ = resolver.resolve().await;
            *resolved_at = Some(Instant::now());
        });
    }

    /// Replaces the list with what DNS says. A replica that stays keeps its connection.
    async fn resolve(&self) -> Result<(), BoxError> {
        let addresses = look_up(&self.names).await?;
        let known = self.replicas.load();

        let mut replicas = Vec::with_capacity(addresses.len());
        for address in addresses {
            match known.iter().find(|replica| replica.address == address) {
                Some(replica) => replicas.push(replica.clone()),
                None => replicas.push(Arc::new(Replica::new(address))),
            }
        }
        self.replicas.store(Arc::new(replicas));
        Ok(())
    }
}

/// The distinct addresses of the names, sorted. It fails only if no name has an address.
async fn look_up(names: &str) -> Result<Vec<SocketAddr>, BoxError> {
    let mut addresses = Vec::new();
    let mut last_error = BoxError::from("the name has no address");

    for name in names.split(',') {
        match timeout(RESOLVE_TIMEOUT, lookup_host(name.trim())).await {
            Ok(Ok(found)) => addresses.extend(found),
            Ok(Err(error)) => last_error = error.into(),
            Err(_) => last_error = "DNS did not answer".into(),
        }
    }
    if addresses.is_empty() {
        return Err(last_error);
    }

    addresses.sort();
    addresses.dedup();
    Ok(addresses)
}
