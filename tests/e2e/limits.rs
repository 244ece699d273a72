//! The limits of `docs/limits.md` that outsiders meet, just under and far over, with the server under a memory cap.

use std::io::{Read, Write};

use actrix_client::{Connection, Error, Event, Identity, Socket};
use actrix_proto::{
    Message,
    actr::{
        DiscoveryRequest, Ping, RegisterRequest, ServiceSpec,
        route_candidates_request::node_selection_criteria::NodeRankingFactor,
        service_spec::Protobuf,
    },
    frame::{self, Envelope, envelope::Flow, request::Payload},
};
use actrix_tests::*;
use futures_util::{StreamExt, stream};
use http::Method;

use crate::lookups::{by, discover};

/// Kept by the test, because the allocator reserves far more address space than a resource limit could allow.
const MEMORY_CAP: u64 = 256 << 20;

struct Capped(Dev);

impl Drop for Capped {
    fn drop(&mut self) {
        let peak = self.0.process.peak_resident_bytes();
        assert!(
            std::thread::panicking() || peak < MEMORY_CAP,
            "the server grew to {peak} bytes"
        );
    }
}

fn refusal_of(envelope: Envelope) -> Result<(), Error> {
    match envelope.flow {
        Some(
            Flow::Error(error)
            | Flow::Reply(frame::Reply {
                payload: Some(frame::reply::Payload::Error(error)),
                ..
            }),
        ) => Err(error.into()),
        _ => Ok(()),
    }
}

/// A large upload whose body never comes. Returns once the server has taken or refused it.
fn stalled_upload(dev: &Dev, host: u8) -> std::net::TcpStream {
    let mut stream = std::net::TcpStream::connect(&dev.address).unwrap();
    let headers = format!(
        "Host: x\r\nX-Forwarded-For: 192.0.2.{host}\r\nContent-Length: 100000\r\nExpect: 100-continue"
    );
    write!(stream, "POST /ais/renew HTTP/1.1\r\n{headers}\r\n\r\n")
        .and_then(|()| stream.read_exact(&mut [0]))
        .unwrap();
    stream
}

fn ping_of(identity: &Identity) -> Flow {
    Flow::Request(frame::Request {
        source: identity.id.encode().into(),
        credential: identity.credential.encode().into(),
        payload: Some(Payload::Ping(Ping::default())),
    })
}

#[tokio::test(flavor = "multi_thread")]
async fn bad_frames_get_an_answer_and_nobody_else_notices() {
    let Capped(dev) = &Capped(Dev::start(&[]));
    let (mut bystander, mut actor) = (dev.actor("acme:a:1").await, dev.actor("acme+a").await);
    let good = Envelope {
        envelope_version: 1,
        flow: Some(ping_of(actor.identity())),
        ..Default::default()
    };
    let unknown = frame::Request {
        payload: None,
        source: actor.id().encode().into(),
        credential: actor.identity().credential.encode().into(),
    };
    for (frame, code, words) in [
        (vec![0xff; 40], 400, "envelope"),
        (vec![], 400, "envelope_version"),
        (
            Envelope {
                flow: None,
                ..good.clone()
            }
            .encode_to_vec(),
            400,
            "flow",
        ),
        (
            Envelope {
                envelope_id: "x".repeat(513),
                ..good.clone()
            }
            .encode_to_vec(),
            400,
            "512 bytes",
        ),
        (
            Envelope {
                flow: Some(Flow::Request(unknown)),
                ..good.clone()
            }
            .encode_to_vec(),
            400,
            "payload",
        ),
        (
            Envelope {
                flow: Some(Flow::Request(Default::default())),
                ..good
            }
            .encode_to_vec(),
            401,
            "credential",
        ),
    ] {
        actor.socket().send_frame(frame.into()).await.unwrap();
        assert_refused(
            refusal_of(actor.socket().receive().await.unwrap()),
            code,
            words,
        );
    }
    let longest = Envelope {
        envelope_version: 1,
        envelope_id: "x".repeat(512),
        flow: Some(ping_of(actor.identity())),
        ..Default::default()
    };
    actor
        .socket()
        .send_frame(longest.encode_to_vec().into())
        .await
        .unwrap();
    refusal_of(actor.socket().receive().await.unwrap()).unwrap();
    _ = actor.socket().send_frame(vec![0; 8 << 20].into()).await;
    assert_eq!(closed(&mut actor).await.0, 1009);
    ping(&mut bystander).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn sizes_and_counts_are_generous_and_firm() {
    let Capped(dev) = &Capped(Dev::start(&[]));
    for named in GENERATIONS {
        let mut registration = dev
            .registration(&named("big"))
            .allow(&named("big"))
            .unwrap();
        registration.acl = registration.acl.map(|rules| vec![rules[0].clone(); 1024]);
        let file = Protobuf {
            content: "x".repeat(1_000_000),
            ..Default::default()
        };
        registration.spec = Some(ServiceSpec {
            protobufs: vec![file],
            description: Some("d".repeat(4096)),
            published_at: Some(1),
            ..Default::default()
        });
        let mut actor = dev.join(&registration).await;
        let (mut more_rules, mut more_words) = (
            registration.clone().allow(&named("a")).unwrap(),
            registration,
        );
        more_rules.spec = None;
        more_words
            .spec
            .iter_mut()
            .for_each(|spec| spec.description = Some("d".repeat(4097)));
        assert_refused(
            Connection::register(&dev.mesh, &more_rules).await,
            400,
            "limit of 1024",
        );
        assert_refused(
            Connection::register(&dev.mesh, &more_words).await,
            400,
            "limit of 4096",
        );

        let me = actor.id().clone();
        for (size, fits) in [(255 * 1024, true), (900 * 1024, false)] {
            actor
                .relay(&me, &candidate("x".repeat(size)))
                .await
                .unwrap();
            assert_eq!(
                !matches!(next_event(&mut actor).await.unwrap(), Event::Refused(refusal) if refusal.code == 413),
                fits
            );
        }
        for number in 0..256 {
            actor
                .subscribe(&named(&format!("t{number}")).parse().unwrap())
                .await
                .and(actor.join(&format!("/{number}")).await)
                .unwrap();
        }
        assert_refused(actor.subscribe(&me.actor_type).await, 429, "256");
        assert_refused(actor.join("/more").await, 429, "256");
    }
    for path in [
        "/ais/register",
        "/ais/renew",
        "/mfr/pkg/publish",
        "/ais/tickets",
    ] {
        assert_eq!(
            dev.call(Method::POST, path, &[], vec![0; (1 << 20) + 1])
                .await
                .status(),
            413,
            "{path}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_field_may_reach_its_limit_and_not_pass_it() {
    let Capped(dev) = &Capped(Dev::start(&[]));
    fn spec(change: impl FnOnce(&mut ServiceSpec)) -> Option<ServiceSpec> {
        let mut spec = ServiceSpec::default();
        change(&mut spec);
        Some(spec)
    }
    type Fill = fn(&mut RegisterRequest, usize);
    let fields: [(&str, usize, Fill); 6] = [
        ("actr_type", 64, |request, size| {
            request.actr_type.version = "1".repeat(size)
        }),
        ("ws_address", 512, |request, size| {
            request.ws_address = Some(format!("{:x<size$}", "ws://"))
        }),
        ("name", 256, |request, size| {
            request.service_spec = spec(|spec| spec.name = "x".repeat(size))
        }),
        ("fingerprint", 256, |request, size| {
            request.service_spec = spec(|spec| spec.fingerprint = "x".repeat(size))
        }),
        ("tags", 64, |request, size| {
            request.service_spec = spec(|spec| spec.tags = vec!["x".into(); size])
        }),
        ("tags", 256, |request, size| {
            request.service_spec = spec(|spec| spec.tags = vec!["x".repeat(size)])
        }),
    ];
    for (name, limit, fill) in fields {
        for size in [limit, limit + 1, 100 * limit] {
            let mut request = dev.registration("acme:a:1").to_signed();
            fill(&mut request, size);
            match crate::registration::post_signed(dev, &request).await {
                outcome if size == limit => _ = outcome.unwrap(),
                outcome => assert_refused(outcome, 400, name),
            }
        }
    }
    let mut wordy = dev
        .registration("acme:a:1")
        .allow(&format!("acme:a:{}", "1".repeat(64)))
        .unwrap();
    wordy.acl = wordy.acl.map(|rules| vec![rules[0].clone(); 1000]);
    assert_refused(
        Identity::register(&dev.mesh, &wordy).await,
        400,
        "limit of 65536",
    );

    let mut actor = dev.actor("acme:a:1").await;
    actor.join(&"x".repeat(512)).await.unwrap();
    assert_refused(actor.join(&"x".repeat(513)).await, 400, "512 bytes");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_discovery_answer_and_a_list_of_sticky_clients_are_cut_off() {
    let Capped(dev) = &Capped(Dev::start(&[]));
    let wordy = async |number| {
        let mut registration = dev
            .registration(&format!("acme:t{number}:1"))
            .allow("acme:caller:1")
            .unwrap();
        registration.spec = Some(ServiceSpec {
            description: Some("d".repeat(4096)),
            ..Default::default()
        });
        dev.join(&registration).await
    };
    let mut crowd: Vec<_> = stream::iter(0..300).map(wordy).buffered(32).collect().await;
    let mut caller = dev.actor("acme:caller:1").await;
    let found = discover(
        &mut caller,
        DiscoveryRequest {
            manufacturer: None,
            limit: Some(u32::MAX),
        },
    )
    .await;
    assert!(
        (250..256).contains(&found.len()),
        "{} types fit in 1 MiB",
        found.len()
    );

    let mut rival = wordy(0).await;
    rival
        .ping(Ping {
            power_reserve: 1.0,
            ..Ping::default()
        })
        .await
        .unwrap();
    for (before, expected) in [(255, crowd[0].id().clone()), (256, rival.id().clone())] {
        let mut sticky_client_ids = vec![rival.id().to_string(); before];
        sticky_client_ids.push(caller.id().to_string());
        crowd[0]
            .ping(Ping {
                sticky_client_ids,
                ..Ping::default()
            })
            .await
            .unwrap();
        let route = by(
            rival.id(),
            1,
            &[
                NodeRankingFactor::ClientAffinity,
                NodeRankingFactor::MaximumPowerReserve,
            ],
        );
        assert_eq!(caller.route_by(route).await.unwrap(), [expected]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn large_messages_need_a_slot_while_they_are_read_and_leave_nothing_behind() {
    let Capped(dev) = &Capped(Dev::start(&["limits.uploads=8"]));
    let (mut actor, large) = (
        dev.callee("acme:a:1", "acme:a:1").await,
        vec![0xff; 1 << 20],
    );
    let mut idle = Vec::new();
    for _ in 0..400 {
        let mut socket = Socket::open(&dev.mesh, &[]).await.unwrap();
        socket.send_frame(large.clone().into()).await.unwrap();
        assert_refused(refusal_of(socket.receive().await.unwrap()), 400, "envelope");
        idle.push(socket);
    }

    let all_but_the_last_byte = |_| {
        let mut stream = std::net::TcpStream::connect(&dev.address).unwrap();
        let (upgrade, mut status) = (
            "Connection: upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13",
            [0; 12],
        );
        let key = "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==";
        write!(
            stream,
            "GET /signaling/ws HTTP/1.1\r\nHost: x\r\n{upgrade}\r\n{key}\r\n\r\n"
        )
        .unwrap();
        stream.read_exact(&mut status).unwrap();
        assert_eq!(&status, b"HTTP/1.1 101");
        _ = stream.write_all(
            &[
                &[0x82, 0xff][..],
                &(1u64 << 20).to_be_bytes(),
                &[0; 4],
                &large[1..],
            ]
            .concat(),
        );
        stream
    };
    let _stalled: Vec<_> = (0..400).map(all_but_the_last_byte).collect();
    let crowded = [("reason", "too many large messages are being read")];
    eventually("all but two are closed", async || {
        dev.metrics().await.sum("signaling_closed_total", &crowded) == 398.0
    })
    .await;
    actor
        .relay(&actor.id().clone(), &candidate("x".repeat(60_000)))
        .await
        .unwrap();
    assert!(
        matches!(next_event(&mut actor).await.unwrap(), Event::Signal { .. }),
        "an SDP needs no slot"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn what_many_addresses_hold_together_is_shed_with_503_and_clears_by_itself() {
    let Capped(dev) = &Capped(Dev::start(&[
        "limits.unproven=3",
        "limits.uploads=4",
        "limits.connections_per_address=4",
        "signaling.trusted_proxies=127.0.0.1",
    ]));
    let nameless: Vec<_> = stream::iter(0..3)
        .then(async |_| Socket::open(&dev.mesh, &[]).await.unwrap())
        .collect()
        .await;
    assert_refused(
        Socket::open(&dev.mesh, &[]).await,
        503,
        "without a credential",
    );
    let stalled: Vec<_> = (1..40).map(|host| stalled_upload(dev, host)).collect();
    let upload = async || {
        dev.call(Method::POST, "/ais/renew", &[], vec![0; 20_000])
            .await
            .status()
    };
    assert_eq!(upload().await, 503);

    drop((nameless, stalled));
    eventually("uploads are read again", async || upload().await == 400).await;
    eventually("they are gone", async || {
        dev.metrics().await.sum("signaling_connections", &[]) == 0.0
    })
    .await;
    let _four: Vec<_> = stream::iter(0..4)
        .then(|_| dev.actor("acme:a:1"))
        .collect()
        .await;
    assert_refused(
        dev.try_actor("acme:a:1").await,
        429,
        "this address has too many connections",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_heartbeat_passes_even_while_its_realm_is_over_its_rate() {
    let Capped(dev) = &Capped(Dev::start(&["limits.messages_per_realm=1/s burst 5"]));
    let (mut rude, mut quiet) = (dev.actor("acme:a:1").await, dev.actor("acme:a:1").await);
    let wanted = rude.id().actor_type.clone();
    eventually("the realm is over its rate", async || {
        rude.route(&wanted, 1).await.is_err()
    })
    .await;
    ping(&mut quiet).await.and(ping(&mut quiet).await).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_thousand_actors_behind_one_address_fit_the_default_limits() {
    let Capped(dev) = &Capped(Dev::start(&[]));
    let admitting = |_| dev.callee("acme:a:1", "acme:a:1");
    let mut actors: Vec<_> = stream::iter(0..1030)
        .map(admitting)
        .buffer_unordered(64)
        .collect()
        .await;
    let wanted = actors[0].id().actor_type.clone();
    assert_eq!(
        actors[0].route(&wanted, u32::MAX).await.unwrap().len(),
        1024
    );
    stream::iter(&mut actors)
        .for_each_concurrent(64, async |actor| actor.reconnect().await.unwrap())
        .await;
    assert_eq!(dev.cli.json("actor list")["total"], 1030);
    assert!(
        get(&format!("{}/metrics", dev.text("/ops_url")))
            .await
            .1
            .lines()
            .count()
            < 600,
        "series grow with actors"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn every_message_over_a_rate_is_answered_and_other_realms_are_not_touched() {
    let Capped(dev) = &Capped(Dev::start(&[
        "limits.messages_per_actor=1/s burst 500",
        "limits.messages_per_realm=1/s burst 700",
    ]));
    let mut bystander = dev.new_realm("").actor("acme:a:1").await;
    for (allowed, words) in [(500, "connection is over"), (200, "realm is over")] {
        let mut actor = dev.actor("acme:a:1").await;
        let (flow, mut answers) = (ping_of(actor.identity()), Vec::new());
        for _ in 0..3000 {
            actor.socket().send(flow.clone()).await.unwrap();
        }
        for number in 1..=3000 {
            let answer = actor.socket().receive().await.unwrap();
            assert_eq!(answer.reply_for(), format!("env-{number}"));
            answers.push(refusal_of(answer));
        }
        assert!(answers.iter().flatten().count().abs_diff(allowed) < 30);
        assert_refused(
            answers
                .into_iter()
                .skip(allowed + 30)
                .find(Result::is_err)
                .unwrap(),
            429,
            words,
        );
        ping(&mut bystander).await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn connections_and_requests_are_limited_by_the_address_that_a_trusted_proxy_names() {
    let Capped(dev) = &Capped(Dev::start(&[
        "limits.connections=5",
        "limits.unproven_per_address=2",
        "limits.requests_per_address=1/s burst 40",
        "limits.registrations_per_realm=1/s burst 6",
        "signaling.trusted_proxies=127.0.0.1",
    ]));
    let nameless = [
        Socket::open(&dev.mesh, &[]).await.unwrap(),
        Socket::open(&dev.mesh, &[]).await.unwrap(),
    ];
    assert_refused(
        Socket::open(&dev.mesh, &[]).await,
        429,
        "without a credential",
    );
    drop(nameless);
    eventually("they are gone", async || {
        dev.metrics().await.sum("signaling_connections", &[]) == 0.0
    })
    .await;
    let _five: Vec<_> = stream::iter(0..5)
        .then(|_| dev.actor("acme:a:1"))
        .collect()
        .await;
    assert_refused(dev.try_actor("acme:a:1").await, 503, "too many connections");
    let registration = dev.registration("acme:a:1");
    let more: Vec<_> = stream::iter(0..20)
        .then(|_| Identity::register(&dev.mesh, &registration))
        .collect()
        .await;
    assert_refused(
        more.into_iter().find(Result::is_err).unwrap(),
        429,
        "realm 1 is over",
    );

    let renew_from = async |address| {
        dev.call(
            Method::POST,
            "/ais/renew",
            &[("x-forwarded-for", address)],
            "",
        )
        .await
    };
    let replies: Vec<_> = stream::iter(0..200)
        .then(|_| renew_from("192.0.2.1"))
        .collect()
        .await;
    assert!(replies[..40].iter().all(|reply| reply.status() == 400));
    assert_eq!(
        replies
            .iter()
            .find(|reply| reply.status() == 429)
            .unwrap()
            .headers()["retry-after"],
        "1"
    );
    assert_eq!(renew_from("192.0.2.2").await.status(), 400);
}

#[tokio::test(flavor = "multi_thread")]
async fn one_address_cannot_hold_many_large_bodies() {
    let Capped(dev) = &Capped(Dev::start(&["limits.uploads=8"]));
    let _stalled = [1, 2].map(|host| stalled_upload(dev, host));
    assert_eq!(
        dev.call(Method::POST, "/ais/renew", &[], vec![0; 20_000])
            .await
            .status(),
        429
    );
    assert_eq!(
        dev.call(Method::POST, "/ais/renew", &[], "").await.status(),
        400,
        "a small one is still read"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn one_address_cannot_hold_every_socket() {
    let Capped(dev) = &Capped(Dev::start(&["limits.connections_per_address=4"]));
    let answered = || {
        let mut stream = std::net::TcpStream::connect(&dev.address).unwrap();
        let answer = stream
            .write_all(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
            .and_then(|()| stream.read_exact(&mut [0]));
        answer.ok().map(|()| stream)
    };
    // All stay open until they are counted, because a closed one frees its slot at no known moment.
    let streams = [(); 100].map(|()| answered());
    assert!(streams[..4].iter().all(Option::is_some) && streams[4..].iter().all(Option::is_none));
    drop(streams);
    eventually("there is room again", async || answered().is_some()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn forged_credentials_are_refused_and_soon_not_even_checked() {
    let Capped(dev) = &Capped(Dev::start(&[]));
    let (mut actor, mut codes) = (dev.actor("acme+a").await, Vec::new());
    for _ in 0..300 {
        let mut forged = actor.identity().clone();
        forged.credential = actrix_client::Credential::Sealed {
            key: forged.credential.key(),
            token: rand::random::<[u8; 32]>().repeat(8),
        };
        actor.socket().send(ping_of(&forged)).await.unwrap();
        codes.push(
            refusal_of(actor.socket().receive().await.unwrap())
                .unwrap_err()
                .code()
                .unwrap(),
        );
    }
    assert!(codes[..32] == [401; 32] && codes.iter().filter(|code| **code == 429).count() > 200);
    ping(&mut actor)
        .await
        .expect("its own credential is remembered");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_that_never_reads_is_closed_and_its_sender_carries_on() {
    let Capped(dev) = &Capped(Dev::start(&["limits.rate=off"]));
    let (mut sender, frozen) = (
        dev.actor("acme:a:1").await,
        dev.callee("acme:b:1", "acme:a:1").await,
    );
    for _ in 0..100 {
        sender
            .relay(frozen.id(), &candidate("x".repeat(200_000)))
            .await
            .unwrap();
    }
    assert!(
        matches!(next_event(&mut sender).await.unwrap(), Event::Refused(refusal) if refusal.code == 429)
    );
    assert!(
        finds(&mut sender, frozen.id()).await,
        "a sender alone cannot have it closed"
    );
    eventually("the reader is closed", async || {
        !finds(&mut sender, frozen.id()).await
    })
    .await;
    assert_eq!(
        dev.metrics().await.sum(
            "signaling_closed_total",
            &[("reason", "reading too slowly")]
        ),
        1.0
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_keeps_the_newest_of_the_events_that_it_has_not_read() {
    let Capped(dev) = &Capped(Dev::start(&["limits.rate=off"]));
    for (sent, oldest) in [(4096, 0), (8192, 4096)] {
        let mut actor = dev.callee("acme:a:1", "acme:a:1").await;
        let me = actor.id().clone();
        for number in 0..sent {
            actor.relay(&me, &candidate(number)).await.unwrap();
            if number % 256 == 255 {
                ping(&mut actor).await.unwrap();
            }
        }
        for signal in (oldest..sent).map(candidate) {
            assert_eq!(
                next_event(&mut actor).await.unwrap(),
                Event::Signal {
                    from: me.clone(),
                    signal
                }
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_handshake_that_dawdles_or_overflows_is_cut_off() {
    let (certificates, turn_tls) = (
        Certificates::generate(),
        format!("127.0.0.1:{}", free_port()),
    );
    let Capped(dev) = &Capped(Dev::start(&[
        &format!("turn.tls_listen={turn_tls}"),
        &format!("turn.tls_dir={}", certificates.path("")),
    ]));
    let asking = |padding| {
        format!(
            "GET /?{} HTTP/1.1\r\nConnection: close\r\n\r\n",
            "x".repeat(padding)
        )
    };
    let starts = [
        (&dev.address, String::new(), ""),
        (&turn_tls, String::new(), ""),
        (
            &dev.address,
            "GET /signaling/ws HTTP/1.1\r\nHost: x\r\n".into(),
            "",
        ),
        (&dev.address, asking(30_000), "HTTP/1.1 404"),
        (&dev.address, asking(1 << 20), ""),
        (
            &dev.address,
            "POST /ais/renew HTTP/1.1\r\nContent-Length: 9\r\n\r\nx".into(),
            "HTTP/1.1 408",
        ),
    ];
    let streams = starts.map(|(address, start, answer)| {
        let mut stream = std::net::TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        _ = stream.write_all(start.as_bytes());
        (stream, answer)
    });
    for (mut stream, answer) in streams {
        let mut said = Vec::new();
        let end = stream.read_to_end(&mut said);
        assert!(
            !end.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock),
            "it is still open"
        );
        assert_contains(String::from_utf8_lossy(&said), answer);
    }
}
