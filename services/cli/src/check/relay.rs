//! Two actors allocate, and pass a packet each way, with the TURN client that the SDKs use.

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

const PATIENCE: Duration = Duration::from_secs(5);

async fn resolve(url: &str) -> Result<SocketAddr> {
    let server = url
        .strip_prefix("turn:")
        .and_then(|rest| rest.split('?').next())
        .context("the TURN URL must read turn:HOST:PORT")?;
    let has_port = server
        .rsplit_once(':')
        .is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    let found = lookup_host(if has_port {
        server.to_owned()
    } else {
        format!("{server}:{}", crate::dev::TURN_PORT)
    })
    .await;
    found
        .ok()
        .and_then(|found| found.min_by_key(SocketAddr::is_ipv6))
        .with_context(|| format!("{server} has no address"))
}

async fn allocate(server: SocketAddr, actor: &Identity) -> Result<(Client, impl Conn + use<>)> {
    let local = if server.is_ipv4() {
        SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0))
    } else {
        (Ipv6Addr::UNSPECIFIED, 0).into()
    };
    let client = Client::new(ClientConfig {
        stun_serv_addr: server.to_string(),
        turn_serv_addr: server.to_string(),
        username: actor.turn_username.clone(),
        password: actor.turn_password.clone(),
        realm: String::new(),
        software: String::new(),
        rto_in_ms: 0,
        conn: Arc::new(UdpSocket::bind(local).await?),
        vnet: None,
    })
    .await?;
    client.listen().await?;
    client.send_binding_request().await?;
    let relayed = client.allocate().await?;
    Ok((client, relayed))
}

pub(super) async fn exchange(url: &str, [first, second]: [&Identity; 2]) -> Result<()> {
    let server = resolve(url).await?;
    let exchange = async {
        let ((_first, a), (_second, b)) = (
            allocate(server, first).await?,
            allocate(server, second).await?,
        );
        // Sending is what installs a permission, so this first packet is dropped at the other end.
        b.send_to(b"knock", a.local_addr()?).await?;
        for (from, to) in [(&a, &b), (&b, &a)] {
            from.send_to(b"through the relay", to.local_addr()?).await?;
            let mut buffer = [0; 64];
            let source = loop {
                let (length, source) = to.recv_from(&mut buffer).await?;
                if buffer[..length] == *b"through the relay" {
                    break source;
                }
            };
            ensure!(
                source == from.local_addr()?,
                "a packet arrived from {source}, not from its sender's relayed address"
            );
        }
        a.close().await?;
        Ok(b.close().await?)
    };
    timeout(PATIENCE, exchange)
        .await
        .with_context(|| format!("no answer through {server} over UDP"))?
}
