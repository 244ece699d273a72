//! Reads a PostgreSQL URL, connects to the server, and classes its failures by their SQLSTATE.

use std::{
    error::Error as _,
    io,
    path::{Path, PathBuf},
    time::Duration,
};

use diesel::{
    QueryResult,
    result::{DatabaseErrorKind, Error as DieselError},
};
use diesel_async::{AsyncPgConnection, SimpleAsyncConnection};
use tokio::time::timeout;
use tokio_postgres::{Config, config::SslMode, error::SqlState};
use tokio_postgres_rustls::MakeRustlsConnect;
use url::{Url, form_urlencoded};

use crate::error::Error;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

/// These time-outs are the server's. They ensure that a replica which stalls inside a transaction
/// does not keep its locks from the others.
const SETUP: &str = "SET idle_in_transaction_session_timeout = '5s'; SET statement_timeout = '30s'";

/// The class of SQLSTATE, "connection exception", whose codes are all temporary.
const CONNECTION_EXCEPTION_CLASS: &str = "08";

/// The other codes of failures that may pass. Any code that is not listed needs an operator.
const TEMPORARY_CODES: &[SqlState] = &[
    // The transaction conflicted with another.
    SqlState::T_R_SERIALIZATION_FAILURE,
    SqlState::T_R_DEADLOCK_DETECTED,
    SqlState::LOCK_NOT_AVAILABLE,
    // One of the server's time-outs passed.
    SqlState::QUERY_CANCELED,
    SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT,
    SqlState::IDLE_SESSION_TIMEOUT,
    // The server is a standby, as during a failover.
    SqlState::READ_ONLY_SQL_TRANSACTION,
    // The server is stopping or starting.
    SqlState::ADMIN_SHUTDOWN,
    SqlState::CRASH_SHUTDOWN,
    SqlState::CANNOT_CONNECT_NOW,
    // The server is overloaded.
    SqlState::TOO_MANY_CONNECTIONS,
    SqlState::OUT_OF_MEMORY,
];

/// A PostgreSQL server, and how to connect to it.
#[derive(Clone)]
pub(crate) struct Server {
    config: Config,
    tls: MakeRustlsConnect,
}

impl Server {
    /// Reads a `postgres://` URL. Its `sslrootcert` takes the place of `ca_file`.
    pub(crate) fn parse(url: &str, ca_file: Option<&Path>) -> Result<Self, Error> {
        let mut url = Url::parse(url).map_err(Error::invalid_url)?;
        let parameters = TlsParameters::take_from(&mut url);
        let ca_file = parameters.root_certificate.as_deref().or(ca_file);

        let mut config = url
            .as_str()
            .parse::<Config>()
            .map_err(|error| Error::invalid_url(describe(&error)))?;
        config.ssl_mode(ssl_mode(parameters.mode.as_deref(), ca_file)?);

        let tls = actrix_host::tls::client(ca_file).map_err(Error::invalid_url)?;
        Ok(Self {
            config,
            tls: MakeRustlsConnect::new(tls),
        })
    }

    /// Opens a connection, within [`CONNECT_TIMEOUT`].
    pub(crate) async fn connect(&self) -> Result<AsyncPgConnection, Error> {
        // The box keeps the large handshake out of the future of everything that uses the store.
        let connecting = Box::pin(self.connect_without_timeout());
        match timeout(CONNECT_TIMEOUT, connecting).await {
            Ok(connected) => connected,
            Err(_) => Err(Error::temporary("connecting timed out")),
        }
    }

    async fn connect_without_timeout(&self) -> Result<AsyncPgConnection, Error> {
        let mut connected = self.config.connect(self.tls.clone()).await;

        let tls_is_optional = self.config.get_ssl_mode() == SslMode::Prefer;
        if tls_is_optional && connected.as_ref().is_err_and(is_tls_failure) {
            let mut plain = self.config.clone();
            plain.ssl_mode(SslMode::Disable);
            connected = plain.connect(self.tls.clone()).await;
        }
        let (client, driver) = connected.map_err(classify_connect_error)?;

        let mut connection = AsyncPgConnection::try_from_client_and_connection(client, driver)
            .await
            .map_err(Error::temporary)?;
        connection.batch_execute(SETUP).await.map_err(classify)?;
        Ok(connection)
    }
}

/// The parameters of a URL that libpq knows, and that tokio-postgres would refuse.
#[derive(Default)]
struct TlsParameters {
    /// `sslmode`, in lower case.
    mode: Option<String>,
    /// `sslrootcert`.
    root_certificate: Option<PathBuf>,
}

impl TlsParameters {
    /// Removes the parameters from the URL. The others keep their exact encoding.
    fn take_from(url: &mut Url) -> Self {
        let mut parameters = Self::default();
        let mut others = Vec::new();

        for pair in url.query().unwrap_or("").split('&') {
            let Some((name, value)) = form_urlencoded::parse(pair.as_bytes()).next() else {
                continue;
            };
            match &*name {
                "sslmode" => parameters.mode = Some(value.to_ascii_lowercase()),
                "sslrootcert" => parameters.root_certificate = Some(PathBuf::from(&*value)),
                _ => others.push(pair),
            }
        }

        let query = others.join("&");
        if query.is_empty() {
            url.set_query(None);
        } else {
            url.set_query(Some(&query));
        }
        parameters
    }
}

/// Turns libpq's `sslmode` into the driver's. Naming a CA file makes TLS required, unless the mode
/// disables it.
fn ssl_mode(mode: Option<&str>, ca_file: Option<&Path>) -> Result<SslMode, Error> {
    match mode {
        Some("disable") => Ok(SslMode::Disable),
        Some("require" | "verify-ca" | "verify-full") => Ok(SslMode::Require),
        None | Some("allow" | "prefer") if ca_file.is_some() => Ok(SslMode::Require),
        None | Some("allow" | "prefer") => Ok(SslMode::Prefer),
        Some(_) => Err(Error::invalid_url(
            "sslmode must be disable, prefer, require or verify-full",
        )),
    }
}

/// Awaits a statement for at most `limit`, and classes its failure.
pub async fn run_on_postgres<T>(
    limit: Duration,
    statement: impl Future<Output = QueryResult<T>>,
) -> Result<T, Error> {
    match timeout(limit, statement).await {
        Ok(outcome) => outcome.map_err(classify),
        Err(_) => Err(Error::temporary("a statement timed out")),
    }
}

/// Classes the failure of a statement.
fn classify(error: DieselError) -> Error {
    // Any other error arose on this side, as from a row that cannot be decoded.
    let DieselError::DatabaseError(kind, details) = &error else {
        return Error::failed_statement(error);
    };

    let may_pass = match details.sqlstate() {
        Some(code) => is_temporary(&SqlState::from_code(code.as_str())),
        // Without a code, the server did not answer.
        None => matches!(
            kind,
            DatabaseErrorKind::UnableToSendCommand | DatabaseErrorKind::ClosedConnection
        ),
    };
    if may_pass {
        Error::temporary(error)
    } else {
        Error::failed_statement(error)
    }
}

/// Classes a failure to connect. One that has no code, and is not about TLS, is the network's.
fn classify_connect_error(error: tokio_postgres::Error) -> Error {
    let is_refused_for_good = error.code().is_some_and(|code| !is_temporary(code));
    let problem = describe(&error);

    if is_refused_for_good || is_tls_failure(&error) {
        Error::NeedsOperator(format!("PostgreSQL (store.url): {problem}"))
    } else {
        Error::Temporary(problem)
    }
}

fn is_temporary(code: &SqlState) -> bool {
    code.code().starts_with(CONNECTION_EXCEPTION_CLASS) || TEMPORARY_CODES.contains(code)
}

/// Whether rustls caused the error, as when it does not trust the server's certificate.
fn is_tls_failure(error: &tokio_postgres::Error) -> bool {
    let Some(source) = error.source() else {
        return false;
    };
    let Some(io_error) = source.downcast_ref::<io::Error>() else {
        return false;
    };
    let cause = io_error.get_ref();
    cause.is_some_and(|cause| cause.is::<rustls::Error>())
}

/// The error's message followed by its source's, which is the one that says what went wrong.
fn describe(error: &tokio_postgres::Error) -> String {
    match error.source() {
        Some(source) => format!("{error}: {source}"),
        None => error.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use actrix_identity::Outage;
    use diesel::result::DatabaseErrorInformation;

    use super::*;

    /// What the server reports, with a code and a message that says nothing.
    struct Report {
        code: SqlState,
    }

    impl DatabaseErrorInformation for Report {
        fn sqlstate(&self) -> Option<diesel::result::SqlState> {
            self.code.code().parse().ok()
        }

        fn message(&self) -> &str {
            "something went wrong"
        }

        fn details(&self) -> Option<&str> {
            None
        }

        fn hint(&self) -> Option<&str> {
            None
        }

        fn table_name(&self) -> Option<&str> {
            None
        }

        fn column_name(&self) -> Option<&str> {
            None
        }

        fn constraint_name(&self) -> Option<&str> {
            None
        }

        fn statement_position(&self) -> Option<i32> {
            None
        }
    }

    fn outage_for(code: &SqlState) -> Outage {
        let report = Box::new(Report { code: code.clone() });
        classify(DieselError::DatabaseError(
            DatabaseErrorKind::Unknown,
            report,
        ))
        .outage()
    }

    #[test]
    fn conflicts_time_outs_failovers_and_overload_are_temporary() {
        let codes = [
            SqlState::CONNECTION_FAILURE,
            SqlState::T_R_SERIALIZATION_FAILURE,
            SqlState::T_R_DEADLOCK_DETECTED,
            SqlState::QUERY_CANCELED,
            SqlState::READ_ONLY_SQL_TRANSACTION,
            SqlState::ADMIN_SHUTDOWN,
            SqlState::TOO_MANY_CONNECTIONS,
        ];
        for code in codes {
            assert_eq!(outage_for(&code), Outage::DatabaseUnavailable, "{code:?}");
        }
    }

    #[test]
    fn missing_rights_and_tables_damage_and_violations_need_an_operator() {
        let codes = [
            SqlState::INSUFFICIENT_PRIVILEGE,
            SqlState::UNDEFINED_TABLE,
            SqlState::DATA_CORRUPTED,
            SqlState::DISK_FULL,
            SqlState::UNIQUE_VIOLATION,
        ];
        for code in codes {
            assert_eq!(outage_for(&code), Outage::DatabaseNeedsOperator, "{code:?}");
        }
    }

    #[test]
    fn without_a_code_only_a_lost_connection_is_temporary() {
        let details = Box::new("connection closed".to_owned());
        let lost = DieselError::DatabaseError(DatabaseErrorKind::UnableToSendCommand, details);
        assert!(matches!(classify(lost), Error::Temporary(_)));

        let undecodable = DieselError::DeserializationError("not a number".into());
        assert!(matches!(classify(undecodable), Error::NeedsOperator(_)));
    }

    #[test]
    fn the_tls_parameters_are_taken_out_and_the_others_left_as_they_are() {
        let url = "postgres://db/mesh?sslmode=Verify-Full&options=-c%20a&&sslrootcert=%2Fca.pem";
        let mut url = Url::parse(url).unwrap();

        let parameters = TlsParameters::take_from(&mut url);

        assert_eq!(parameters.mode.as_deref(), Some("verify-full"));
        assert_eq!(parameters.root_certificate, Some(PathBuf::from("/ca.pem")));
        assert_eq!(url.as_str(), "postgres://db/mesh?options=-c%20a");
    }

    #[test]
    fn a_ca_file_makes_tls_required_unless_it_is_disabled() {
        let ca_file = Some(Path::new("ca.pem"));

        assert_eq!(ssl_mode(None, None).unwrap(), SslMode::Prefer);
        assert_eq!(ssl_mode(None, ca_file).unwrap(), SslMode::Require);
        assert_eq!(ssl_mode(Some("prefer"), ca_file).unwrap(), SslMode::Require);
        assert_eq!(
            ssl_mode(Some("disable"), ca_file).unwrap(),
            SslMode::Disable
        );
        assert!(ssl_mode(Some("maybe"), None).is_err());
    }
}
