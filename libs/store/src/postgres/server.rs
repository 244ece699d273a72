//! Chooses among the hosts of a connection string, and opens a session with one of them.

use std::{
    path::Path,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use diesel::{dsl::sql, select, sql_types::Bool};
use rand::seq::SliceRandom;
use tokio::time::timeout;

use super::{
    defaults::Environment,
    failure::ConnectFailure,
    handshake::Handshake,
    hosts::{Address, Host},
    options::{Options, Target},
    session::Session,
    statement::Statement,
    tls,
    tls_options::{FileChoice, SslMode},
    warnings::Warnings,
};
use crate::error::Error;

/// A PostgreSQL database, which several hosts may serve in turn, and how to connect to it.
pub(crate) struct Server {
    /// The setting or flag that gave the connection string. Errors name it.
    setting: &'static str,
    options: Options,
    has_ca_file: bool,
    /// The index of the host that gave the latest session. It is tried first, so that a silent host
    /// before it delays one connection and not all of them.
    latest_host: AtomicUsize,
    warnings: Warnings,
}

impl Server {
    /// Reads a connection string. Its `sslrootcert` takes the place of `ca_file`.
    pub(crate) fn parse(
        setting: &'static str,
        text: &str,
        ca_file: Option<&Path>,
    ) -> Result<Self, Error> {
        let invalid = |problem: String| Error::invalid_setting(setting, problem);
        let options = Options::parse(text, ca_file, &Environment::of_process()).map_err(invalid)?;

        // Reading the file now lets a check of the settings find a mistake in it.
        if options.tls.mode.demands_tls()
            && let FileChoice::Named(path) = &options.tls.authorities
        {
            tls::read_certificates(path).map_err(invalid)?;
        }

        Ok(Self {
            setting,
            options,
            has_ca_file: ca_file.is_some(),
            latest_host: AtomicUsize::new(0),
            warnings: Warnings::about(setting),
        })
    }

    pub(crate) fn setting(&self) -> &'static str {
        self.setting
    }

    /// The warnings that connecting has given so far.
    pub(crate) fn warnings(&self) -> Vec<String> {
        self.warnings.given()
    }

    /// Opens a session, with the same host as last time if that one will still do.
    pub(crate) async fn connect(&self) -> Result<Session, Error> {
        self.connect_beginning_with(self.latest_host.load(Relaxed))
            .await
    }

    /// Opens a session with the first host that will do.
    pub(crate) async fn connect_afresh(&self) -> Result<Session, Error> {
        self.connect_beginning_with(0).await
    }

    async fn connect_beginning_with(&self, first: usize) -> Result<Session, Error> {
        if self.has_ca_file && self.options.tls.mode == SslMode::Disable {
            self.warnings.warn(
                "sslmode=disable contradicts store.ca_file, so the connection is in plain text; \
                 remove one of them",
            );
        }

        let mut order: Vec<usize> = (0..self.options.hosts.len()).collect();
        if self.options.shuffles_hosts {
            order.shuffle(&mut rand::rng());
        } else {
            order[..=first].rotate_right(1);
        }

        let connected = match self.options.target {
            Target::PreferStandby => match self.try_hosts(&order, Target::Standby).await {
                Err(Error::Temporary(_)) => self.try_hosts(&order, Target::Any).await,
                outcome => outcome,
            },
            target => self.try_hosts(&order, target).await,
        };
        if connected.is_err() {
            self.latest_host.store(0, Relaxed);
        }
        connected
    }

    /// Tries the hosts with these indices. As in libpq, one that refuses the login ends the search.
    async fn try_hosts(&self, order: &[usize], target: Target) -> Result<Session, Error> {
        let mut problems = Vec::new();

        for &index in order {
            let host = &self.options.hosts[index];
            let failure = match self.try_host(host, target).await {
                Ok(session) => {
                    self.latest_host.store(index, Relaxed);
                    return Ok(session);
                }
                Err(failure) => failure,
            };

            problems.push(format!("{host}: {}", failure.problem));
            if !failure.is_temporary {
                return Err(Error::NeedsOperator(self.describe(&problems)));
            }
        }
        Err(Error::Temporary(self.describe(&problems)))
    }

    fn describe(&self, problems: &[String]) -> String {
        format!("PostgreSQL ({}): {}", self.setting, problems.join("; "))
    }

    /// Tries each address of a host, each for at most `connect_timeout`.
    async fn try_host(&self, host: &Host, target: Target) -> Result<Session, ConnectFailure> {
        let limit = self.options.connect_timeout;
        let Ok(resolved) = timeout(limit, host.resolve()).await else {
            return Err(ConnectFailure::temporary("looking the name up timed out"));
        };
        let mut addresses = resolved?;
        if self.options.shuffles_hosts {
            addresses.shuffle(&mut rand::rng());
        }

        let mut last_failure = ConnectFailure::temporary("the name has no address");
        for address in &addresses {
            // The box keeps the large handshake out of the futures of its callers.
            let connecting = Box::pin(self.try_address(host, address, target));
            last_failure = match timeout(limit, connecting).await {
                Ok(Err(failure)) if failure.is_temporary => failure,
                Ok(outcome) => return outcome,
                Err(_) => ConnectFailure::temporary("connecting timed out"),
            };
        }
        Err(last_failure)
    }

    async fn try_address(
        &self,
        host: &Host,
        address: &Address,
        target: Target,
    ) -> Result<Session, ConnectFailure> {
        let handshake = Handshake {
            options: &self.options,
            host,
            warnings: &self.warnings,
        };
        let session = handshake.run(address).await?;
        check_target(&session, target).await?;
        Ok(session)
    }
}

/// Fails unless the session's server is of the kind that `target` asks for.
async fn check_target(session: &Session, target: Target) -> Result<(), ConnectFailure> {
    let (condition, otherwise) = match target {
        Target::Any | Target::PreferStandby => return Ok(()),
        Target::ReadWrite => (
            "current_setting('transaction_read_only') = 'off'",
            "is read-only",
        ),
        Target::ReadOnly => (
            "current_setting('transaction_read_only') = 'on'",
            "is not read-only",
        ),
        Target::Primary => ("NOT pg_is_in_recovery()", "is a standby"),
        Target::Standby => ("pg_is_in_recovery()", "is not a standby"),
    };

    let question: Statement<Vec<bool>> = Statement::load(select(sql::<Bool>(condition)));
    let answer = session.run(question).await;
    if answer.map_err(ConnectFailure::temporary)? == [true] {
        return Ok(());
    }
    Err(ConnectFailure::temporary(format!(
        "the server {otherwise}, which target_session_attrs rules out"
    )))
}
