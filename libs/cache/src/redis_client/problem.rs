//! What can be wrong with Redis, in words for an operator.

use redis::{RedisError, ServerError};

/// The most characters of a server's error that are repeated.
const MAX_REPLY_CHARS: usize = 200;

/// Redis ends its error for an unknown command with this and the arguments, such as a password.
const ARGUMENTS_FOLLOW: &str = ", with args";

/// Why Redis cannot be used, or not for everything. It holds no secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Problem {
    #[error("cache.url cannot be reached: {0}")]
    Unreachable(String),
    #[error("the connection to Redis keeps breaking, or its answers keep coming too late")]
    Unsteady,
    /// A file of [`super::RedisTlsFiles`] is unusable. The text names the setting.
    #[error("{0}")]
    TlsFile(String),
    #[error("the server's certificate is not trusted ({0}); see cache.ca_file")]
    UntrustedServer(String),
    #[error("the server demands a client certificate; set cache.cert_file and cache.key_file")]
    NoClientCertificate,
    #[error("the server does not accept the client certificate in cache.cert_file: {0}")]
    ClientCertificateRefused(String),
    #[error("Redis refuses the user name or the password in cache.url: {0}")]
    Credentials(String),
    #[error("Redis refuses a command for which the user's ACL gives no right: {0}")]
    NoPermission(String),
    #[error("Redis refuses writes, because its memory is full; raise maxmemory, or free some")]
    MemoryFull,
    #[error(
        "Redis refuses writes, because it is a read-only replica; name the master in cache.url"
    )]
    ReadOnly,
    #[error("Redis refuses a command: {0}")]
    Refused(String),
    #[error("Redis holds a value of an unexpected form under one of the mesh's keys")]
    UnexpectedReply,
    #[error("Redis keeps losing the mesh's keys, as when it evicts them; raise maxmemory")]
    LosesKeys,
    #[error("Redis is in cluster mode, which is not supported; use one server, or Sentinel")]
    ClusterMode,
    #[error("cache.url names a sentinel; write it as redis+sentinel://host:port/master")]
    IsSentinel,
    #[error("it monitors no master of the name in cache.url")]
    UnknownMaster,
    #[error("no sentinel names the master; at {sentinel}, {problem}")]
    NoMaster {
        sentinel: String,
        problem: Box<Problem>,
    },
}

impl Problem {
    /// The problem of a server that has not answered in time.
    pub(super) fn timed_out() -> Self {
        Self::Unreachable("no answer in time".to_owned())
    }

    /// Whether no answer came, so that the connection is of no further use.
    pub(super) fn is_unreachable(&self) -> bool {
        matches!(self, Self::Unreachable(_))
    }

    /// Whether this may end at any moment without an operator, as in a restart or a failover.
    pub(super) fn may_pass_by_itself(&self) -> bool {
        match self {
            Self::NoMaster { problem, .. } => problem.may_pass_by_itself(),
            other => other.is_unreachable(),
        }
    }
}

impl From<RedisError> for Problem {
    fn from(error: RedisError) -> Self {
        let text = without_arguments(&error.to_string());
        let is_io_error = error.is_io_error();
        let replies = error.into_server_errors().unwrap_or_default();

        // In a pipeline or a transaction, the first refusal is the cause of any others.
        match replies.first() {
            Some((_, reply)) => Self::from(reply),
            None if is_io_error => Self::Unreachable(text),
            None => Self::Refused(text),
        }
    }
}

impl From<&ServerError> for Problem {
    fn from(reply: &ServerError) -> Self {
        let code = reply.code();
        let details = without_arguments(reply.details().unwrap_or_default());
        match code {
            "OOM" => Self::MemoryFull,
            "READONLY" => Self::ReadOnly,
            "NOPERM" => Self::NoPermission(details),
            "NOAUTH" | "WRONGPASS" => Self::Credentials(code.to_owned()),
            "MOVED" | "ASK" | "CLUSTERDOWN" | "CROSSSLOT" => Self::ClusterMode,
            _ => Self::Refused(format!("{code} {details}")),
        }
    }
}

/// The beginning of a server's error, without any arguments that it repeats.
fn without_arguments(text: &str) -> String {
    let (beginning, _) = text.split_once(ARGUMENTS_FOLLOW).unwrap_or((text, ""));
    beginning.chars().take(MAX_REPLY_CHARS).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The problem that a server reports with this line of its protocol.
    fn problem_of(line: &str) -> Problem {
        let reply = redis::parse_redis_value(format!("-{line}\r\n").as_bytes()).unwrap();
        reply.extract_error().unwrap_err().into()
    }

    #[test]
    fn a_refusal_is_known_by_its_code() {
        assert_eq!(problem_of("OOM not allowed"), Problem::MemoryFull);
        assert_eq!(problem_of("READONLY no writes"), Problem::ReadOnly);
        assert_eq!(problem_of("MOVED 1 10.0.0.1:6379"), Problem::ClusterMode);
        assert_eq!(
            problem_of("MISCONF cannot save").to_string(),
            "Redis refuses a command: MISCONF cannot save"
        );
    }

    #[test]
    fn a_password_that_the_server_repeats_is_left_out() {
        let line = "ERR unknown command 'HELLO', with args beginning with: '3' 'AUTH' 'hunter2'";
        assert_eq!(
            problem_of(line).to_string(),
            "Redis refuses a command: ERR unknown command 'HELLO'"
        );
    }
}
