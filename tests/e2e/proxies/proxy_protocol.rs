//! Whose PROXY header the public port believes, and what the address in it counts for.

use std::{
    io::Write,
    net::{IpAddr, Ipv6Addr, TcpStream},
    time::Instant,
};

use actrix_tests::{Dev, assert_contains, eventually, free_port};

use super::{
    setups::{Backend, Setup},
    wire::{EMPTY_RENEWAL, Port, assert_closed, exchange, loopback},
};

/// Connects from `proxy`, and sends a header of version 1 that names `client`.
async fn connect_for(port: &Port, proxy: IpAddr, client: &str) -> TcpStream {
    let header = if client.contains(':') {
        format!("PROXY TCP6 {client} ::1 4000 443\r\n")
    } else {
        format!("PROXY TCP4 {client} 127.0.0.1 4000 443\r\n")
    };
    let mut stream = port.connect_tcp(proxy).await;
    stream.write_all(header.as_bytes()).unwrap();
    stream
}

#[tokio::test(flavor = "multi_thread")]
async fn an_untrusted_proxy_is_cut_off_with_a_line_that_names_the_setting() {
    for (setup, version) in [
        (Setup::HaproxyPassesTcpV1, "v1"),
        (Setup::HaproxyPassesTcp, "v2"),
    ] {
        let began = Instant::now();
        let backend = Backend::plain(&["signaling.trusted_proxies=127.0.0.99"]);
        let front = backend.front(setup).await;

        for _ in 0..20 {
            let mut stream = front.public.connect(loopback(2)).await;
            // The connection may have been closed already.
            _ = stream.write_all(EMPTY_RENEWAL.as_bytes());
            assert_closed(&mut stream);
        }

        let line = format!(
            "began with a PROXY protocol {version} header; \
             if 127.0.0.1 is your proxy, add it to signaling.trusted_proxies"
        );
        let process = &backend.dev.process;
        eventually("it is logged", async || process.log().contains(&line)).await;
        let lines = process.log().matches(&line).count() as u64;
        assert!(lines <= 1 + began.elapsed().as_secs() / 10, "{lines} lines");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_named_client_has_its_own_cap_on_sockets_and_the_proxy_has_none() {
    let backend = Backend::with_tls(&["limits.connections_per_address=1"]);
    let port = backend.port();
    let proxy = loopback(1);

    let mut open = Vec::new();
    for (client, same_client) in [
        ("192.0.2.1", "192.0.2.1"),
        ("192.0.2.2", "::ffff:192.0.2.2"),
        ("2001:db8::1", "2001:db8::2"),
    ] {
        let mut stream = port.secure(connect_for(&port, proxy, client).await);
        assert_eq!(exchange(&mut stream, EMPTY_RENEWAL).status, 400);
        open.push(stream);

        // Without the cap, this one would stay open for the 10 s that TLS is given.
        let began = Instant::now();
        assert_closed(&mut connect_for(&port, proxy, same_client).await);
        assert!(began.elapsed().as_secs() < 10, "{same_client} was admitted");
    }

    let local: &[u8] = b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0";
    for header in [b"", b"PROXY UNKNOWN\r\n".as_slice(), local] {
        let mut stream = port.connect_tcp(proxy).await;
        stream.write_all(header).unwrap();
        let mut stream = port.secure(stream);
        assert_eq!(exchange(&mut stream, EMPTY_RENEWAL).status, 400);
        open.push(stream);
    }

    let mut malformed = port.connect_tcp(proxy).await;
    malformed.write_all(b"PROXY TCP4 nobody\r\n").unwrap();
    assert_closed(&mut malformed);
    let process = &backend.dev.process;
    eventually("it is logged", async || process.log().contains("v1 header")).await;
    assert_contains(process.log(), "v1 header: it is malformed");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_ipv6_wildcard_serves_both_families_and_trusts_an_ipv4_proxy() {
    let number = free_port();
    let _dev = Dev::start(&[
        &format!("signaling.listen=[::]:{number}"),
        "signaling.trusted_proxies=127.0.0.1,::1",
    ]);

    let ipv4 = Port::plain(&format!("127.0.0.1:{number}"));
    let ipv6 = Port::plain(&format!("[::1]:{number}"));
    for (port, source) in [(ipv4, loopback(1)), (ipv6, Ipv6Addr::LOCALHOST.into())] {
        assert_eq!(port.ask(source, EMPTY_RENEWAL).await.status, 400);

        let mut proxied = connect_for(&port, source, "192.0.2.1").await;
        let reply = exchange(&mut proxied, EMPTY_RENEWAL);
        assert_eq!(reply.header("content-type"), Some("application/x-protobuf"));
    }
}
