//! One connection to a server or a sentinel: opening it, and running commands on it.

use std::{io, time::Duration};

use futures_util::{FutureExt, future::select_ok};
use redis::{
    AsyncConnectionConfig, ConnectionAddr, FromRedisValue, Pipeline, RedisConnectionInfo, Value,
    aio::MultiplexedConnection,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpStream, UnixStream, lookup_host},
    time::timeout,
};
use tokio_util::task::AbortOnDropHandle;

use super::{
    problem::Problem,
    tls::{RedisTlsFiles, TlsClient},
};

/// The time allowed for connecting, and for the answer to a command.
pub(super) const RESPONSE_TIMEOUT: Duration = Duration::from_secs(1);
/// The most commands that await an answer. Further callers wait, within their time-out.
const MAX_IN_FLIGHT: usize = 4096;

/// An open connection. Dropping it closes the socket, whoever still has a clone of `commands`.
pub(super) struct Connection {
    pub commands: MultiplexedConnection,
    /// The task that reads and writes the socket.
    _driver: AbortOnDropHandle<()>,
}

impl Connection {
    /// Connects to `address`, and logs in.
    pub(super) async fn open(
        address: &ConnectionAddr,
        login: &RedisConnectionInfo,
        tls_files: &RedisTlsFiles,
        config: AsyncConnectionConfig,
    ) -> Result<Self, Problem> {
        let opening = async {
            match address {
                ConnectionAddr::Tcp(host, port) => {
                    let stream = connect_tcp(host, *port).await.map_err(unreachable)?;
                    Self::log_in(stream, login, config).await
                }
                ConnectionAddr::TcpTls { host, port, .. } => {
                    let stream = connect_tcp(host, *port).await.map_err(unreachable)?;
                    let tls = TlsClient::load(tls_files)?;
                    let stream = tls.connect(host, stream).await?;
                    let connection = Self::log_in(stream, login, config).await;
                    connection.map_err(|problem| tls.explain(problem))
                }
                ConnectionAddr::Unix(path) => {
                    let stream = UnixStream::connect(path).await.map_err(unreachable)?;
                    Self::log_in(stream, login, config).await
                }
                _ => Err(unreachable(io::ErrorKind::Unsupported.into())),
            }
        };

        // The box keeps the large TLS handshake out of the callers' futures.
        let opened = timeout(RESPONSE_TIMEOUT, Box::pin(opening)).await;
        opened.map_err(|_| Problem::timed_out())?
    }

    async fn log_in(
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        login: &RedisConnectionInfo,
        config: AsyncConnectionConfig,
    ) -> Result<Self, Problem> {
        let config = config
            .set_response_timeout(Some(RESPONSE_TIMEOUT))
            .set_concurrency_limit(MAX_IN_FLIGHT);
        let (commands, driver) =
            MultiplexedConnection::new_with_config(login, stream, config).await?;

        Ok(Self {
            commands,
            _driver: AbortOnDropHandle::new(tokio::spawn(driver)),
        })
    }
}

/// Runs commands, and gives their answers.
pub(super) async fn query<T: FromRedisValue>(
    connection: &mut MultiplexedConnection,
    commands: &Pipeline,
) -> Result<T, Problem> {
    let answering = commands.query_async::<Value>(connection);
    let answered = timeout(RESPONSE_TIMEOUT, answering).await;
    let answers = answered.map_err(|_| Problem::timed_out())??;
    redis::from_redis_value(answers).map_err(|_| Problem::UnexpectedReply)
}

/// Connects to whichever of the host's addresses answers first.
async fn connect_tcp(host: &str, port: u16) -> io::Result<TcpStream> {
    let mut attempts = Vec::new();
    for address in lookup_host((host, port)).await? {
        attempts.push(TcpStream::connect(address).boxed());
    }
    if attempts.is_empty() {
        return Err(io::Error::other("its host name has no address"));
    }

    let (stream, _) = select_ok(attempts).await?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

fn unreachable(error: io::Error) -> Problem {
    Problem::Unreachable(error.to_string())
}
