//! Classes PostgreSQL's failures by their SQLSTATE: those that may pass, and those that will not.

use std::{error::Error as _, fmt::Display, io};

use tokio_postgres::error::SqlState;

use crate::error::Error;

/// The class of SQLSTATE, "connection exception", whose codes are all temporary.
const CONNECTION_EXCEPTION_CLASS: &str = "08";
/// The class of SQLSTATE with which the server refuses a login.
const INVALID_AUTHORIZATION_CLASS: &str = "28";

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

/// Why an attempt to connect has failed.
pub(super) struct ConnectFailure {
    pub problem: String,
    pub is_temporary: bool,
    /// Whether the same server might accept plain text in place of TLS, or the other way round.
    pub may_depend_on_tls: bool,
}

impl ConnectFailure {
    /// The server cannot be reached, or is not of the kind that was asked for.
    pub(super) fn temporary(problem: impl Display) -> Self {
        Self {
            problem: problem.to_string(),
            is_temporary: true,
            may_depend_on_tls: false,
        }
    }

    /// TLS cannot be set up.
    pub(super) fn of_tls(problem: impl Display) -> Self {
        Self {
            problem: problem.to_string(),
            is_temporary: false,
            may_depend_on_tls: true,
        }
    }

    /// The failure of both this attempt and the one that followed it.
    pub(super) fn followed_by(self, next: Self) -> Self {
        if self.problem == next.problem {
            return self;
        }
        Self {
            problem: format!("{}; and then {}", self.problem, next.problem),
            is_temporary: self.is_temporary || next.is_temporary,
            may_depend_on_tls: false,
        }
    }
}

impl From<io::Error> for ConnectFailure {
    fn from(error: io::Error) -> Self {
        Self::temporary(error)
    }
}

impl From<tokio_postgres::Error> for ConnectFailure {
    fn from(error: tokio_postgres::Error) -> Self {
        let problem = describe(&error);
        if is_tls_failure(&error) {
            return Self::of_tls(problem);
        }

        // PgBouncer gives every refusal the code of a protocol violation.
        let is_refused_login = error.code().is_some_and(|code| {
            code.code().starts_with(INVALID_AUTHORIZATION_CLASS)
                || *code == SqlState::PROTOCOL_VIOLATION
        });
        Self {
            problem,
            is_temporary: may_pass(&error),
            may_depend_on_tls: is_refused_login,
        }
    }
}

/// Classes the failure of a statement.
pub(super) fn classify(error: tokio_postgres::Error) -> Error {
    if may_pass(&error) {
        Error::temporary(describe(&error))
    } else {
        Error::failed_statement(describe(&error))
    }
}

/// Whether the failure is temporary. Of those without a code, only the network's are.
fn may_pass(error: &tokio_postgres::Error) -> bool {
    match error.code() {
        Some(code) => is_temporary(code),
        None => error.is_closed() || io_cause(error).is_some(),
    }
}

fn is_temporary(code: &SqlState) -> bool {
    code.code().starts_with(CONNECTION_EXCEPTION_CLASS) || TEMPORARY_CODES.contains(code)
}

fn io_cause(error: &tokio_postgres::Error) -> Option<&io::Error> {
    error.source()?.downcast_ref()
}

/// Whether rustls caused the error, as when it does not trust the server's certificate.
fn is_tls_failure(error: &tokio_postgres::Error) -> bool {
    let cause = io_cause(error).and_then(io::Error::get_ref);
    cause.is_some_and(|cause| cause.is::<rustls::Error>())
}

/// What went wrong. The server's details are left out, because they may quote a row.
fn describe(error: &tokio_postgres::Error) -> String {
    if let Some(report) = error.as_db_error() {
        return report.message().to_owned();
    }
    match error.source() {
        Some(source) => format!("{error}: {source}"),
        None => error.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
            assert!(is_temporary(&code), "{code:?}");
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
            assert!(!is_temporary(&code), "{code:?}");
        }
    }

    #[tokio::test]
    async fn without_a_code_only_a_lost_connection_is_temporary() {
        let (stream, server_end) = tokio::io::duplex(1024);
        drop(server_end);
        let mut config = tokio_postgres::Config::new();
        config.user("mesh");
        let connected = config.connect_raw(stream, tokio_postgres::NoTls).await;
        let lost = connected.err().unwrap();
        assert!(matches!(classify(lost), Error::Temporary(_)));

        let on_this_side = "port=none".parse::<tokio_postgres::Config>().unwrap_err();
        assert!(matches!(classify(on_this_side), Error::NeedsOperator(_)));
    }
}
