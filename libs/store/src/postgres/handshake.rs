//! Opens a session at one address: the socket, TLS as `sslmode` says, and the login.

use std::{io, net::SocketAddr};

use socket2::SockRef;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpStream, UnixStream},
    task::block_in_place,
};
use tokio_postgres::{
    Config, NoTls,
    config::{self, SslNegotiation},
    tls::MakeTlsConnect,
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    failure::ConnectFailure,
    hosts::{Address, Host},
    options::Options,
    password_file,
    session::Session,
    tls,
    tls_options::SslMode,
    warnings::Warnings,
};

/// The message that asks a server whether it speaks TLS: its length, and then 1234 and 5679.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];

/// An attempt to open a session with one host.
pub(super) struct Handshake<'a> {
    pub options: &'a Options,
    pub host: &'a Host,
    pub warnings: &'a Warnings,
}

impl Handshake<'_> {
    pub(super) async fn run(&self, address: &Address) -> Result<Session, ConnectFailure> {
        let address = match address {
            Address::Tcp(address) => *address,
            // A Unix socket is never encrypted, whatever the mode.
            Address::Unix(path) => {
                let stream = UnixStream::connect(path).await?;
                let (client, driver) = self.login().connect_raw(stream, NoTls).await?;
                return Ok(Session::new(client, driver));
            }
        };

        match self.options.tls.mode {
            SslMode::Disable => self.log_in_plainly(self.open_socket(address).await?).await,
            SslMode::Allow => self.allow_tls(address).await,
            SslMode::Prefer => self.prefer_tls(address).await,
            SslMode::VerifyCa | SslMode::VerifyFull => self.demand_tls(address).await,
        }
    }

    async fn allow_tls(&self, address: SocketAddr) -> Result<Session, ConnectFailure> {
        let stream = self.open_socket(address).await?;
        let refusal = match self.log_in_plainly(stream).await {
            Err(failure) if failure.may_depend_on_tls => failure,
            outcome => return outcome,
        };

        let encrypted = self.demand_tls(address).await;
        encrypted.map_err(|failure| refusal.followed_by(failure))
    }

    async fn prefer_tls(&self, address: SocketAddr) -> Result<Session, ConnectFailure> {
        let mut stream = self.open_socket(address).await?;
        if !offers_tls(&mut stream).await? {
            if self.options.tls.names_a_certificate() {
                self.warnings.warn(&format!(
                    "{} does not offer TLS, so the connection is in plain text although a \
                     certificate is named; to forbid that, add sslmode=verify-full",
                    self.host
                ));
            }
            return self.log_in_plainly(stream).await;
        }
        let refusal = match self.log_in_over_tls(stream).await {
            Err(failure) if failure.may_depend_on_tls => failure,
            outcome => return outcome,
        };

        let stream = self.open_socket(address).await?;
        match self.log_in_plainly(stream).await {
            Ok(session) => {
                self.warnings.warn(&format!(
                    "connected to {} in plain text, as sslmode=prefer allows, because TLS \
                     failed: {}",
                    self.host, refusal.problem
                ));
                Ok(session)
            }
            Err(failure) => Err(refusal.followed_by(failure)),
        }
    }

    async fn demand_tls(&self, address: SocketAddr) -> Result<Session, ConnectFailure> {
        let mut stream = self.open_socket(address).await?;
        if !self.options.tls.is_direct && !offers_tls(&mut stream).await? {
            return Err(ConnectFailure::of_tls("the server does not offer TLS"));
        }
        self.log_in_over_tls(stream).await
    }

    async fn open_socket(&self, address: SocketAddr) -> io::Result<TcpStream> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;

        let socket = SockRef::from(&stream);
        if let Some(keepalive) = &self.options.tcp.keepalive {
            socket.set_tcp_keepalive(keepalive)?;
        }
        // Like libpq, this ignores the parameter on a system that lacks the option.
        if let Some(_timeout) = self.options.tcp.user_timeout {
            #[cfg(target_os = "linux")]
            socket.set_tcp_user_timeout(Some(_timeout))?;
        }
        Ok(stream)
    }

    async fn log_in_plainly(&self, stream: TcpStream) -> Result<Session, ConnectFailure> {
        let (client, driver) = self.login().connect_raw(stream, NoTls).await?;
        Ok(Session::new(client, driver))
    }

    /// Logs in on a stream whose server expects the TLS handshake next.
    async fn log_in_over_tls(&self, stream: TcpStream) -> Result<Session, ConnectFailure> {
        let tls_config = block_in_place(|| tls::client_config(&self.options.tls, self.warnings))
            .map_err(ConnectFailure::of_tls)?;

        // The zone of an IPv6 address is no part of its name.
        let name = self.host.name.split('%').next().unwrap_or_default();
        let mut connectors = MakeRustlsConnect::new(tls_config);
        let connector = MakeTlsConnect::<TcpStream>::make_tls_connect(&mut connectors, name)
            .map_err(ConnectFailure::of_tls)?;

        let mut login = self.login();
        login.ssl_mode(config::SslMode::Require);
        login.ssl_negotiation(SslNegotiation::Direct);
        let (client, driver) = login.connect_raw(stream, connector).await?;
        Ok(Session::new(client, driver))
    }

    /// The driver's settings for a login without TLS.
    fn login(&self) -> Config {
        let login = &self.options.login;

        let mut config = Config::new();
        config
            .ssl_mode(config::SslMode::Disable)
            .user(&login.user)
            .dbname(&login.database)
            .application_name(&login.application_name)
            .channel_binding(login.channel_binding);
        if let Some(arguments) = &login.server_arguments {
            config.options(arguments);
        }

        let from_file = || password_file::look_up(login, self.host, self.warnings);
        if let Some(password) = login.password.clone().or_else(from_file) {
            config.password(password);
        }
        config
    }
}

/// Asks the server for TLS. Only one byte is read, so nothing unencrypted can follow it unnoticed.
async fn offers_tls(stream: &mut TcpStream) -> Result<bool, ConnectFailure> {
    stream.write_all(&SSL_REQUEST).await?;
    match stream.read_u8().await? {
        b'S' => Ok(true),
        b'N' => Ok(false),
        _ => Err(ConnectFailure::temporary(
            "the answer is not that of a working PostgreSQL server",
        )),
    }
}
