//! Tests `actrix-nuactor`, whose actors trust capabilities and not the mesh, and the messages that
//! signaling carries for them.
//!
//! A "raw" actor is a plain connection to the mesh, which posts envelopes that the test has built.

mod behaviours;
mod setup;
mod watcher;

use std::{process::Command, slice, time::Duration};

use actrix_capability::{Action, Context, Envelope, Grant, Handle, Path, PrivateKey, Token};
use actrix_client::{Connection, Event};
use actrix_nuactor::{Actor, Dropped, Limits, Security};
use actrix_tests::{
    Cli, Dev, DevPair, WAIT_TIMEOUT, assert_contains, assert_no_event, assert_refused, built,
    eventually, next_event,
};
use actrix_time::Clock;
use tokio::time::timeout;

use self::{
    behaviours::Server,
    setup::{
        after_start, manual_clock, new_key, new_security, path, start_actor, start_node,
        start_server,
    },
    watcher::{Outcome, Watcher},
};

/// How long the envelopes and tokens that the tests build by hand are good for.
const ENVELOPE_LIFETIME: Duration = Duration::from_secs(30);

/// The largest envelope that signaling carries.
const MAX_ENVELOPE_BYTES: usize = 128 * 1024;

/// The topic that a connection joins in order to receive envelopes that are addressed to it.
const DIRECT_TOPIC: &str = "";

/// Has a raw actor post a signed envelope to the node that hosts `receiver`.
async fn post(raw: &mut Connection, receiver: &Actor, envelope: String) {
    let host = receiver.handle().host().parse().unwrap();
    raw.post(&host, envelope.into()).await.unwrap();
}

/// Asserts that a message was dropped, for a reason that contains `words`.
#[track_caller]
fn assert_dropped(outcome: Outcome, words: &str) {
    assert_contains(outcome.unwrap_err().to_string(), words);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_example_delegates_invokes_broadcasts_and_revokes_across_two_replicas() {
    let pair = DevPair::start(&[]).await;
    let mut example = Command::new(built("examples/delegation"));
    for dev in &pair.devs {
        example.arg(dev.path(""));
    }

    let output = Cli::output(&mut example);
    assert_eq!(output.code, 0, "{output:?}");
    assert_contains(&output.stdout, "replies: one teapot");
    assert_contains(&output.stdout, "hears: teapots are back");
    assert_contains(&output.stdout, "drops the order: rule 3");
    assert_contains(&output.stdout, "drops the broadcast: rule 3");
}

#[tokio::test(flavor = "multi_thread")]
async fn behaviours_come_and_go_and_every_message_is_judged_alone() {
    let dev = Dev::start(&[]);
    let clock = manual_clock();
    let senders_node = start_node(&dev, &clock).await;
    let servers_node = start_node(&dev, &clock).await;

    // The sibling has the server's DID, which the server trusts. The stranger has its own.
    let mut server = Server::start(&servers_node);
    let sibling = start_actor(&senders_node, server.actor.security().child(), "sibling");
    let stranger = start_actor(&senders_node, new_security(), "stranger");

    let with_taken_inbox = senders_node.actor(new_security(), "sibling");
    assert!(with_taken_inbox.start().is_err());
    drop(with_taken_inbox);

    server.add_behaviours();
    server.handles_a_one_shot_once(&stranger, &sibling).await;
    server.lets_a_behaviour_expire(&sibling, &clock).await;
    server.demands_a_listed_capability(&sibling).await;
    server.trusts_only_its_current_roots(&stranger).await;
    server.drops_what_is_over_its_limit(&sibling).await;
    server.forgets_a_removed_behaviour(&sibling).await;
    server.replies_until_it_is_stopped(&sibling).await;

    // A node learns that the mesh has ended its identity.
    let servers_host = server.actor.handle().host();
    dev.cli.ok(&format!("actor revoke {servers_host}"));
    let reason = timeout(WAIT_TIMEOUT, servers_node.ended()).await.unwrap();
    assert_contains(reason.to_string(), "revoked");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replayed_envelope_and_a_borrowed_token_are_refused() {
    let dev = Dev::start(&[]);
    let root = new_key();
    let holder = new_key();
    let thief = new_key();

    let server = start_server(&dev, Security::new(root.clone())).await;
    let mut watcher = Watcher::of(&server);
    let mut raw = dev.actor("acme:raw:1").await;
    server.add_behaviour(watcher.behaviour("/a")).unwrap();

    let expires_at = after_start(ENVELOPE_LIFETIME);
    let grant = Grant::new(Action::Invoke, holder.did(), &[path("/a")], expires_at);
    let holders_token = Token::issue(&root, grant, None).unwrap();

    // Every envelope claims to act for the holder, whichever key signs it.
    let raw_host = raw.id().to_string();
    let envelope_by = |signer: &PrivateKey, tokens: &[Token]| {
        let from = Handle::new(signer.did(), holder.did(), &raw_host, "");
        let to = server.handle().clone();
        let envelope = Envelope::new(from, to, path("/a"), b"1".into(), expires_at);
        envelope.sign(signer, tokens).unwrap()
    };
    let genuine = envelope_by(&holder, slice::from_ref(&holders_token));
    let without_token = envelope_by(&holder, &[]);
    let with_borrowed_token = envelope_by(&thief, &[holders_token]);

    post(&mut raw, &server, genuine.clone()).await;
    watcher.next_outcome().await.unwrap();

    post(&mut raw, &server, genuine).await;
    assert_dropped(watcher.next_outcome().await, "replay");

    post(&mut raw, &server, without_token).await;
    assert_dropped(watcher.next_outcome().await, "no token");

    post(&mut raw, &server, with_borrowed_token).await;
    assert_dropped(watcher.next_outcome().await, "subject is not the sender");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_broadcast_reaches_other_subscribers_behaviours_for_its_topic_within_their_limits() {
    let dev = Dev::start(&[]);
    let node = start_node(&dev, &manual_clock()).await;
    let hearer = start_actor(&node, new_security(), "hearer");
    let speaker = start_actor(&node, hearer.security().child(), "speaker");
    let mut watcher = Watcher::of(&hearer);

    let news = path("/news");
    let heard = path("/heard");
    let direct = path("/public/direct");
    let for_news = watcher.behaviour("/heard").for_topic(news.clone());
    let for_no_topic = watcher.behaviour("/public/direct");
    hearer.add_behaviour(for_news).unwrap();
    hearer.add_behaviour(for_no_topic).unwrap();

    // A dropped actor leaves its topics. Otherwise these would be over the connection's limit.
    for number in 0..300 {
        let passing = node.actor(new_security(), "passing");
        let topic = path(&format!("/{number}"));
        passing.subscribe(&topic).await.unwrap();
    }
    hearer.subscribe(&news).await.unwrap();

    // The hearer does not get its own broadcast, so the first outcome is that of the speaker's.
    hearer.publish(&news, &heard, &1).await.unwrap();
    speaker.publish(&news, &heard, &2).await.unwrap();
    assert_eq!(watcher.next_outcome().await, Ok(2));

    speaker.publish(&news, &direct, &2).await.unwrap();
    assert_eq!(watcher.next_outcome().await, Err(Dropped::NoBehaviour));

    // Each of the three limits on broadcasts is enough to stop one.
    let limit_changes: [fn(&mut Limits); 3] = [
        |limits| limits.broadcasts = 0,
        |limits| limits.per_topic = 0,
        |limits| {
            limits.topics.insert(path("/news"), 0);
        },
    ];
    for lower_one_limit in limit_changes {
        hearer.set_limits(lower_one_limit);
        speaker.publish(&news, &heard, &2).await.unwrap();
        assert_eq!(watcher.next_outcome().await, Err(Dropped::Busy));
        hearer.set_limits(|limits| *limits = Limits::default());
    }

    // The direct message follows the broadcast, so its outcome shows that the broadcast never came.
    hearer.unsubscribe(&news).await.unwrap();
    hearer.set_limits(|limits| limits.public = 0);
    speaker.publish(&news, &heard, &3).await.unwrap();
    speaker.send(hearer.handle(), &direct, &4).await.unwrap();
    assert_eq!(watcher.next_outcome().await, Err(Dropped::Busy));
    assert!(!watcher.has_unread_message());
}

#[tokio::test(flavor = "multi_thread")]
async fn an_envelope_must_name_its_real_host_and_receiver_and_a_reply_its_real_sender() {
    let dev = Dev::start(&[]);
    let root = new_key();
    let other = new_key();

    let foreign_context = Context::new(other.did().clone());
    assert!(Security::with_context(root.clone(), foreign_context).is_err());
    let own_context = Context::new(root.did().clone());
    let security = Security::with_context(root.clone(), own_context).unwrap();

    let server = start_server(&dev, security).await;
    let mut watcher = Watcher::of(&server);
    let mut raw = dev.actor("acme:raw:1").await;
    server.add_behaviour(watcher.behaviour("/a")).unwrap();
    raw.join(DIRECT_TOPIC).await.unwrap();
    let raw_host = raw.id().to_string();
    let behaviour = path("/a");

    // These envelopes are signed by the server's own key, which needs no token.
    let envelope = |from_host: &str, to: &Handle, behaviour: &Path, payload: &[u8]| {
        let from = Handle::new(root.did(), root.did(), from_host, "");
        let behaviour = behaviour.clone();
        let expires_at = after_start(ENVELOPE_LIFETIME);
        let unsigned = Envelope::new(from, to.clone(), behaviour, payload.into(), expires_at);
        unsigned.sign(&root, &[]).unwrap()
    };
    let other_key_at_same_inbox =
        Handle::new(other.did(), other.did(), server.handle().host(), "server");
    let false_host = envelope("1@1/acme:false:1", server.handle(), &behaviour, b"1");
    let honest = envelope(&raw_host, server.handle(), &behaviour, b"2");
    let wrong_receiver = envelope(&raw_host, &other_key_at_same_inbox, &behaviour, b"3");
    post(&mut raw, &server, false_host).await;
    post(&mut raw, &server, honest).await;
    post(&mut raw, &server, wrong_receiver).await;

    // The envelope with the false host never reaches the actor, so it has no outcome.
    let outcomes = [watcher.next_outcome().await, watcher.next_outcome().await];
    assert!(outcomes.contains(&Ok(2)), "{outcomes:?}");
    assert!(
        outcomes.contains(&Err(Dropped::WrongReceiver)),
        "{outcomes:?}"
    );

    // The server invokes the other key at the raw host, which replies with the root's key instead.
    let invoked = Handle::new(other.did(), other.did(), &raw_host, "");
    let forge_the_reply = async {
        let invocation = next_envelope(&mut raw).await;
        let reply_to = invocation.reply_to().unwrap();
        let reply = envelope(&raw_host, server.handle(), reply_to, b"4");
        post(&mut raw, &server, reply).await;
        watcher.next_outcome().await
    };
    tokio::select! {
        _ = server.invoke(&invoked, &behaviour, &0, WAIT_TIMEOUT) => panic!("the reply was taken"),
        outcome = forge_the_reply => assert_dropped(outcome, "not from the actor that was invoked"),
    }
}

/// Waits for the next event of a raw actor, which must be an envelope.
async fn next_envelope(raw: &mut Connection) -> Envelope {
    match next_event(raw).await.unwrap() {
        Event::Mail { envelope, .. } => Envelope::from_json(&envelope).unwrap(),
        other => panic!("expected an envelope, got {other:?}"),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn mail_stays_in_its_realm_reaches_only_who_asked_and_a_slow_subscriber_costs_only_itself() {
    let dev = Dev::start(&["limits.rate=off"]);
    let mut sender = dev.actor("acme:a:1").await;
    let mut never_joined = dev.actor("acme:a:1").await;
    let mut in_other_realm = dev.new_realm("").actor("acme:a:1").await;
    let mut reading = dev.actor("acme+a").await;
    let mut not_reading = dev.actor("acme:a:1").await;

    in_other_realm.join(DIRECT_TOPIC).await.unwrap();
    for subscriber in [&mut in_other_realm, &mut reading, &mut not_reading] {
        subscriber.join("/news").await.unwrap();
    }

    for target in [&never_joined, &in_other_realm] {
        assert_refused(sender.post(target.id(), "x".into()).await, 404, "");
    }
    let too_large = vec![0; MAX_ENVELOPE_BYTES + 1];
    let outcome = sender.broadcast("/news", too_large.into()).await;
    assert_refused(outcome, 413, "128 KiB");

    // These add up to more than the sockets and signaling will hold for one subscriber.
    for _ in 0..150 {
        let largest = vec![0; MAX_ENVELOPE_BYTES];
        sender.broadcast("/news", largest.into()).await.unwrap();

        let event = next_event(&mut reading).await.unwrap();
        assert!(matches!(event, Event::Mail { from, .. } if from == *sender.id()));
    }
    eventually("the slow subscriber is closed", async || {
        let metrics = dev.metrics().await;
        let too_slow = [("reason", "reading too slowly")];
        metrics.sum("signaling_closed_total", &too_slow) == 1.0
    })
    .await;

    assert_no_event(&mut never_joined).await;
    assert_no_event(&mut in_other_realm).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_actor_has_only_so_many_behaviours() {
    let dev = Dev::start(&[]);
    let node = start_node(&dev, &Clock::system()).await;
    let actor = node.actor(new_security(), "busy");

    // The mesh is needed only to make the actor.
    drop(node);
    drop(dev);

    let watcher = Watcher::of(&actor);
    let mut added = 0;
    for number in 0..70_000 {
        let behaviour = watcher.behaviour(&format!("/{number}"));
        if actor.add_behaviour(behaviour).is_ok() {
            added += 1;
        }
    }
    assert_eq!(added, 65_536);
}
