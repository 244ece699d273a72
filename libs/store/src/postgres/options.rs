//! What a connection string asks for, checked and typed. A parameter that cannot be honoured is
//! refused by its name.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use socket2::TcpKeepalive;
use tokio_postgres::config::ChannelBinding;

use super::{
    connection_string, defaults::Environment, hosts::Host, parameters::Parameters,
    tls_options::TlsOptions,
};

/// How long one address may take to connect and log in, unless `connect_timeout` is set.
const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// libpq raises a shorter `connect_timeout` to this.
const MIN_CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// This stands for libpq's "no limit", with which a silent host would hold a connection's slot for
/// ever.
const MAX_CONNECT_TIMEOUT: Duration = Duration::from_secs(120);

const DEFAULT_APPLICATION_NAME: &str = "actrix-mesh";

/// `target_session_attrs`: which kind of server will do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Target {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
    PreferStandby,
}

const TARGETS: &[(&str, Target)] = &[
    ("any", Target::Any),
    ("read-write", Target::ReadWrite),
    ("read-only", Target::ReadOnly),
    ("primary", Target::Primary),
    ("standby", Target::Standby),
    ("prefer-standby", Target::PreferStandby),
];

const CHANNEL_BINDINGS: &[(&str, ChannelBinding)] = &[
    ("disable", ChannelBinding::Disable),
    ("prefer", ChannelBinding::Prefer),
    ("require", ChannelBinding::Require),
];

/// Everything that is needed to connect.
pub(super) struct Options {
    pub hosts: Vec<Host>,
    /// `load_balance_hosts=random`.
    pub shuffles_hosts: bool,
    pub target: Target,
    /// The limit for each address of each host.
    pub connect_timeout: Duration,
    pub tcp: TcpOptions,
    pub tls: TlsOptions,
    pub login: Login,
}

/// The options of a TCP socket.
pub(super) struct TcpOptions {
    /// This is `None` with `keepalives=0`.
    pub keepalive: Option<TcpKeepalive>,
    /// `tcp_user_timeout`.
    pub user_timeout: Option<Duration>,
}

/// What the server is told when a session starts.
pub(super) struct Login {
    pub user: String,
    pub database: String,
    pub password: Option<String>,
    /// The file in which the password is looked up if none was given.
    pub password_file: Option<PathBuf>,
    pub channel_binding: ChannelBinding,
    /// `options`, which are command-line arguments for the server's process.
    pub server_arguments: Option<String>,
    pub application_name: String,
}

impl Options {
    /// Reads a connection string. `ca_file` is the setting `store.ca_file`.
    pub(super) fn parse(
        text: &str,
        ca_file: Option<&Path>,
        environment: &Environment,
    ) -> Result<Self, String> {
        let mut parameters = connection_string::parse(text)?;

        // The setting gives way to the string, but not to the environment.
        if let Some(ca_file) = ca_file {
            let mut implied = Parameters::default();
            implied.set("sslmode", "verify-full")?;
            parameters.fill_from(implied);

            if parameters.text("sslrootcert").is_none() {
                parameters.set("sslrootcert", &ca_file.to_string_lossy())?;
            }
        }
        environment.complete(&mut parameters)?;
        refuse_unsupported(&parameters)?;

        let balancing = [("disable", false), ("random", true)];
        let shuffles_hosts = parameters.choice("load_balance_hosts", &balancing)?;
        let target = parameters.choice("target_session_attrs", TARGETS)?;
        Ok(Self {
            hosts: Host::all(&parameters)?,
            shuffles_hosts: shuffles_hosts.unwrap_or(false),
            target: target.unwrap_or(Target::Any),
            connect_timeout: connect_timeout(&parameters)?,
            tcp: TcpOptions::read(&parameters)?,
            tls: TlsOptions::read(&parameters, ca_file.is_some(), environment)?,
            login: Login::read(&parameters, environment)?,
        })
    }
}

/// Refuses what libpq can do and this driver cannot.
fn refuse_unsupported(parameters: &Parameters) -> Result<(), String> {
    parameters.refuse_unless("client_encoding", &["UTF8", "UTF-8", "unicode", "auto"])?;
    parameters.refuse_unless("gssencmode", &["disable", "prefer"])?;
    parameters.refuse_unless("min_protocol_version", &["3.0"])?;
    parameters.refuse_unless("replication", &["0", "false", "no", "off"])?;
    parameters.refuse_unless("require_auth", &[])?;
    parameters.refuse_unless("requirepeer", &[])
}

fn connect_timeout(parameters: &Parameters) -> Result<Duration, String> {
    let timeout = match parameters.number::<i32>("connect_timeout")? {
        None => DEFAULT_CONNECT_TIMEOUT,
        Some(..=0) => MAX_CONNECT_TIMEOUT,
        Some(seconds) => Duration::from_secs(seconds.unsigned_abs().into()),
    };
    Ok(timeout.clamp(MIN_CONNECT_TIMEOUT, MAX_CONNECT_TIMEOUT))
}

impl TcpOptions {
    fn read(parameters: &Parameters) -> Result<Self, String> {
        // Zero, or less, leaves the operating system's default.
        let positive = |name: &str| -> Result<Option<u32>, String> {
            let number = parameters.number::<i32>(name)?;
            Ok(number.filter(|number| *number > 0).map(i32::unsigned_abs))
        };

        let mut keepalive = TcpKeepalive::new();
        if let Some(seconds) = positive("keepalives_idle")? {
            keepalive = keepalive.with_time(Duration::from_secs(seconds.into()));
        }
        if let Some(seconds) = positive("keepalives_interval")? {
            keepalive = keepalive.with_interval(Duration::from_secs(seconds.into()));
        }
        if let Some(count) = positive("keepalives_count")? {
            keepalive = keepalive.with_retries(count);
        }

        let keeps_alive = parameters.number::<i32>("keepalives")? != Some(0);
        let milliseconds = positive("tcp_user_timeout")?.map(u64::from);
        Ok(Self {
            keepalive: keeps_alive.then_some(keepalive),
            user_timeout: milliseconds.map(Duration::from_millis),
        })
    }
}

impl Login {
    fn read(parameters: &Parameters, environment: &Environment) -> Result<Self, String> {
        let owned = |name: &str| parameters.text(name).map(str::to_owned);

        let user = match owned("user") {
            Some(user) => user,
            None => whoami::username()
                .map_err(|_| "it names no user, and this process's user has no name".to_owned())?,
        };
        let password_file = match parameters.text("passfile") {
            Some(path) => Some(PathBuf::from(path)),
            None => environment.in_home(".pgpass"),
        };
        let channel_binding = parameters.choice("channel_binding", CHANNEL_BINDINGS)?;
        let application_name = owned("application_name")
            .or_else(|| owned("fallback_application_name"))
            .unwrap_or_else(|| DEFAULT_APPLICATION_NAME.to_owned());

        Ok(Self {
            database: owned("dbname").unwrap_or_else(|| user.clone()),
            user,
            password: owned("password"),
            password_file,
            channel_binding: channel_binding.unwrap_or(ChannelBinding::Prefer),
            server_arguments: owned("options"),
            application_name,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::{super::tls_options::SslMode, *};

    #[test]
    fn the_ca_file_gives_way_to_the_strings_sslmode_but_not_to_the_environments() {
        let environment = Environment {
            variables: [("PGSSLMODE".to_owned(), "disable".to_owned())].into(),
            home: None,
        };
        let mode = |text: &str| {
            let options = Options::parse(text, Some(Path::new("ca.crt")), &environment);
            options.unwrap().tls.mode
        };

        assert_eq!(mode("user=mesh"), SslMode::VerifyFull);
        assert_eq!(mode("user=mesh sslmode=verify-ca"), SslMode::VerifyCa);
    }
}
