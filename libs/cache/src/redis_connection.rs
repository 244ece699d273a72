//! The connection to Redis or Valkey.
//!
//! A background task keeps it open. While Redis is away every command fails at once: nothing in
//! Redis is the only copy, so callers carry on without it.

use std::{
    io,
    sync::{Arc, LazyLock},
    time::Duration,
};

use actrix_host::Lifecycle;
use actrix_rpc::SharedNonces;
use actrix_telemetry::metrics::{self, Gauge, Gauges};
use futures_util::{FutureExt, future::BoxFuture};
use redis::{
    AsyncConnectionConfig, ConnectionAddr, FromRedisValue, Pipeline, PushInfo, PushKind,
    RedisResult, Value,
    aio::{MultiplexedConnection, SendError},
};
use tokio::{sync::watch, time::timeout};

use crate::redis_location::RedisLocation;

/// The time allowed for connecting, and for the answer to a command.
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(1);
/// The time allowed for finding the master before connecting, which may mean trying several
/// sentinels.
const FIND_MASTER_TIMEOUT: Duration = Duration::from_secs(4);
/// Pings find a broken connection, and also keep a server from closing it as idle.
const PING_INTERVAL: Duration = Duration::from_millis(500);
/// After this many pings, the sentinels are asked whether the master is still the same.
const PINGS_PER_SENTINEL_CHECK: u32 = 4;
const RECONNECT_INTERVAL: Duration = Duration::from_millis(250);
/// The most commands that await an answer. Further callers wait, within their time-out.
const MAX_IN_FLIGHT: usize = 4096;

/// Whether each user of Redis has its connection.
static CONNECTED: LazyLock<Gauges<1>> =
    LazyLock::new(|| metrics::register("redis_connected", "1 while Redis is reachable"));

/// A handle on a connection that is opened again whenever it fails. Clones share the connection.
#[derive(Clone)]
pub struct Redis {
    state: watch::Sender<State>,
}

#[derive(Clone, Default)]
struct State {
    /// This is `None` while Redis is away.
    connection: Option<MultiplexedConnection>,
    /// How many connections there have been, which is also the number of the latest.
    number: u64,
}

/// A pub/sub channel, and the function that is given each of its messages.
struct Subscription {
    channel: String,
    listener: Arc<dyn Fn(Vec<u8>) + Send + Sync>,
}

impl Redis {
    /// Connects, and keeps connecting until the service stops. `user` names the connection in
    /// metrics and logs.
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
        let redis = Self::disconnected();
        let connector = Connector {
            redis: redis.clone(),
            location: location.clone(),
            subscription,
            user,
            connected_gauge: CONNECTED.get_or_create(&[("user", user)]).clone(),
        };
        lifecycle.spawn(connector.run());
        redis
    }

    fn disconnected() -> Self {
        Self {
            state: watch::Sender::new(State::default()),
        }
    }

    /// The number of the current connection, or `None` while Redis is away. When the number
    /// changes, writes and messages may have been lost.
    pub fn connection_number(&self) -> Option<u64> {
        let state = self.state.borrow();
        state.connection.is_some().then_some(state.number)
    }

    /// Waits for a connection, but no longer than it takes to make one.
    pub async fn wait_for_connection(&self) {
        let mut states = self.state.subscribe();
        let connected = states.wait_for(|state| state.connection.is_some());
        _ = timeout(RESPONSE_TIMEOUT, connected).await;
    }

    /// Whether Redis answers.
    pub async fn ping(&self) -> bool {
        self.run::<()>(redis::pipe().cmd("PING")).await.is_some()
    }

    /// Runs commands, and gives their answers, or `None` if Redis is away or refuses.
    pub async fn run<T: FromRedisValue>(&self, commands: &Pipeline) -> Option<T> {
        let State { connection, number } = self.state.borrow().clone();
        let mut connection = connection?;

        let cause = match timeout(RESPONSE_TIMEOUT, commands.query_async(&mut connection)).await {
            Ok(Ok(answer)) => return Some(answer),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "no answer in time".to_owned(),
        };

        // A refusal ends the connection too, because a demoted master answers but takes no writes.
        if self.drop_connection(number) {
            tracing::warn!(cause, "a Redis command failed; connecting again");
        }
        None
    }

    /// Gives up the connection that has this number, and says whether it was still in use.
    fn drop_connection(&self, number: u64) -> bool {
        self.state.send_if_modified(|state| {
            let is_in_use = state.number == number && state.connection.is_some();
            if is_in_use {
                state.connection = None;
            }
            is_in_use
        })
    }

    /// This Redis as the memory of nonces that a service's replicas share.
    pub fn nonces(&self) -> Arc<dyn SharedNonces> {
        Arc::new(self.clone())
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

/// The background task that keeps a [`Redis`] connected.
struct Connector {
    redis: Redis,
    location: RedisLocation,
    subscription: Option<Subscription>,
    /// The name of the connection in metrics and logs.
    user: &'static str,
    connected_gauge: Gauge,
}

/// A new connection, and the address of the master at its other end.
struct Opened {
    connection: MultiplexedConnection,
    master: ConnectionAddr,
}

impl Connector {
    /// Connects again and again, and logs each outage once. It never returns.
    async fn run(self) {
        let user = self.user;
        let mut has_warned = false;

        loop {
            match self.open().await {
                Ok(opened) => {
                    if has_warned {
                        tracing::info!(user, "Redis is back");
                        has_warned = false;
                    }
                    self.serve(opened).await;
                }
                Err(_) if has_warned => {}
                Err(error) => {
                    tracing::warn!(
                        user,
                        %error,
                        "cannot reach Redis (cache.url); carrying on without it"
                    );
                    has_warned = true;
                }
            }
            tokio::time::sleep(RECONNECT_INTERVAL).await;
        }
    }

    /// Finds the master, connects to it, and subscribes.
    async fn open(&self) -> RedisResult<Opened> {
        let Ok(master) = timeout(FIND_MASTER_TIMEOUT, self.location.master()).await else {
            return Err(io::Error::from(io::ErrorKind::TimedOut).into());
        };
        let master = master?;

        let config = self.connection_config();
        let mut connection = master
            .get_multiplexed_async_connection_with_config(&config)
            .await?;
        if let Some(subscription) = &self.subscription {
            connection.subscribe(&subscription.channel).await?;
        }

        Ok(Opened {
            connection,
            master: master.get_connection_info().addr().clone(),
        })
    }

    fn connection_config(&self) -> AsyncConnectionConfig {
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(RESPONSE_TIMEOUT))
            .set_response_timeout(Some(RESPONSE_TIMEOUT))
            .set_concurrency_limit(MAX_IN_FLIGHT);
        let Some(subscription) = &self.subscription else {
            return config;
        };

        let listener = subscription.listener.clone();
        config.set_push_sender(move |mut push: PushInfo| {
            // A published message is pushed as its channel and then its payload.
            if push.kind == PushKind::Message
                && let Some(Value::BulkString(payload)) = push.data.pop()
            {
                listener(payload);
            }
            Ok::<_, SendError>(())
        })
    }

    /// Offers a connection to the callers for as long as it is good.
    async fn serve(&self, opened: Opened) {
        let Opened { connection, master } = opened;
        self.redis.state.send_modify(|state| {
            state.connection = Some(connection);
            state.number += 1;
        });
        self.connected_gauge.set(1);

        self.wait_for_failure(&master).await;

        self.redis
            .state
            .send_modify(|state| state.connection = None);
        self.connected_gauge.set(0);
    }

    /// Returns when a command or a ping has failed, or when Sentinel names another master.
    async fn wait_for_failure(&self, master: &ConnectionAddr) {
        let mut states = self.redis.state.subscribe();

        loop {
            for _ in 0..PINGS_PER_SENTINEL_CHECK {
                let dropped = states.wait_for(|state| state.connection.is_none());
                let was_dropped = timeout(PING_INTERVAL, dropped).await.is_ok();
                if was_dropped || !self.redis.ping().await {
                    return;
                }
            }
            if self.has_master_changed(master).await {
                return;
            }
        }
    }

    /// Whether Sentinel names another master. Sentinels that do not answer change nothing.
    async fn has_master_changed(&self, master: &ConnectionAddr) -> bool {
        match timeout(RESPONSE_TIMEOUT, self.location.master()).await {
            Ok(Ok(named)) => named.get_connection_info().addr() != master,
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn while_redis_is_away_commands_fail_at_once_and_every_nonce_counts_as_new() {
        let redis = Redis::disconnected();
        let first_use = redis.first_use("nonce".to_owned(), Duration::from_secs(60));

        assert_eq!(redis.connection_number(), None);
        assert_eq!(redis.ping().now_or_never(), Some(false));
        assert_eq!(first_use.now_or_never(), Some(true));
    }
}
