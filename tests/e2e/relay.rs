//! The TURN relay over real sockets, with coturn's own clients where they apply.

use std::{
    net::{SocketAddr, UdpSocket},
    process::{Command, Stdio},
    sync::{Arc, Barrier},
};

use actrix_tests::{
    turn::{Client, channel_data},
    *,
};
use rustix::process::Signal;
use stun::attributes::{ATTR_EVEN_PORT, ATTR_RESERVATION_TOKEN};

fn uclient(identity: &actrix_client::Identity, arguments: &str) {
    let mut command = Command::new("timeout");
    command.args([
        "40",
        "turnutils_uclient",
        "-n",
        "20",
        "-z",
        "5",
        "-l",
        "161",
        "-u",
        &identity.turn_username,
        "-w",
        &identity.turn_password,
    ]);
    let output = Cli::output(command.args(arguments.split(' ')));
    assert!(
        output.code == 0 && output.stdout.contains("Total lost packets 0 (0.000000%)"),
        "{arguments}: {output:#?}"
    );
    let totals = output
        .stdout
        .lines()
        .rfind(|line| line.contains("tot_send_msgs=") && !line.contains("msz"))
        .unwrap();
    let [sent, received] = ["tot_send_msgs=", "tot_recv_msgs="].map(|name| {
        totals
            .split(name)
            .nth(1)
            .unwrap()
            .split(',')
            .next()
            .unwrap()
            .trim()
    });
    assert!(sent == received && sent != "0", "{arguments}: {totals}");
}

#[tokio::test(flavor = "multi_thread")]
async fn coturns_clients_lose_nothing_over_any_transport_or_family() {
    let (certificates, plain, tls, peer) = (
        Certificates::generate(),
        free_port(),
        free_port(),
        free_port(),
    );
    let dev = Dev::start(&[
        &format!("turn.listen=127.0.0.1:{plain},[::1]:{plain}"),
        &format!("turn.tls_listen=127.0.0.1:{tls},[::1]:{tls}"),
        &format!("turn.tls_dir={}", certificates.path("")),
        "turn.workers=2",
    ]);
    let _echo = Process::spawn(
        Command::new("turnutils_peer")
            .args(["-L", "127.0.0.1", "-L", "::1", "-p", &peer.to_string()])
            .stdout(Stdio::null()),
    );
    let actor = dev.actor("acme:a:1").await;
    let mut runs = Vec::new();
    for transport in [
        format!("-p {plain}"),
        format!("-t -p {plain}"),
        format!("-t -S -p {tls}"),
    ] {
        for (peers, server) in [
            ("-X -e 127.0.0.1", "127.0.0.1"),
            ("-s -e 127.0.0.1", "127.0.0.1"),
            ("-y", "127.0.0.1"),
            ("-x -e ::1", "::1"),
            ("-c -x -s -e ::1", "127.0.0.1"),
            ("-c -e 127.0.0.1", "::1"),
        ] {
            let (identity, arguments) = (
                actor.identity().clone(),
                format!("{transport} {peers} -r {peer} {server}"),
            );
            runs.push(tokio::spawn(async move { uclient(&identity, &arguments) }));
        }
    }
    futures_util::future::try_join_all(runs).await.unwrap();
    for server in ["127.0.0.1", "::1"] {
        let output = Cli::output(Command::new("timeout").args([
            "10",
            "turnutils_stunclient",
            "-p",
            &plain.to_string(),
            server,
        ]));
        assert_contains(output.stdout, &format!("reflexive addr: {server}:"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn coturn_accepts_a_credential_that_we_issued() {
    let (dev, port, scratch) = (Dev::start(&[]), free_port(), tempfile::tempdir().unwrap());
    let _coturn = turn::coturn(port, &dev.secret_file("turn"), scratch.path()).await;
    let (server, actor) = (
        SocketAddr::from(([127, 0, 0, 1], port)),
        dev.actor("acme:a:1").await,
    );
    let [mut a, mut b, mut wrong] = [(); 3].map(|()| Client::udp(server, actor.identity()));
    a.link(&mut b);
    a.assert_reaches(&mut b);
    wrong.credential.1.push('x');
    assert_eq!(wrong.allocate(), Err(401));
}

#[tokio::test(flavor = "multi_thread")]
async fn clients_reach_each_other_behind_an_address_that_is_not_this_hosts() {
    // Nothing is sent there: packets between allocations never reach the kernel.
    let dev = Dev::start(&["turn.advertise=127.9.9.9", "turn.workers=4"]);
    let (signed, sealed) = (dev.actor("acme:a:1").await, dev.actor("acme+a").await);
    let mut pairs = [(); 8].map(|()| {
        (
            Client::udp(dev.turn(), signed.identity()),
            Client::tcp(dev.turn(), sealed.identity()),
        )
    });
    for (a, b) in &mut pairs {
        a.link(b);
        a.assert_reaches(b);
        b.assert_reaches(a);
    }
    assert_eq!(
        Client::udp(dev.turn(), signed.identity())
            .allocate()
            .unwrap()
            .ip()
            .to_string(),
        "127.9.9.9"
    );
    // A worker counts after it has sent.
    eventually("allocations and bytes are counted", async || {
        let metrics = dev.metrics().await;
        [
            metrics.sum("turn_allocations", &[]),
            metrics.sum("turn_bytes_total", &[("direction", "to_client")]),
        ] == [17.0, 16.0 * 13.0]
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reserved_port_is_one_that_no_other_program_has_or_can_take() {
    let dev = Dev::start(&["turn.ports=11010-11013"]);
    let (actor, _taken) = (
        dev.actor("acme:a:1").await,
        UdpSocket::bind("127.0.0.1:11011").unwrap(),
    );
    let [mut rtp, mut rtcp, mut late] = [(); 3].map(|()| Client::udp(dev.turn(), actor.identity()));
    let even_and_next = [(ATTR_EVEN_PORT, &[0x80][..])];
    let (relayed, response) = rtp.allocate_with(&even_and_next).unwrap();
    assert_eq!(
        (relayed.port(), late.allocate_with(&even_and_next).err()),
        (11012, Some(508))
    );
    assert!(UdpSocket::bind("127.0.0.1:11013").is_err());
    let token = response.get(ATTR_RESERVATION_TOKEN).unwrap();
    assert_eq!(
        rtcp.allocate_with(&[(ATTR_RESERVATION_TOKEN, &token)])
            .unwrap()
            .0
            .port(),
        11013
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wildcard_listener_answers_from_the_address_that_was_asked() {
    let port = free_port();
    let dev = Dev::start(&[
        &format!("turn.listen=0.0.0.0:{port}"),
        "turn.advertise=127.0.0.1",
    ]);
    let actor = dev.actor("acme:a:1").await;
    let [mut a, mut b] =
        [1, 2].map(|host| Client::udp(([127, 0, 0, host], port).into(), actor.identity()));
    a.link(&mut b);
    a.assert_reaches(&mut b);
    assert_eq!(
        a.bind("127.0.0.1:9".parse().unwrap()),
        Err(403),
        "dev allows loopback peers only while it listens on loopback"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn bursts_keep_their_order_and_frames_may_be_split_or_joined() {
    let dev = Dev::start(&[]);
    let actor = dev.actor("acme:a:1").await;
    let (mut stream, mut datagrams) = (
        Client::tcp(dev.turn(), actor.identity()),
        Client::udp(dev.turn(), actor.identity()),
    );
    stream.link(&mut datagrams);
    // Runs of one size leave as segments, and the rest one by one.
    let payloads: Vec<_> = (0..60u8)
        .map(|number| vec![number; [100, 100, 100, 7, 0, 1400, 1400][usize::from(number) % 7]])
        .collect();
    let frames = payloads
        .iter()
        .flat_map(|payload| channel_data(payload))
        .collect::<Vec<_>>();
    for cut in [frames.len(), 3] {
        frames.chunks(cut).for_each(|piece| stream.write(piece));
        assert_eq!(
            payloads
                .iter()
                .map(|_| datagrams.receive())
                .collect::<Vec<_>>(),
            payloads
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_that_is_not_read_costs_only_itself_and_its_end_frees_its_port() {
    let dev = Dev::start(&["turn.workers=1"]);
    let (actor, peer) = (
        dev.actor("acme:a:1").await,
        UdpSocket::bind("127.0.0.1:0").unwrap(),
    );
    let [mut frozen, mut a, mut b] = [(); 3].map(|()| Client::tcp(dev.turn(), actor.identity()));
    a.link(&mut b);
    peer.connect(frozen.allocate().unwrap()).unwrap();
    frozen.bind(peer.local_addr().unwrap()).unwrap();
    eventually("frames for the frozen client are dropped", async || {
        for _ in 0..20 {
            (0..50).for_each(|_| _ = peer.send(&[0; 1400]));
            a.assert_reaches(&mut b);
        }
        dev.metrics().await.sum("turn_dropped_packets_total", &[]) > 0.0
    })
    .await;
    drop(frozen);
    eventually("its allocation ends", async || {
        dev.metrics().await.sum("turn_allocations", &[]) == 2.0
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_without_an_allocation_is_closed_after_thirty_seconds() {
    let mesh = Embedded::start(86_400).await;
    let (server, actor) = (mesh.start_turn().await, mesh.actor("acme:a:1").await);
    let [mut idle, mut useful] = [(); 2].map(|()| Client::tcp(server, actor.identity()));
    idle.take_challenge();
    useful.allocate().unwrap();
    mesh.advance(30);
    // The first answer may come before the worker has swept at the new time; the second cannot.
    for _ in 0..2 {
        assert_eq!(idle.refresh(600), Err(437));
    }
    mesh.advance(1);
    assert!(idle.is_closed());
    useful.refresh(600).unwrap();
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn only_so_many_tokens_wait_to_be_opened_and_others_are_served_meanwhile() {
    let mesh = Embedded::start(86_400).await;
    let (server, sealed, signed) = (
        mesh.start_turn().await,
        mesh.actor("acme+a").await,
        mesh.actor("acme:a:1").await,
    );
    let mut client = Client::tcp(server, sealed.identity());
    client.take_challenge();

    // Tokens are opened on this runtime, whose only thread now waits for `thaw` to be dropped.
    let (frozen, (thaw, thawed)) = (Arc::new(Barrier::new(2)), std::sync::mpsc::channel::<()>());
    let freezing = frozen.clone();
    tokio::spawn(async move { (freezing.wait(), thawed.recv()) });
    frozen.wait();
    (0..1024).for_each(|_| client.refresh_without_waiting());
    (0..100).for_each(|_| assert_eq!(client.allocate(), Err(508)));
    Client::udp(server, signed.identity()).allocate().unwrap();

    drop(thaw);
    // There is no allocation to refresh, or a slow machine has not reached the token in time.
    (0..1024).for_each(|_| assert!(matches!(client.next_refusal(), 437 | 500)));
    client.allocate().unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_survives_new_keys_and_secrets_and_sigterm_lets_it_finish() {
    let (certificates, tls) = (
        Certificates::generate(),
        format!("127.0.0.1:{}", free_port()),
    );
    let mut dev = Dev::start(&[
        "shutdown.deadline=30s",
        "turn.ports=11000-11002",
        &format!("turn.tls_listen={tls}"),
        &format!("turn.tls_dir={}", certificates.path("")),
    ]);
    let (signed, sealed) = (dev.actor("acme:a:1").await, dev.actor("acme+a").await);
    let [mut a, mut b, mut third, mut late] =
        [&signed, &sealed, &signed, &signed].map(|actor| Client::udp(dev.turn(), actor.identity()));
    a.link(&mut b);
    assert_eq!(
        (third.allocate().is_ok(), late.allocate(), third.refresh(0)),
        (true, Err(508), Ok(()))
    );
    certificates.replace();
    let trusting = actrix_host::Remote::new(
        &format!("https://{tls}"),
        Some(certificates.path("ca.crt").as_ref()),
    );
    let trusting = trusting.unwrap();
    eventually("the new certificate is served", async || {
        a.assert_reaches(&mut b);
        trusting.dial().await.is_ok()
    })
    .await;
    for command in ["keys rotate", "secrets rotate turn --wait 1100ms"] {
        let mut running = Process::spawn(dev.cli.command(command).stdout(Stdio::null()));
        while running.child.try_wait().unwrap().is_none() {
            a.assert_reaches(&mut b);
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
    }
    assert_eq!(
        (late.allocate().is_ok(), late.refresh(0)),
        (true, Ok(())),
        "the previous secret is still accepted"
    );

    dev.process.signal(Signal::TERM);
    eventually("it is draining", async || {
        late.allocate().map(|_| late.refresh(0)) == Err(508)
    })
    .await;
    b.assert_reaches(&mut a);
    a.refresh(0).and(b.refresh(0)).unwrap();
    assert!(dev.process.exits_within(10).await.success());
}
