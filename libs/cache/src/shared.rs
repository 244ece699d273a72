//! The connection to Redis or Valkey. It is looked after in the background, and while it is away every command fails
//! at once: nothing in Redis is the only copy, so callers carry on without it.

use std::{path::Path, sync::Arc, time::Duration};

use actrix_host::Lifecycle;
use actrix_rpc::SharedNonces;
use actrix_telemetry::metrics::{self, Gauges};
use futures_util::{FutureExt, future::BoxFuture};
use redis::{
    AsyncConnectionConfig, Client, ConnectionAddr, FromRedisValue, IntoConnectionInfo, Pipeline,
    ProtocolVersion, PushInfo, PushKind, RedisResult, TlsCertificates, TlsMode,
    aio::MultiplexedConnection,
    sentinel::{SentinelClientBuilder, SentinelServerType},
};
use tokio::{sync::watch, time::timeout};

const TIMEOUT: Duration = Duration::from_secs(1);
/// Also keeps a server that closes idle connections from finding one.
const PING_INTERVAL: Duration = Duration::from_millis(500);
const PINGS_PER_SENTINEL_CHECK: u32 = 4;
const RECONNECT_PAUSE: Duration = Duration::from_millis(250);
/// Commands awaiting an answer; callers beyond it wait, within their time-out.
const MAX_IN_FLIGHT: usize = 4096;

static CONNECTED: std::sync::LazyLock<Gauges<1>> =
    std::sync::LazyLock::new(|| metrics::register("redis_connected", "1 while Redis is reachable"));

/// A parsed `cache.url`.
#[derive(Clone)]
pub struct RedisLocation {
    /// The server; with Sentinel, only the credentials and database to use at the master.
    client: Client,
    certificates: Option<TlsCertificates>,
    sentinel: Option<Sentinel>,
}

#[derive(Clone)]
struct Sentinel {
    addresses: Vec<ConnectionAddr>,
    master: String,
    password: Option<String>,
}

impl RedisLocation {
    /// Reads `redis://` or `rediss://`, or `redis[s]+sentinel://[:password@]host:port,host:port/master[/db]`, where
    /// `?sentinel_password=` is the password of the sentinels themselves. No error repeats the URL.
    pub fn parse(url: &str, ca_file: Option<&Path>) -> Result<Self, String> {
        let unusable = |problem: &dyn std::fmt::Display| format!("cache.url: {problem}");
        let root_cert = ca_file
            .map(actrix_host::read_text)
            .transpose()
            .map_err(|error| error.to_string())?;
        let certificates = root_cert.map(|pem| TlsCertificates {
            client_tls: None,
            root_cert: Some(pem.into()),
        });
        let (scheme, rest) = url
            .split_once("://")
            .ok_or_else(|| unusable(&"it must start with redis:// or rediss://"))?;
        let scheme = scheme.to_ascii_lowercase().replace("valkey", "redis");
        let (url, sentinel) = match scheme.strip_suffix("+sentinel") {
            None => (format!("{scheme}://{rest}"), None),
            Some(scheme) => {
                let malformed = || {
                    unusable(&"with Sentinel it reads redis+sentinel://host:port,host:port/master")
                };
                parse_sentinel(scheme, rest)
                    .map(|(url, sentinel)| (url, Some(sentinel)))
                    .ok_or_else(malformed)?
            }
        };
        let info = url
            .as_str()
            .into_connection_info()
            .map_err(|_| unusable(&"it is not a usable redis:// URL"))?;
        // RESP3 lets one connection carry commands and a subscription, in one order.
        let settings = info
            .redis_settings()
            .clone()
            .set_protocol(ProtocolVersion::RESP3);
        let info = info.set_redis_settings(settings);
        let client = match &certificates {
            Some(certificates) => Client::build_with_tls(info, certificates.clone()),
            None => Client::open(info),
        };
        Ok(Self {
            client: client.map_err(|error| unusable(&error))?,
            certificates,
            sentinel,
        })
    }

    async fn master(&self) -> RedisResult<Client> {
        let Some(sentinel) = &self.sentinel else {
            return Ok(self.client.clone());
        };
        let info = self.client.get_connection_info();
        let mut builder = SentinelClientBuilder::new(
            sentinel.addresses.clone(),
            &sentinel.master,
            SentinelServerType::Master,
        )?
        .set_client_to_redis_protocol(ProtocolVersion::RESP3)
        .set_client_to_redis_db(info.redis_settings().db());
        if let Some(username) = info.redis_settings().username() {
            builder = builder.set_client_to_redis_username(username);
        }
        if let Some(password) = info.redis_settings().password() {
            builder = builder.set_client_to_redis_password(password);
        }
        if let Some(password) = &sentinel.password {
            builder = builder.set_client_to_sentinel_password(password);
        }
        if matches!(info.addr(), ConnectionAddr::TcpTls { .. }) {
            builder = builder
                .set_client_to_redis_tls_mode(TlsMode::Secure)
                .set_client_to_sentinel_tls_mode(TlsMode::Secure);
        }
        if let Some(certificates) = &self.certificates {
            builder = builder.set_client_to_redis_certificates(certificates.clone());
            builder = builder.set_client_to_sentinel_certificates(certificates.clone());
        }
        builder.build()?.async_get_client().await
    }
}

fn parse_sentinel(scheme: &str, rest: &str) -> Option<(String, Sentinel)> {
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, path) = rest.split_once('/')?;
    let (user, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
    let (master, database) = path.split_once('/').unwrap_or((path, ""));
    let address = |host| {
        Some(
            format!("{scheme}://{host}")
                .into_connection_info()
                .ok()?
                .addr()
                .clone(),
        )
    };
    let password =
        url::form_urlencoded::parse(query.as_bytes()).find(|(name, _)| name == "sentinel_password");
    let sentinel = Sentinel {
        addresses: hosts.split(',').map(address).collect::<Option<_>>()?,
        master: Some(master).filter(|master| !master.is_empty())?.to_owned(),
        password: password.map(|(_, password)| password.into_owned()),
    };
    Some((format!("{scheme}://{user}master/{database}"), sentinel))
}

type Listener = Arc<dyn Fn(Vec<u8>) + Send + Sync>;

#[derive(Clone)]
pub struct Redis {
    /// The connection, if there is one, and how many there have been.
    current: watch::Sender<(Option<MultiplexedConnection>, u64)>,
}

impl Redis {
    /// Connects, and keeps connecting until the service stops. `user` names it in metrics.
    pub fn connect(location: &RedisLocation, user: &'static str, lifecycle: &Lifecycle) -> Self {
        Self::start(location, user, None, lifecycle)
    }

    /// As [`Self::connect`], and `listener` hears each message of `channel`: before the answer to any command that
    /// Redis ran after the message was published.
    pub fn subscribe(
        location: &RedisLocation,
        (user, channel): (&'static str, String),
        listener: impl Fn(Vec<u8>) + Send + Sync + 'static,
        lifecycle: &Lifecycle,
    ) -> Self {
        Self::start(
            location,
            user,
            Some((channel, Arc::new(listener))),
            lifecycle,
        )
    }

    fn start(
        location: &RedisLocation,
        user: &'static str,
        topic: Option<(String, Listener)>,
        lifecycle: &Lifecycle,
    ) -> Self {
        let redis = Self {
            current: watch::Sender::new((None, 0)),
        };
        let (this, location, connected) = (
            redis.clone(),
            location.clone(),
            CONNECTED.get_or_create(&[("user", user)]).clone(),
        );
        lifecycle.spawn(async move {
            let mut warned = false;
            loop {
                match open(&location, topic.as_ref()).await {
                    Ok((connection, master)) => {
                        if std::mem::take(&mut warned) {
                            tracing::info!(user, "Redis is back");
                        }
                        this.current.send_modify(|current| *current = (Some(connection), current.1 + 1));
                        connected.set(1);
                        this.watch_over(&location, &master).await;
                        this.current.send_modify(|current| current.0 = None);
                        connected.set(0);
                    }
                    Err(error) if !std::mem::replace(&mut warned, true) => {
                        tracing::warn!(user, %error, "cannot reach Redis (cache.url); carrying on without it");
                    }
                    Err(_) => {}
                }
                tokio::time::sleep(RECONNECT_PAUSE).await;
            }
        });
        redis
    }

    /// Returns when the connection has failed, or Sentinel names another master.
    async fn watch_over(&self, location: &RedisLocation, master: &ConnectionAddr) {
        let mut current = self.current.subscribe();
        for pings in (1..=PINGS_PER_SENTINEL_CHECK).cycle() {
            if timeout(
                PING_INTERVAL,
                current.wait_for(|current| current.0.is_none()),
            )
            .await
            .is_ok()
                || !self.ping().await
            {
                return;
            }
            if pings == PINGS_PER_SENTINEL_CHECK
                && let Ok(Ok(named)) = timeout(TIMEOUT, location.master()).await
                && named.get_connection_info().addr() != master
            {
                return;
            }
        }
    }

    /// Tells connections apart: writes and messages may have been lost between two. `None` while Redis is away.
    pub fn connection_number(&self) -> Option<u64> {
        let current = self.current.borrow();
        current.0.as_ref().map(|_| current.1)
    }

    /// Waits for a connection, but no longer than it takes to make one.
    pub async fn settle(&self) {
        _ = timeout(
            TIMEOUT,
            self.current
                .subscribe()
                .wait_for(|current| current.0.is_some()),
        )
        .await;
    }

    pub async fn ping(&self) -> bool {
        self.run::<()>(redis::pipe().cmd("PING")).await.is_some()
    }

    /// `None` if Redis is away or refuses.
    pub async fn run<T: FromRedisValue>(&self, commands: &Pipeline) -> Option<T> {
        let (connection, number) = self.current.borrow().clone();
        let cause = match timeout(TIMEOUT, commands.query_async(&mut connection?)).await {
            Ok(Ok(answer)) => return Some(answer),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "no answer in time".to_owned(),
        };
        // A refusal too: a demoted master answers, but takes no writes.
        if self
            .current
            .send_if_modified(|current| current.1 == number && current.0.take().is_some())
        {
            tracing::warn!(cause, "a Redis command failed; connecting again");
        }
        None
    }

    /// Pub/sub ignores the database number, so meshes that share a server are told apart by this.
    pub fn database(location: &RedisLocation) -> i64 {
        location.client.get_connection_info().redis_settings().db()
    }

    pub fn nonces(&self) -> Arc<dyn SharedNonces> {
        Arc::new(self.clone())
    }
}

async fn open(
    location: &RedisLocation,
    topic: Option<&(String, Listener)>,
) -> RedisResult<(MultiplexedConnection, ConnectionAddr)> {
    let mut config = AsyncConnectionConfig::new()
        .set_connection_timeout(Some(TIMEOUT))
        .set_response_timeout(Some(TIMEOUT))
        .set_concurrency_limit(MAX_IN_FLIGHT);
    if let Some((_, listener)) = topic.cloned() {
        config = config.set_push_sender(move |mut push: PushInfo| {
            if let (PushKind::Message, Some(redis::Value::BulkString(message))) =
                (push.kind, push.data.pop())
            {
                listener(message);
            }
            Ok::<_, redis::aio::SendError>(())
        });
    }
    let late = |_| std::io::Error::from(std::io::ErrorKind::TimedOut);
    let master = timeout(TIMEOUT * 4, location.master())
        .await
        .map_err(late)??;
    let mut connection = master
        .get_multiplexed_async_connection_with_config(&config)
        .await?;
    if let Some((channel, _)) = topic {
        connection.subscribe(channel).await?;
    }
    Ok((connection, master.get_connection_info().addr().clone()))
}

impl SharedNonces for Redis {
    fn first_use(&self, nonce: String, seconds: u64) -> BoxFuture<'_, bool> {
        async move {
            let mut set = redis::pipe();
            set.cmd("SET")
                .arg(format!("actrix:v1:nonce:{nonce}"))
                .arg("")
                .arg("NX")
                .arg("EX")
                .arg(seconds);
            self.run::<(Option<String>,)>(&set)
                .await
                .is_none_or(|(stored,)| stored.is_some())
        }
        .boxed()
    }
}
