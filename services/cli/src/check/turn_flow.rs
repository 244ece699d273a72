//! The TURN flow of `check`: two actors each make an allocation, and pass a packet each way. It
//! uses the same TURN client as the SDKs.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use actrix_client::Identity;
use anyhow::{Context, Result, ensure};
use tokio::{
    net::{UdpSocket, lookup_host},
    time::timeout,
};
use turn::client::{Client, ClientConfig};
use webrtc_util::Conn;

use crate::{pair::Pair, urls::DEFAULT_TURN_PORT};

/// How long both allocations and both packets may take together.
const EXCHANGE_TIMEOUT: Duration = Duration::from_secs(5);

/// The packet that must arrive.
const PAYLOAD: &[u8] = b"through the relay";

/// Passes a packet each way between the two actors, through the TURN server at `url`.
pub(super) async fn exchange_packets(url: &str, pair: &Pair) -> Result<()> {
    let server = resolve(url).await?;
    timeout(EXCHANGE_TIMEOUT, exchange_through(server, pair))
        .await
        .with_context(|| format!("no answer through {server} over UDP"))?
}

/// Looks up the server of a `turn:HOST:PORT` URL. It prefers IPv4, the only family that the SDKs
/// relay over.
async fn resolve(url: &str) -> Result<SocketAddr> {
    let after_scheme = url
        .strip_prefix("turn:")
        .context("the TURN URL must read turn:HOST:PORT")?;
    let server = after_scheme.split('?').next().unwrap_or_default();

    let host_and_port = match server.rsplit_once(':') {
        Some((_, port)) if port.parse::<u16>().is_ok() => server.to_owned(),
        _ => format!("{server}:{DEFAULT_TURN_PORT}"),
    };
    let preferred = match lookup_host(host_and_port).await {
        Ok(addresses) => addresses.min_by_key(SocketAddr::is_ipv6),
        Err(_) => None,
    };
    preferred.with_context(|| format!("{server} has no address"))
}

async fn exchange_through(server: SocketAddr, pair: &Pair) -> Result<()> {
    let caller_client = connect(server, pair.caller.identity()).await?;
    let caller = caller_client.allocate().await?;
    let callee_client = connect(server, pair.callee.identity()).await?;
    let callee = callee_client.allocate().await?;

    // An allocation accepts packets only from peers that it has sent to. This packet gives the
    // caller that permission, and is itself dropped at the other end.
    callee.send_to(b"knock", caller.local_addr()?).await?;
    pass_packet(&caller, &callee).await?;
    pass_packet(&callee, &caller).await?;

    caller.close().await?;
    callee.close().await?;
    Ok(())
}

/// A TURN client with `actor`'s password, which has had an answer to a STUN binding request.
async fn connect(server: SocketAddr, actor: &Identity) -> Result<Client> {
    let local_address = match server {
        SocketAddr::V4(_) => SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)),
        SocketAddr::V6(_) => SocketAddr::from((Ipv6Addr::UNSPECIFIED, 0)),
    };
    let socket = UdpSocket::bind(local_address).await?;

    let config = ClientConfig {
        stun_serv_addr: server.to_string(),
        turn_serv_addr: server.to_string(),
        username: actor.turn_username.clone(),
        password: actor.turn_password.clone(),
        realm: String::new(),
        software: String::new(),
        rto_in_ms: 0,
        conn: Arc::new(socket),
        vnet: None,
    };
    let client = Client::new(config).await?;
    client.listen().await?;
    client.send_binding_request().await?;
    Ok(client)
}

/// Sends [`PAYLOAD`] from one allocation to another, and checks the address that it arrives from.
async fn pass_packet(sender: &impl Conn, receiver: &impl Conn) -> Result<()> {
    sender.send_to(PAYLOAD, receiver.local_addr()?).await?;

    let mut buffer = [0; 64];
    let source = loop {
        let (length, source) = receiver.recv_from(&mut buffer).await?;
        if &buffer[..length] == PAYLOAD {
            break source;
        }
    };
    ensure!(
        source == sender.local_addr()?,
        "a packet arrived from {source}, not from its sender's relayed address"
    );
    Ok(())
}
