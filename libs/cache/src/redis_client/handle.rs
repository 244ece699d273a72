//! The handle through which a service runs commands.

use std::{sync::Arc, time::Duration};

use actrix_host::{Dependency, Lifecycle};
use actrix_rpc::SharedNonces;
use futures_util::{FutureExt, future::BoxFuture};
use redis::{FromRedisValue, Pipeline};
use tokio::{sync::watch, time::timeout};

use super::{
    connection::{RESPONSE_TIMEOUT, query},
    connector::{Connector, Offer, Subscription},
    health::ConnectionHealth,
    location::RedisLocation,
    problem::Problem,
};

/// A handle on a connection that is opened again whenever it breaks. Clones share the connection.
///
/// It reports every fault to the service's health, so callers need log none.
#[derive(Clone)]
pub struct Redis {
    offer: watch::Sender<Offer>,
    health: Arc<ConnectionHealth>,
}

impl Redis {
    /// Connects, and keeps connecting until the service stops. `user` names the connection in
    /// metrics.
    pub fn connect(location: &RedisLocation, user: &'static str, lifecycle: &Lifecycle) -> Self {
        Self::start(location, user, None, lifecycle)
    }

    /// Connects as [`Self::connect`] does, and gives each message of `channel` to `listener`.
    ///
    /// The listener has a message before the answer to any command that Redis ran after the message
    /// was published.
    pub fn subscribe(
        location: &RedisLocation,
        user: &'static str,
        channel: String,
        listener: impl Fn(Vec<u8>) + Send + Sync + 'static,
        lifecycle: &Lifecycle,
    ) -> Self {
        let subscription = Subscription {
            channel,
            listener: Arc::new(listener),
        };
        Self::start(location, user, Some(subscription), lifecycle)
    }

    fn start(
        location: &RedisLocation,
        user: &'static str,
        subscription: Option<Subscription>,
        lifecycle: &Lifecycle,
    ) -> Self {
        let redis = Self::disconnected(lifecycle);
        let offer = redis.offer.clone();
        let health = redis.health.clone();
        lifecycle.spawn(Connector::new(location, user, subscription, offer, health).run());
        redis
    }

    fn disconnected(lifecycle: &Lifecycle) -> Self {
        // A service may have several connections, and one that works must not hide one that fails.
        let reporter = lifecycle.health().reporter(Dependency::Redis).part();
        Self {
            offer: watch::Sender::new(Offer::default()),
            health: Arc::new(ConnectionHealth::new(reporter)),
        }
    }

    /// The number of the current connection, or `None` while Redis is away. When the number
    /// changes, writes and messages may have been lost.
    pub fn connection_number(&self) -> Option<u64> {
        let offer = self.offer.borrow();
        offer.connection.is_some().then_some(offer.number)
    }

    /// Waits for a connection, but no longer than it takes to make one.
    pub async fn wait_for_connection(&self) {
        let mut offers = self.offer.subscribe();
        let connected = offers.wait_for(|offer| offer.connection.is_some());
        _ = timeout(RESPONSE_TIMEOUT, connected).await;
    }

    /// Whether Redis answers.
    pub async fn ping(&self) -> bool {
        self.run::<()>(redis::pipe().cmd("PING")).await.is_some()
    }

    /// Runs commands, and gives their answers, or `None` if Redis is away or refuses one of them.
    /// The others of a pipeline have then run all the same.
    pub async fn run<T: FromRedisValue>(&self, commands: &Pipeline) -> Option<T> {
        let offer = self.offer.borrow().clone();
        self.run_on(offer, commands).await
    }

    async fn run_on<T: FromRedisValue>(&self, offer: Offer, commands: &Pipeline) -> Option<T> {
        let mut connection = offer.connection?;
        match query(&mut connection, commands).await {
            Ok(answers) => return Some(answers),
            Err(problem) if problem.is_unreachable() => self.take_away(offer.number),
            Err(refusal) => self.health.note(refusal),
        }
        None
    }

    /// Gives up the connection that has this number, if it is still on offer.
    fn take_away(&self, number: u64) {
        self.offer.send_if_modified(|offer| {
            let is_on_offer = offer.number == number && offer.connection.is_some();
            if is_on_offer {
                offer.connection = None;
            }
            is_on_offer
        });
    }

    /// Notes that a key which should be there is gone. If that happens again soon, it is a fault.
    pub fn note_lost_key(&self) {
        self.health.note(Problem::LosesKeys);
    }

    /// Reads a key in order to replace it. Redis keeps one set of watched keys for a connection,
    /// so only one task may use this.
    pub(crate) async fn watch_key(&self, key: String) -> Option<WatchedKey> {
        let mut commands = redis::pipe();
        commands.cmd("UNWATCH").ignore();
        commands.cmd("WATCH").arg(&key).ignore();
        commands.get(&key);

        let offer = self.offer.borrow().clone();
        let (value,) = self.run_on(offer.clone(), &commands).await?;
        Some(WatchedKey {
            redis: self.clone(),
            offer,
            key,
            value,
        })
    }

    /// This Redis as the memory of nonces that a service's replicas share.
    pub fn nonces(&self) -> Arc<dyn SharedNonces> {
        Arc::new(self.clone())
    }
}

/// A key that has been read, and can be written unless somebody else has written it since.
pub(crate) struct WatchedKey {
    redis: Redis,
    /// The connection that watches the key. On another one, the write would be unconditional.
    offer: Offer,
    pub key: String,
    pub value: Option<Vec<u8>>,
}

impl WatchedKey {
    /// Writes the key, or does nothing if it has changed or Redis is away.
    pub(crate) async fn replace(self, value: Vec<u8>, lifetime: Duration) {
        let mut write = redis::pipe();
        write.atomic().set_ex(&self.key, value, lifetime.as_secs());
        self.redis.run_on::<()>(self.offer, &write).await;
    }
}

impl SharedNonces for Redis {
    fn first_use(&self, nonce: String, remember_for: Duration) -> BoxFuture<'_, bool> {
        async move {
            let mut set_if_new = redis::pipe();
            set_if_new
                .cmd("SET")
                .arg(format!("actrix:v1:nonce:{nonce}"))
                .arg("")
                .arg("NX")
                .arg("EX")
                .arg(remember_for.as_secs());

            match self.run::<(Option<String>,)>(&set_if_new).await {
                // Redis answers nil if the key was there already.
                Some((answer,)) => answer.is_some(),
                None => true,
            }
        }
        .boxed()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn while_redis_is_away_commands_fail_at_once_and_every_nonce_counts_as_new() {
        let redis = Redis::disconnected(&Lifecycle::default());
        let first_use = redis.first_use("nonce".to_owned(), Duration::from_secs(60));

        assert_eq!(redis.connection_number(), None);
        assert_eq!(redis.ping().now_or_never(), Some(false));
        assert_eq!(first_use.now_or_never(), Some(true));
    }
}
