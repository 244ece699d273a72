//! Works with coturn, an independent implementation: its clients with our server, and its server
//! with our credentials.

use std::{
    net::SocketAddr,
    process::{Command, Stdio},
};

use actrix_client::Identity;
use actrix_tests::{
    Certificates, Cli, Dev, Process, assert_contains, free_port,
    turn::{self, Client},
};
use futures_util::future::try_join_all;

use super::codes::UNAUTHENTICATED;

/// One way in which `turnutils_uclient` can relay packets.
struct ClientMode {
    /// The flags that choose the peer and how it is reached.
    peer_flags: &'static str,
    /// The address at which the client reaches the server.
    server: &'static str,
}

/// The modes to try over each transport. In all but one, the peer (`-e`) echoes. `-c` leaves out
/// the second allocation, which the client otherwise makes for RTCP.
const CLIENT_MODES: [ClientMode; 6] = [
    // The client asks for an IPv4 allocation by name, and uses channels.
    ClientMode {
        peer_flags: "-X -e 127.0.0.1",
        server: "127.0.0.1",
    },
    // The client uses Send and Data indications.
    ClientMode {
        peer_flags: "-s -e 127.0.0.1",
        server: "127.0.0.1",
    },
    // The client's own allocations send to each other.
    ClientMode {
        peer_flags: "-y",
        server: "127.0.0.1",
    },
    // Both the client and its allocation use IPv6.
    ClientMode {
        peer_flags: "-x -e ::1",
        server: "::1",
    },
    // An IPv4 client has an IPv6 allocation.
    ClientMode {
        peer_flags: "-c -x -s -e ::1",
        server: "127.0.0.1",
    },
    // An IPv6 client has an IPv4 allocation.
    ClientMode {
        peer_flags: "-c -e 127.0.0.1",
        server: "::1",
    },
];

#[tokio::test(flavor = "multi_thread")]
async fn coturns_clients_lose_nothing_over_any_transport_or_family() {
    let certificates = Certificates::generate();
    let plain_port = free_port();
    let tls_port = free_port();
    let peer_port = free_port();
    let dev = Dev::start(&[
        &format!("turn.listen=127.0.0.1:{plain_port},[::1]:{plain_port}"),
        &format!("turn.tls_listen=127.0.0.1:{tls_port},[::1]:{tls_port}"),
        &format!("turn.tls_dir={}", certificates.path("")),
        "turn.workers=2",
    ]);
    let _peer = start_echoing_peer(peer_port);
    let actor = dev.actor("acme:a:1").await;

    let over_udp = format!("-p {plain_port}");
    let over_tcp = format!("-t -p {plain_port}");
    let over_tls = format!("-t -S -p {tls_port}");

    let mut runs = Vec::new();
    for transport in [over_udp, over_tcp, over_tls] {
        for ClientMode { peer_flags, server } in CLIENT_MODES {
            let identity = actor.identity().clone();
            let arguments = format!("{transport} {peer_flags} -r {peer_port} {server}");
            runs.push(tokio::spawn(async move {
                assert_uclient_loses_nothing(&identity, &arguments);
            }));
        }
    }
    try_join_all(runs).await.unwrap();

    assert_stunclient_learns_its_address("127.0.0.1", plain_port);
    assert_stunclient_learns_its_address("::1", plain_port);
}

/// Starts coturn's UDP echo server on both loopback addresses.
fn start_echoing_peer(port: u16) -> Process {
    let mut command = Command::new("turnutils_peer");
    command
        .args(["-L", "127.0.0.1"])
        .args(["-L", "::1"])
        .args(["-p", &port.to_string()])
        .stdout(Stdio::null());
    Process::spawn(&mut command)
}

/// Runs coturn's TURN client with an actor's credential, and asserts that every packet came back.
fn assert_uclient_loses_nothing(identity: &Identity, arguments: &str) {
    // It sends 20 packets, 5 ms apart. Their length of 161 bytes needs padding on a stream.
    let mut command = Command::new("timeout");
    command
        .args(["40", "turnutils_uclient"])
        .args(["-n", "20"])
        .args(["-z", "5"])
        .args(["-l", "161"])
        .args(["-u", &identity.turn_username])
        .args(["-w", &identity.turn_password])
        .args(arguments.split(' '));

    let output = Cli::output(&mut command);
    assert_eq!(output.code, 0, "{arguments}: {output:#?}");
    assert!(
        output.stdout.contains("Total lost packets 0 (0.000000%)"),
        "{arguments}: {output:#?}"
    );

    // The lines with "msz" report progress, and have the same fields as the totals.
    let totals = output
        .stdout
        .lines()
        .rfind(|line| line.contains("tot_send_msgs=") && !line.contains("msz"))
        .unwrap();
    let sent = value_after(totals, "tot_send_msgs=");
    let received = value_after(totals, "tot_recv_msgs=");
    assert_eq!(sent, received, "{arguments}: {totals}");
    assert_ne!(sent, "0", "{arguments}: {totals}");
}

/// The text between `label` and the next comma, or the end of the line.
fn value_after<'a>(line: &'a str, label: &str) -> &'a str {
    let (_, rest) = line.split_once(label).unwrap();
    rest.split(',').next().unwrap().trim()
}

/// Runs coturn's STUN client. On loopback, the address that it learns is also the server's.
fn assert_stunclient_learns_its_address(server: &str, port: u16) {
    let mut command = Command::new("timeout");
    command
        .args(["10", "turnutils_stunclient"])
        .args(["-p", &port.to_string()])
        .arg(server);

    let output = Cli::output(&mut command);
    assert_contains(output.stdout, &format!("reflexive addr: {server}:"));
}

#[tokio::test(flavor = "multi_thread")]
async fn coturn_accepts_a_credential_that_we_issued() {
    let dev = Dev::start(&[]);
    let port = free_port();
    let scratch_dir = tempfile::tempdir().unwrap();
    let _coturn = turn::coturn(port, &dev.secret_file("turn"), scratch_dir.path()).await;

    let server = SocketAddr::from(([127, 0, 0, 1], port));
    let actor = dev.actor("acme:a:1").await;
    let mut sender = Client::udp(server, actor.identity());
    let mut receiver = Client::udp(server, actor.identity());
    let mut wrong_password = Client::udp(server, actor.identity());

    sender.open_channel_to(&mut receiver);
    sender.assert_reaches(&mut receiver);

    wrong_password.credential.password.push('x');
    assert_eq!(wrong_password.allocate(), Err(UNAUTHENTICATED));
}
