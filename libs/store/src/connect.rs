//! Where a store is, and how to connect to it.

use std::{
    error::Error as _,
    fs,
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
    time::Duration,
};

use diesel::{Connection as _, SqliteConnection, connection::SimpleConnection};
use diesel_async::{AsyncPgConnection, SimpleAsyncConnection};
use tokio_postgres::{config::SslMode, error::SqlState};
use tokio_postgres_rustls::MakeRustlsConnect;
use url::Url;

use crate::{Error, db::Connection};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// FULL syncs the log at each commit: an acknowledged write outlives a power cut, not only a crash.
const SQLITE_SETUP: &str =
    "PRAGMA busy_timeout = 10000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;";
/// A replica that stalls inside a transaction must not keep its locks from the others.
const POSTGRES_SETUP: &str =
    "SET idle_in_transaction_session_timeout = '5s'; SET statement_timeout = '30s'";

/// A parsed `store.url`.
#[derive(Clone)]
pub struct Location(Place);

#[derive(Clone)]
enum Place {
    /// Holds one SQLite file for each service.
    Directory(PathBuf),
    Postgres(Box<tokio_postgres::Config>, MakeRustlsConnect),
}

impl Location {
    /// Reads `sqlite:DIRECTORY` or `postgres://...`. TLS always verifies the server, against `ca_file` or the system.
    pub fn parse(url: &str, ca_file: Option<&Path>) -> Result<Self, Error> {
        // The URL holds a password, so no error repeats it.
        let unusable =
            |problem: &dyn std::fmt::Display| Error::Unusable(format!("store.url: {problem}"));
        match url
            .split_once(':')
            .map(|(scheme, rest)| (scheme.to_ascii_lowercase(), rest))
        {
            Some((scheme, path)) if scheme == "sqlite" => {
                return Ok(Self::embedded(path.strip_prefix("//").unwrap_or(path)));
            }
            Some((scheme, _)) if scheme == "postgres" || scheme == "postgresql" => {}
            _ => return Err(unusable(&"it must start with sqlite: or postgres://")),
        }
        let mut url = Url::parse(url).map_err(|error| unusable(&error))?;
        let (mut ca_file, mut mode) = (ca_file.map(Path::to_owned), None);
        let mut others = Vec::new();
        for pair in url
            .query()
            .unwrap_or("")
            .split('&')
            .filter(|pair| !pair.is_empty())
        {
            match url::form_urlencoded::parse(pair.as_bytes()).next() {
                Some((name, value)) if name == "sslmode" => mode = Some(value.to_ascii_lowercase()),
                Some((name, value)) if name == "sslrootcert" => {
                    ca_file = Some(value.as_ref().into())
                }
                _ => others.push(pair.to_owned()),
            }
        }
        url.set_query(Some(others.join("&").as_str()).filter(|query| !query.is_empty()));
        let mut config: tokio_postgres::Config = url
            .as_str()
            .parse()
            .map_err(|error| unusable(&describe(&error)))?;
        config.ssl_mode(match mode.as_deref() {
            Some("disable") => SslMode::Disable,
            Some("require" | "verify-ca" | "verify-full") => SslMode::Require,
            None | Some("allow" | "prefer") if ca_file.is_some() => SslMode::Require,
            None | Some("allow" | "prefer") => SslMode::Prefer,
            Some(_) => {
                return Err(unusable(
                    &"sslmode must be disable, prefer, require or verify-full",
                ));
            }
        });
        let tls = actrix_host::tls::client(ca_file.as_deref()).map_err(|error| unusable(&error))?;
        Ok(Self(Place::Postgres(
            config.into(),
            MakeRustlsConnect::new(tls),
        )))
    }

    pub fn embedded(directory: impl Into<PathBuf>) -> Self {
        Self(Place::Directory(directory.into()))
    }

    /// Where the files are, if the store is embedded.
    pub fn directory(&self) -> Option<&Path> {
        match &self.0 {
            Place::Directory(directory) => Some(directory),
            Place::Postgres(..) => None,
        }
    }

    pub(crate) async fn connect(&self, service: &str) -> Result<Connection, Error> {
        match &self.0 {
            Place::Directory(directory) => {
                tokio::task::block_in_place(|| sqlite(directory, service))
            }
            Place::Postgres(config, tls) => {
                tokio::time::timeout(CONNECT_TIMEOUT, Box::pin(postgres(config, tls)))
                    .await
                    .map_err(|_| Error::Unavailable("connecting timed out".into()))?
            }
        }
    }
}

pub(crate) fn sqlite_file(directory: &Path, service: &str) -> PathBuf {
    directory.join(format!("{service}.db"))
}

fn sqlite(directory: &Path, service: &str) -> Result<Connection, Error> {
    let file = sqlite_file(directory, service);
    let unusable =
        |problem: &dyn std::fmt::Display| Error::Unusable(format!("{}: {problem}", file.display()));
    fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(directory)
        .map_err(|error| unusable(&error))?;
    // Only if it is new: closing any descriptor of a file drops every lock that the process holds on it.
    _ = fs::OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(&file);
    let mut connection =
        SqliteConnection::establish(&file.to_string_lossy()).map_err(|error| unusable(&error))?;
    match connection.batch_execute(SQLITE_SETUP) {
        Ok(()) => Ok(Connection::Sqlite(connection)),
        // Two processes that switch a new file to WAL at once do not wait for each other.
        Err(error) if error.to_string().contains("locked") => Err(error.into()),
        Err(error) => Err(unusable(&error)),
    }
}

async fn postgres(
    config: &tokio_postgres::Config,
    tls: &MakeRustlsConnect,
) -> Result<Connection, Error> {
    let mut connected = config.connect(tls.clone()).await;
    if config.get_ssl_mode() == SslMode::Prefer && connected.as_ref().is_err_and(is_tls_failure) {
        connected = config
            .clone()
            .ssl_mode(SslMode::Disable)
            .connect(tls.clone())
            .await;
    }
    let (client, connection) = connected.map_err(|error| {
        let passing = [
            SqlState::CANNOT_CONNECT_NOW,
            SqlState::TOO_MANY_CONNECTIONS,
            SqlState::ADMIN_SHUTDOWN,
        ];
        if is_tls_failure(&error) || error.code().is_some_and(|code| !passing.contains(code)) {
            Error::Unusable(format!("PostgreSQL (store.url): {}", describe(&error)))
        } else {
            Error::Unavailable(describe(&error))
        }
    })?;
    let connection = AsyncPgConnection::try_from_client_and_connection(client, connection).await;
    let mut connection = connection.map_err(|error| Error::Unavailable(error.to_string()))?;
    connection.batch_execute(POSTGRES_SETUP).await?;
    Ok(Connection::Postgres(connection.into()))
}

fn is_tls_failure(error: &tokio_postgres::Error) -> bool {
    let inner = error
        .source()
        .and_then(|cause| cause.downcast_ref::<std::io::Error>()?.get_ref());
    inner.is_some_and(|cause| cause.is::<rustls::Error>())
}

fn describe(error: &tokio_postgres::Error) -> String {
    error
        .source()
        .map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"))
}
