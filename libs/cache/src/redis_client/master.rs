//! Finds the address of the server that takes writes.
//!
//! The `redis` crate's Sentinel client is not used, because it runs `ROLE` at the master, which a
//! user without `@dangerous` may not do.

use redis::{AsyncConnectionConfig, ConnectionAddr};

use super::{
    connection::{Connection, query},
    location::{RedisLocation, Sentinels},
    problem::Problem,
    tls::RedisTlsFiles,
};

/// The source of the master's address.
pub(super) enum MasterFinder {
    Fixed(ConnectionAddr),
    Sentinel(Box<SentinelClient>),
}

impl MasterFinder {
    pub(super) fn new(location: &RedisLocation) -> Self {
        let Some(sentinels) = &location.sentinels else {
            return Self::Fixed(location.address.clone());
        };
        Self::Sentinel(Box::new(SentinelClient {
            sentinels: sentinels.clone(),
            tls_files: location.tls_files.clone(),
            connection: None,
        }))
    }

    /// The master's address. With Sentinel, this tries each sentinel until one answers.
    pub(super) async fn find(&mut self) -> Result<ConnectionAddr, Problem> {
        match self {
            Self::Fixed(address) => Ok(address.clone()),
            Self::Sentinel(client) => client.ask_each().await,
        }
    }

    /// Whether a sentinel names another master than `master`. One that does not answer changes
    /// nothing.
    pub(super) async fn has_moved_from(&mut self, master: &ConnectionAddr) -> bool {
        match self {
            Self::Fixed(_) => false,
            Self::Sentinel(client) => client.ask().await.is_ok_and(|named| named != *master),
        }
    }

    /// Notes that the last address was no working master. The sentinel that gave it may have
    /// missed a failover, so another is asked next.
    pub(super) fn note_wrong_answer(&mut self) {
        if let Self::Sentinel(client) = self
            && client.sentinels.addresses.len() > 1
        {
            client.move_to_next();
        }
    }
}

/// Asks one sentinel, over one connection, for as long as that sentinel answers.
pub(super) struct SentinelClient {
    /// The first of the addresses is that of the sentinel in use.
    sentinels: Sentinels,
    tls_files: RedisTlsFiles,
    connection: Option<Connection>,
}

impl SentinelClient {
    async fn ask_each(&mut self) -> Result<ConnectionAddr, Problem> {
        // An idle connection may have been closed, which says nothing about its sentinel.
        if self.connection.is_some()
            && let Ok(master) = self.ask().await
        {
            return Ok(master);
        }

        let mut to_report = Problem::timed_out();
        for _ in 0..self.sentinels.addresses.len() {
            match self.ask().await {
                Ok(master) => return Ok(master),
                // A refusal tells an operator more than a dead sentinel does.
                Err(problem) if to_report.may_pass_by_itself() => to_report = problem,
                Err(_) => {}
            }
        }
        Err(to_report)
    }

    /// Asks the sentinel in use, and moves on to the next if that fails.
    async fn ask(&mut self) -> Result<ConnectionAddr, Problem> {
        let Some(sentinel) = self.sentinels.addresses.first().cloned() else {
            return Err(Problem::UnknownMaster);
        };

        match self.ask_at(&sentinel).await {
            Ok(master) => Ok(master),
            Err(problem) => {
                self.move_to_next();
                Err(Problem::NoMaster {
                    sentinel: sentinel.to_string(),
                    problem: Box::new(problem),
                })
            }
        }
    }

    async fn ask_at(&mut self, sentinel: &ConnectionAddr) -> Result<ConnectionAddr, Problem> {
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                let config = AsyncConnectionConfig::new();
                Connection::open(sentinel, &self.sentinels.login, &self.tls_files, config).await?
            }
        };
        let connection = self.connection.insert(connection);

        let mut question = redis::pipe();
        question
            .cmd("SENTINEL")
            .arg("GET-MASTER-ADDR-BY-NAME")
            .arg(&self.sentinels.master_name);
        let (master,): (Option<(String, u16)>,) =
            query(&mut connection.commands, &question).await?;
        let (host, port) = master.ok_or(Problem::UnknownMaster)?;

        // The master speaks TLS if the sentinels do.
        Ok(match sentinel {
            ConnectionAddr::TcpTls { .. } => ConnectionAddr::TcpTls {
                host,
                port,
                insecure: false,
                tls_params: None,
            },
            _ => ConnectionAddr::Tcp(host, port),
        })
    }

    fn move_to_next(&mut self) {
        self.connection = None;
        self.sentinels.addresses.rotate_left(1);
    }
}
