//! The background task that keeps a connection to the master open, and finds its faults.
//!
//! A connection is given up only if it breaks, or for a better one. Connecting again would not
//! cure a refusal.

use std::{
    collections::HashMap,
    sync::{Arc, LazyLock},
    time::Duration,
};

use actrix_telemetry::metrics::{self, Gauge, Gauges};
use redis::{
    AsyncConnectionConfig, ConnectionAddr, PushInfo, PushKind, Value,
    aio::{MultiplexedConnection, SendError},
};
use tokio::{
    sync::watch,
    time::{Instant, sleep, timeout},
};

use super::{
    connection::{Connection, query},
    health::ConnectionHealth,
    location::RedisLocation,
    master::MasterFinder,
    problem::Problem,
};

/// Probes find a broken connection or a refusal, and keep a server from closing it as idle.
const PROBE_INTERVAL: Duration = Duration::from_millis(500);
/// The key that a probe pretends to write. It never exists.
const PROBE_KEY: &str = "actrix:v1:nonce:probe";
/// How often Sentinel is asked whether the master is still the same.
const SENTINEL_INTERVAL: Duration = Duration::from_secs(1);
/// The first pause before connecting again. Each further one is twice as long, up to a limit.
const FIRST_RETRY_INTERVAL: Duration = Duration::from_millis(250);
/// That limit while Redis does not answer, and may be back at any moment.
const MAX_OUTAGE_RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// That limit while Redis refuses the connection, or is a read-only replica.
const MAX_REFUSAL_RETRY_INTERVAL: Duration = Duration::from_secs(8);

/// Whether each user of Redis has its connection.
static CONNECTED: LazyLock<Gauges<1>> =
    LazyLock::new(|| metrics::register("redis_connected", "1 while Redis is reachable"));

/// The connection that callers may use. A caller that finds it broken takes it away.
#[derive(Clone, Default)]
pub(super) struct Offer {
    /// This is `None` while Redis is away.
    pub connection: Option<MultiplexedConnection>,
    /// How many connections have been offered, which is also the number of the latest.
    pub number: u64,
}

/// A pub/sub channel, and the function that is given each of its messages.
pub(super) struct Subscription {
    pub channel: String,
    pub listener: Arc<dyn Fn(Vec<u8>) + Send + Sync>,
}

/// A connection to what should be the master, and what is known about that server.
struct Server {
    connection: Connection,
    address: ConnectionAddr,
    is_cluster_node: bool,
    /// Why it refused the latest probe, if it did.
    refusal: Option<Problem>,
}

/// Why a connection is given up.
enum Ending {
    Broken,
    /// Sentinel names another master.
    MasterMoved,
    /// The server is a read-only replica, and this one is not.
    Replaced(Box<Server>),
}

/// The task behind one [`super::Redis`].
pub(super) struct Connector {
    location: RedisLocation,
    finder: MasterFinder,
    subscription: Option<Subscription>,
    offer: watch::Sender<Offer>,
    health: Arc<ConnectionHealth>,
    connected_gauge: Gauge,
}

impl Connector {
    /// `user` names the connection in metrics.
    pub(super) fn new(
        location: &RedisLocation,
        user: &'static str,
        subscription: Option<Subscription>,
        offer: watch::Sender<Offer>,
        health: Arc<ConnectionHealth>,
    ) -> Self {
        Self {
            location: location.clone(),
            finder: MasterFinder::new(location),
            subscription,
            offer,
            health,
            connected_gauge: CONNECTED.get_or_create(&[("user", user)]).clone(),
        }
    }

    /// Keeps a connection on offer whenever there can be one. It never returns.
    pub(super) async fn run(mut self) {
        let mut server = self.connect().await;
        loop {
            let ending = self.serve(server).await;
            self.offer.send_modify(|offer| offer.connection = None);

            server = match ending {
                Ending::Replaced(master) => *master,
                Ending::MasterMoved => self.connect().await,
                Ending::Broken => {
                    sleep(FIRST_RETRY_INTERVAL).await;
                    self.reconnect().await
                }
            };
        }
    }

    /// Connects after a break. If that works at once there is no outage, but the break is noted.
    async fn reconnect(&mut self) -> Server {
        match self.open().await {
            Ok(server) => {
                self.health.note(Problem::Unsteady);
                server
            }
            Err(problem) => self.retry_after(problem).await,
        }
    }

    async fn connect(&mut self) -> Server {
        match self.open().await {
            Ok(server) => server,
            Err(problem) => self.retry_after(problem).await,
        }
    }

    /// Reports an outage that begins with `problem`, and tries to connect until that works.
    async fn retry_after(&mut self, mut problem: Problem) -> Server {
        self.connected_gauge.set(0);

        let mut pause = FIRST_RETRY_INTERVAL;
        loop {
            let longest_pause = if problem.may_pass_by_itself() {
                MAX_OUTAGE_RETRY_INTERVAL
            } else {
                MAX_REFUSAL_RETRY_INTERVAL
            };
            self.health.set_lasting(Some(problem));

            pause = pause.min(longest_pause);
            sleep(pause).await;
            pause *= 2;

            problem = match self.open().await {
                Ok(server) => return server,
                Err(problem) => problem,
            };
        }
    }

    /// Finds the master, connects to it, and probes it.
    async fn open(&mut self) -> Result<Server, Problem> {
        let address = self.finder.find().await?;
        let opened = Server::open(address, &self.location, self.connection_config()).await;
        if opened.is_err() {
            self.finder.note_wrong_answer();
        }
        opened
    }

    fn connection_config(&self) -> AsyncConnectionConfig {
        let config = AsyncConnectionConfig::new();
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
    async fn serve(&mut self, mut server: Server) -> Ending {
        self.connected_gauge.set(1);
        let mut is_offered = false;
        let mut ask_sentinel_at = Instant::now() + SENTINEL_INTERVAL;
        let mut search = MasterSearch::new();

        loop {
            if !is_offered {
                match self.subscribe_and_offer(&mut server).await {
                    Ok(()) => is_offered = true,
                    Err(problem) if problem.is_unreachable() => return Ending::Broken,
                    Err(refusal) => self.health.note(refusal),
                }
            }
            self.report(&server);

            if !is_offered {
                sleep(PROBE_INTERVAL).await;
            } else if self.is_taken_away_within(PROBE_INTERVAL).await {
                return Ending::Broken;
            }
            if server.probe().await.is_err() {
                return Ending::Broken;
            }

            if Instant::now() >= ask_sentinel_at {
                if self.finder.has_moved_from(&server.address).await {
                    return Ending::MasterMoved;
                }
                ask_sentinel_at = Instant::now() + SENTINEL_INTERVAL;
            }

            if !server.is_read_only() {
                search = MasterSearch::new();
            } else if search.is_due()
                && let Some(master) = self.open_master_instead().await
            {
                return Ending::Replaced(Box::new(master));
            }
        }
    }

    /// A connection without its subscription is not offered, as its callers would miss messages.
    async fn subscribe_and_offer(&self, server: &mut Server) -> Result<(), Problem> {
        let commands = &mut server.connection.commands;
        if let Some(subscription) = &self.subscription {
            commands.subscribe(&subscription.channel).await?;
        }

        self.offer.send_modify(|offer| {
            offer.connection = Some(commands.clone());
            offer.number += 1;
        });
        Ok(())
    }

    /// Reports what the latest probe found. The refusal comes first, so that an outage which turns
    /// into a refusal stays one fault.
    fn report(&self, server: &Server) {
        if let Some(refusal) = &server.refusal {
            self.health.note(refusal.clone());
        }

        // A cluster of one shard happens to work, so the connection is used all the same.
        let lasting = server.is_cluster_node.then_some(Problem::ClusterMode);
        self.health.set_lasting(lasting);
    }

    /// Waits for `duration`, unless a caller finds the connection broken before that.
    async fn is_taken_away_within(&self, duration: Duration) -> bool {
        let mut offers = self.offer.subscribe();
        let taken_away = offers.wait_for(|offer| offer.connection.is_none());
        timeout(duration, taken_away).await.is_ok()
    }

    /// Tries a second connection beside one to a read-only replica. After a failover, the same
    /// host name or load balancer leads to the new master.
    async fn open_master_instead(&mut self) -> Option<Server> {
        self.finder.note_wrong_answer();
        let server = self.open().await.ok()?;
        (!server.is_read_only()).then_some(server)
    }
}

impl Server {
    async fn open(
        address: ConnectionAddr,
        location: &RedisLocation,
        config: AsyncConnectionConfig,
    ) -> Result<Self, Problem> {
        let mut connection =
            Connection::open(&address, &location.login, &location.tls_files, config).await?;

        let mode = read_mode(&mut connection).await?;
        if mode.as_deref() == Some("sentinel") {
            return Err(Problem::IsSentinel);
        }

        let mut server = Self {
            connection,
            address,
            is_cluster_node: mode.as_deref() == Some("cluster"),
            refusal: None,
        };
        server.probe().await?;
        Ok(server)
    }

    /// Learns whether the server takes writes. It fails if there is no answer.
    async fn probe(&mut self) -> Result<(), Problem> {
        // With XX, nothing is written or replicated, but Redis refuses it as it would any write.
        let mut write = redis::pipe();
        write.cmd("SET").arg(PROBE_KEY).arg("").arg("XX");

        self.refusal = match query::<()>(&mut self.connection.commands, &write).await {
            Ok(()) => None,
            Err(problem) if problem.is_unreachable() => return Err(problem),
            Err(refusal) => Some(refusal),
        };
        Ok(())
    }

    fn is_read_only(&self) -> bool {
        self.refusal == Some(Problem::ReadOnly)
    }
}

/// Whether the server is `standalone`, in a `cluster` or a `sentinel`, if it says so. `HELLO` tells
/// this to every user, whereas `INFO` is among the `@dangerous` commands.
async fn read_mode(connection: &mut Connection) -> Result<Option<String>, Problem> {
    let mut hello = redis::pipe();
    hello.cmd("HELLO").arg(3);

    let answer = query::<(HashMap<String, Value>,)>(&mut connection.commands, &hello).await;
    let mode = match answer {
        Ok((mut facts,)) => facts.remove("mode"),
        Err(problem) if problem.is_unreachable() => return Err(problem),
        Err(_) => None,
    };
    Ok(mode.and_then(|mode| redis::from_redis_value(mode).ok()))
}

/// When to look for the master while the server is a read-only replica: at once, and then ever
/// more rarely.
struct MasterSearch {
    next_at: Instant,
    pause: Duration,
}

impl MasterSearch {
    fn new() -> Self {
        Self {
            next_at: Instant::now(),
            pause: PROBE_INTERVAL,
        }
    }

    /// Whether it is time to look. If so, this also sets the next time.
    fn is_due(&mut self) -> bool {
        let now = Instant::now();
        if now < self.next_at {
            return false;
        }

        self.pause = MAX_REFUSAL_RETRY_INTERVAL.min(2 * self.pause);
        self.next_at = now + self.pause;
        true
    }
}
