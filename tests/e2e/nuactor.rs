//! Actors that trust capabilities and not the mesh.

use std::{process::Command, time::Duration};

use actrix_capability::{
    Action, Context, Envelope, Error, Grant, Handle, KeyKind, Path, PrivateKey, SECOND, Token,
};
use actrix_client::Event;
use actrix_host::Clock;
use actrix_nuactor::{Actor, Behaviour, Dropped, Limits, Message, Node, Security};
use actrix_tests::*;
use tokio::sync::{broadcast, mpsc};

fn path(text: &str) -> Path {
    text.parse().unwrap()
}

async fn node(door: &Door, clock: &Clock) -> Node {
    Node::with_clock(
        actrix_client::Actor::start(&door.mesh, &door.registration("acme:node:1"))
            .await
            .unwrap(),
        clock.clone(),
    )
    .await
    .unwrap()
}

fn started(node: &Node, security: Security, inbox: &str) -> Actor {
    let actor = node.actor(security, inbox);
    actor.start().unwrap();
    actor
}

/// What becomes of each message to an actor, in order.
struct Watcher {
    handled: mpsc::Receiver<Message>,
    handler: mpsc::Sender<Message>,
    dropped: broadcast::Receiver<Dropped>,
}

impl Watcher {
    fn of(actor: &Actor) -> Self {
        let (handler, handled) = mpsc::channel(16);
        Self {
            handled,
            handler,
            dropped: actor.dropped(),
        }
    }

    fn behaviour(&self, name: &str) -> Behaviour {
        let handler = self.handler.clone();
        Behaviour::new(path(name), move |message| {
            std::future::ready(_ = handler.try_send(message))
        })
    }

    async fn next(&mut self) -> Result<u32, Dropped> {
        tokio::select! {
            message = self.handled.recv() => Ok(message.unwrap().payload().unwrap()),
            why = self.dropped.recv() => Err(why.unwrap()),
            () = tokio::time::sleep(PATIENCE) => panic!("nothing arrived"),
        }
    }
}

fn fresh() -> Security {
    Security::new(PrivateKey::generate(KeyKind::Ed25519))
}

#[tokio::test(flavor = "multi_thread")]
async fn the_example_delegates_invokes_broadcasts_and_revokes_across_two_replicas() {
    let twins = Twins::start(&[]).await;
    let output = Cli::output(
        Command::new(built("examples/delegation"))
            .args(twins.devs.each_ref().map(|dev| dev.path(""))),
    );
    assert_eq!(output.code, 0, "{output:?}");
    for line in [
        "replies: one teapot",
        "hears: teapots are back",
        "drops the order: rule 3",
        "drops the broadcast: rule 3",
    ] {
        assert_contains(&output.stdout, line);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn behaviours_come_and_go_and_every_message_is_judged_alone() {
    let (dev, clock) = (Dev::start(&[]), Clock::manual(1_800_000_000));
    let (here, there) = (node(&dev, &clock).await, node(&dev, &clock).await);
    let server = started(&there, fresh(), "server");
    let (sibling, stranger, mut watcher) = (
        started(&here, server.security().child(), "sibling"),
        started(&here, fresh(), "stranger"),
        Watcher::of(&server),
    );
    assert!(here.actor(fresh(), "sibling").start().is_err());
    for behaviour in [
        watcher.behaviour("/always"),
        watcher.behaviour("/once").once(),
        watcher.behaviour("/soon").until(1_800_000_010 * SECOND),
        watcher.behaviour("/never").needing(vec![]),
        watcher
            .behaviour("/guarded")
            .needing(vec![path("/other"), path("/admin")]),
    ] {
        server.add_behaviour(behaviour).unwrap();
    }
    let mut fate = async |from: &Actor, name: &str| {
        from.send(server.handle(), &path(name), &7).await.unwrap();
        watcher.next().await
    };
    assert_eq!(
        fate(&stranger, "/once").await,
        Err(Error::Unanchored.into())
    );
    assert_eq!(
        [fate(&sibling, "/once").await, fate(&sibling, "/once").await],
        [Ok(7), Err(Dropped::NoBehaviour)]
    );
    assert_eq!(fate(&sibling, "/soon").await, Ok(7));
    clock.advance(Duration::from_secs(11));
    assert_eq!(fate(&sibling, "/soon").await, Err(Dropped::NoBehaviour));
    assert!(
        fate(&sibling, "/never").await.is_err() && fate(&server, "/never").await.is_ok(),
        "only a message to oneself needs no token"
    );

    assert!(fate(&sibling, "/guarded").await.is_err());
    assert_eq!(
        fate(&sibling.presenting(path("/admin")), "/guarded").await,
        Ok(7)
    );

    let trusted = stranger.security().did().clone();
    server
        .security()
        .anchors(|anchors| anchors.add_root(trusted.clone()))
        .unwrap();
    assert_eq!(fate(&stranger, "/always").await, Ok(7));
    server
        .security()
        .anchors(|anchors| anchors.remove_root(&trusted));
    assert_eq!(
        fate(&stranger, "/always").await,
        Err(Error::Unanchored.into())
    );
    server.set_limits(|limits| limits.others = 0);
    assert_eq!(fate(&sibling, "/always").await, Err(Dropped::Busy));
    server.set_limits(|limits| *limits = Limits::default());
    assert!(server.remove_behaviour(&path("/always")));
    assert_eq!(fate(&sibling, "/always").await, Err(Dropped::NoBehaviour));

    server
        .add_behaviour(Behaviour::new(path("/echo"), async |message: Message| {
            message.reply(&8).await.unwrap()
        }))
        .unwrap();
    let invoke = async |patience| {
        sibling
            .invoke(server.handle(), &path("/echo"), &0, patience)
            .await
            .map(|reply| reply.payload::<u32>().unwrap())
    };
    assert_eq!(invoke(PATIENCE).await.unwrap(), 8);
    server.stop();
    assert!(matches!(
        invoke(Duration::from_millis(200)).await,
        Err(actrix_nuactor::Error::NoReply)
    ));
    dev.cli
        .ok(&format!("actor revoke {}", server.handle().host()));
    assert_contains(
        tokio::time::timeout(PATIENCE, there.ended())
            .await
            .unwrap()
            .to_string(),
        "revoked",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replayed_envelope_and_a_borrowed_token_are_refused() {
    let (dev, clock) = (Dev::start(&[]), Clock::manual(1_800_000_000));
    let [root, holder, thief] = [(); 3].map(|()| PrivateKey::generate(KeyKind::Ed25519));
    let server = started(
        &node(&dev, &clock).await,
        Security::new(root.clone()),
        "server",
    );
    let (mut watcher, mut raw, expires_at) = (
        Watcher::of(&server),
        dev.actor("acme:raw:1").await,
        1_800_000_030 * SECOND,
    );
    server.add_behaviour(watcher.behaviour("/a")).unwrap();
    let token = Token::issue(
        &root,
        Grant::new(Action::Invoke, holder.did(), &[path("/a")], expires_at),
        None,
    )
    .unwrap();
    let host = raw.id().to_string();
    let envelope = |key: &PrivateKey, tokens: &[Token]| {
        let from = Handle::new(key.did(), holder.did(), &host, "");
        Envelope::new(
            from,
            server.handle().clone(),
            path("/a"),
            b"1".into(),
            expires_at,
        )
        .sign(key, tokens)
        .unwrap()
    };
    let (genuine, tokens) = (envelope(&holder, std::slice::from_ref(&token)), [token]);
    for (envelope, expected) in [
        (genuine.clone(), ""),
        (genuine, "replay"),
        (envelope(&holder, &[]), "no token"),
        (envelope(&thief, &tokens), "subject is not the sender"),
    ] {
        raw.post(&server.handle().host().parse().unwrap(), envelope.into())
            .await
            .unwrap();
        let fate = watcher.next().await;
        assert!(
            fate.as_ref().map_or_else(
                |why| !expected.is_empty() && why.to_string().contains(expected),
                |_| expected.is_empty()
            ),
            "{fate:?}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_broadcast_reaches_other_subscribers_behaviours_for_its_topic_within_their_limits() {
    let (dev, clock) = (Dev::start(&[]), Clock::manual(1_800_000_000));
    let (node, news) = (node(&dev, &clock).await, path("/news"));
    let hearer = started(&node, fresh(), "hearer");
    let (speaker, mut watcher) = (
        started(&node, hearer.security().child(), "speaker"),
        Watcher::of(&hearer),
    );
    hearer
        .add_behaviour(watcher.behaviour("/heard").for_topic(news.clone()))
        .unwrap();
    hearer
        .add_behaviour(watcher.behaviour("/public/direct"))
        .unwrap();
    // Those that are dropped leave their topics, or these would be over the connection's limit.
    for number in 0..300 {
        node.actor(fresh(), "passing")
            .subscribe(&path(&format!("/{number}")))
            .await
            .unwrap();
    }
    hearer.subscribe(&news).await.unwrap();

    hearer.publish(&news, &path("/heard"), &1).await.unwrap();
    let mut fate = async |name: &str| {
        speaker.publish(&news, &path(name), &2).await.unwrap();
        watcher.next().await
    };
    assert_eq!(
        [fate("/heard").await, fate("/public/direct").await],
        [Ok(2), Err(Dropped::NoBehaviour)]
    );
    let closings: [fn(&mut Limits); 3] = [
        |all| all.broadcasts = 0,
        |all| all.per_topic = 0,
        |all| _ = all.topics.insert(path("/news"), 0),
    ];
    for close in closings {
        hearer.set_limits(close);
        assert_eq!(fate("/heard").await, Err(Dropped::Busy));
        hearer.set_limits(|limits| *limits = Limits::default());
    }
    hearer.unsubscribe(&news).await.unwrap();
    hearer.set_limits(|limits| limits.public = 0);
    speaker.publish(&news, &path("/heard"), &3).await.unwrap();
    speaker
        .send(hearer.handle(), &path("/public/direct"), &4)
        .await
        .unwrap();
    assert_eq!(watcher.next().await, Err(Dropped::Busy));
    assert!(watcher.handled.is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn an_envelope_must_name_its_real_host_and_receiver_and_a_reply_its_real_sender() {
    let (dev, clock) = (Dev::start(&[]), Clock::manual(1_800_000_000));
    let [root, other] = [(); 2].map(|()| PrivateKey::generate(KeyKind::Ed25519));
    assert!(Security::with_context(root.clone(), Context::new(other.did().clone())).is_err());
    let security = Security::with_context(root.clone(), Context::new(root.did().clone())).unwrap();
    let server = started(&node(&dev, &clock).await, security, "server");
    let (mut watcher, mut raw) = (Watcher::of(&server), dev.actor("acme:raw:1").await);
    server.add_behaviour(watcher.behaviour("/a")).unwrap();
    raw.join("").await.unwrap();
    let (raw_host, servers_host) = (
        raw.id().to_string(),
        server.handle().host().parse().unwrap(),
    );
    // Signed by the server's own key, which needs no token.
    let envelope = |from_host: &str, to: &Handle, name: &Path, payload: &[u8]| {
        let from = Handle::new(root.did(), root.did(), from_host, "");
        Envelope::new(
            from,
            to.clone(),
            name.clone(),
            payload.into(),
            1_800_000_030 * SECOND,
        )
        .sign(&root, &[])
        .unwrap()
    };
    let another = Handle::new(other.did(), other.did(), server.handle().host(), "server");
    for (from_host, to, payload) in [
        ("1@1/acme:false:1", server.handle(), b"1"),
        (&raw_host, server.handle(), b"2"),
        (&raw_host, &another, b"3"),
    ] {
        raw.post(
            &servers_host,
            envelope(from_host, to, &path("/a"), payload).into(),
        )
        .await
        .unwrap();
    }
    let fates = [watcher.next().await, watcher.next().await];
    assert!(
        fates.contains(&Ok(2)) && fates.contains(&Err(Dropped::WrongReceiver)),
        "{fates:?}"
    );

    let (invoked, name) = (
        Handle::new(other.did(), other.did(), &raw_host, ""),
        path("/a"),
    );
    let forge = async {
        let Event::Mail {
            envelope: asked, ..
        } = next_event(&mut raw).await.unwrap()
        else {
            panic!()
        };
        let asked = Envelope::from_json(&asked).unwrap();
        let reply = envelope(&raw_host, server.handle(), asked.reply_to().unwrap(), b"4");
        raw.post(&servers_host, reply.into()).await.unwrap();
        watcher.next().await.unwrap_err().to_string()
    };
    tokio::select! {
        _ = server.invoke(&invoked, &name, &0, PATIENCE) => panic!("the reply was taken"),
        why = forge => assert_contains(why, "not from the actor that was invoked"),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn mail_stays_in_its_realm_reaches_only_who_asked_and_a_slow_subscriber_costs_only_itself() {
    let dev = Dev::start(&["limits.rate=off"]);
    let (mut sender, mut plain, mut abroad) = (
        dev.actor("acme:a:1").await,
        dev.actor("acme:a:1").await,
        dev.new_realm("").actor("acme:a:1").await,
    );
    let (mut keen, mut slow) = (dev.actor("acme+a").await, dev.actor("acme:a:1").await);
    abroad.join("").await.unwrap();
    for subscriber in [&mut abroad, &mut keen, &mut slow] {
        subscriber.join("/news").await.unwrap();
    }
    for target in [&plain, &abroad] {
        assert_refused(sender.post(target.id(), "x".into()).await, 404, "");
    }
    assert_refused(
        sender
            .broadcast("/news", vec![0; 128 * 1024 + 1].into())
            .await,
        413,
        "128 KiB",
    );
    for _ in 0..150 {
        sender
            .broadcast("/news", vec![0; 128 * 1024].into())
            .await
            .unwrap();
        assert!(
            matches!(next_event(&mut keen).await.unwrap(), Event::Mail { from, .. } if from == *sender.id())
        );
    }
    let slow_readers = async || {
        dev.metrics().await.sum(
            "signaling_closed_total",
            &[("reason", "reading too slowly")],
        )
    };
    eventually("the slow subscriber is closed", async || {
        slow_readers().await == 1.0
    })
    .await;
    assert_no_event(&mut plain).await;
    assert_no_event(&mut abroad).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_actor_has_only_so_many_behaviours() {
    let actor = node(&Dev::start(&[]), &Clock::system())
        .await
        .actor(fresh(), "busy");
    let watcher = Watcher::of(&actor);
    let added = (0..70_000).filter(|number| {
        actor
            .add_behaviour(watcher.behaviour(&format!("/{number}")))
            .is_ok()
    });
    assert_eq!(added.count(), 65_536);
}
