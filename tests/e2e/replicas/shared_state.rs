//! Two processes that share a database and Redis look like one mesh to their actors.

use actrix_client::{Connection, Event, Identity, KeyId};
use actrix_proto::actr::route_candidates_request::node_selection_criteria::NodeRankingFactor;
use actrix_tests::{
    Dev, DevPair, GENERATIONS, Redis, TypeNamer, assert_contains, assert_refused, closed,
    deliver_signal, eventually, finds, next_event,
};
use futures_util::future::join_all;

use crate::{
    isolation::assert_sets_up_webrtc,
    support::{
        identities::{disconnect, with_key_id},
        lookups::{Discovered, discover_all, echo_spec, get_spec, power_reserve, route_request},
    },
};

#[tokio::test(flavor = "multi_thread")]
async fn two_devs_that_share_their_state_are_one_mesh() {
    let pair = DevPair::start(&[]).await;
    let [here, there] = &pair.devs;
    assert_eq!(here.secret, there.secret);

    for type_named in GENERATIONS {
        assert_actors_meet_across_replicas(here, there, type_named).await;
    }
    assert_contains(there.cli.ok("check"), "Every flow");

    let _listed = here.actor("acme:visible:1").await;
    assert_listings_are_encrypted(&pair.redis).await;
    assert_redis_refused_no_command(here);
}

/// Has callers on one replica find, rank and signal actors of one generation on the other.
async fn assert_actors_meet_across_replicas(here: &Dev, there: &Dev, type_named: TypeNamer) {
    let caller_type = type_named("caller");
    let mut caller = here.actor(&caller_type).await;
    let mut stranger = here.actor(&type_named("stranger")).await;

    let mut registration = there
        .registration(&type_named("echo"))
        .allow(&caller_type)
        .unwrap();
    registration.spec = Some(echo_spec("print"));
    caller.subscribe(&registration.actor_type).await.unwrap();
    let mut echo = there.join(&registration).await;
    assert_sees_new_echo(&mut caller, &echo).await;

    // The ACL holds across replicas.
    assert!(!finds(&mut stranger, echo.id()).await);
    let outcome = deliver_signal(&mut stranger, &mut echo).await;
    assert_refused(outcome, 403, "does not admit");

    let mut callee = there.callee(&type_named("callee"), &caller_type).await;
    assert_sets_up_webrtc(&mut caller, &mut callee).await;
    drop(callee);

    let mut local_echo = here.join(&registration).await;
    assert_remote_load_counts(&mut caller, &mut local_echo, &mut echo).await;

    // The echo moves to this replica, which displaces its connection to the other.
    let mut moved = Connection::open(&here.mesh, echo.identity().clone())
        .await
        .unwrap();
    assert_eq!(closed(&mut echo).await.code, 1008);
    let mut remote_caller = there.actor(&caller_type).await;
    deliver_signal(&mut remote_caller, &mut moved)
        .await
        .unwrap();
    drop(remote_caller);

    // A revocation that is made through one process reaches a connection to the other.
    there.cli.ok(&format!("actor revoke {}", moved.id()));
    let close = closed(&mut moved).await;
    assert_eq!(close.reason, "the actor has been revoked");
}

/// Asserts that a subscribed caller learns of an `echo` that has just connected, in every way.
async fn assert_sees_new_echo(caller: &mut Connection, echo: &Connection) {
    assert!(finds(caller, echo.id()).await, "at once, without a retry");

    let event = next_event(caller).await.unwrap();
    assert_eq!(event, Event::Up(echo.id().clone()));

    let found = discover_all(caller).await;
    assert_eq!(found, [Discovered::new("echo", "print")]);
    assert_eq!(get_spec(caller, "echo").await, Ok(echo_spec("print")));
}

/// Asserts that an actor on another replica outranks one on the caller's, once it has more power.
async fn assert_remote_load_counts(
    caller: &mut Connection,
    local: &mut Connection,
    remote: &mut Connection,
) {
    local.ping(power_reserve(2.0)).await.unwrap();
    remote.ping(power_reserve(3.0)).await.unwrap();

    let by_power = [NodeRankingFactor::MaximumPowerReserve];
    let strongest = route_request(&remote.id().actor_type, 1, &by_power);
    eventually("loads cross replicas", async || {
        let chosen = caller.route_by(strongest.clone()).await.unwrap();
        chosen == [remote.id().clone()]
    })
    .await;
}

/// Asserts that no entry of the directory in Redis shows its actor's type.
async fn assert_listings_are_encrypted(redis: &Redis) {
    let hashes: Vec<String> = redis.run("KEYS actrix:v1:listings:*").await;
    for hash in hashes {
        let listings: Vec<Vec<u8>> = redis.run(&format!("HVALS {hash}")).await;
        let bytes = listings.concat();
        assert!(!String::from_utf8_lossy(&bytes).contains("acme"));
    }
}

/// Asserts that the log shows no command that Redis refused.
fn assert_redis_refused_no_command(dev: &Dev) {
    let log = dev.process.log();
    assert!(!log.contains("Redis refuses"), "{log}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_key_or_realm_works_everywhere_from_its_first_credential() {
    let pair = DevPair::start(&[]).await;
    let [here, there] = &pair.devs;

    // This races with the news of the key and of the realm, so it is tried several times.
    for _ in 0..3 {
        here.cli.ok("keys rotate");
        let new_realm = here.new_realm("");

        let registration = new_realm.registration("acme:a:1");
        let identity = Identity::register(&here.mesh, &registration).await.unwrap();
        Connection::open(&there.mesh, identity).await.unwrap();

        let new_realm_there = there.in_realm(new_realm.realm, &new_realm.secret);
        new_realm_there.actor("acme+a").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replica_that_starts_after_the_directorys_secret_has_changed_sees_everyone() {
    let mut pair = DevPair::start(&[]).await;
    let [running, restarted] = &mut pair.devs;
    let callee = running.callee("acme:callee:1", "acme:caller:1").await;

    // The callee's entry in Redis was written under the secret that is retired here.
    running.cli.ok("secrets rotate cache-signaling --wait 2s");
    running.cli.ok("secrets retire cache-signaling");
    restarted.restart();

    let mut caller = restarted.actor("acme:caller:1").await;
    eventually("it is found", async || {
        finds(&mut caller, callee.id()).await
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn heartbeats_and_unknown_keys_cost_neither_redis_nor_ks_anything() {
    let pair = DevPair::start(&["limits.rate=off"]).await;
    let dev = &pair.devs[0];
    let mut actor = dev.actor("acme:a:1").await;

    // Each heartbeat reports a new load. The replicas also use Redis in the background, so the
    // count of commands need only stay well below that of the heartbeats.
    let commands_before = pair.redis.figure("total_commands_processed").await;
    for power in 0..2000 {
        actor.ping(power_reserve(power as f32)).await.unwrap();
    }
    let commands_after = pair.redis.figure("total_commands_processed").await;
    assert!(commands_after - commands_before < 1000);

    let fetches_before = verifying_key_fetches(dev).await;
    let identity = disconnect(dev.actor("acme+a").await);
    let attempts = (2..200).map(|key_id| assert_key_is_unknown(dev, &identity, KeyId(key_id)));
    join_all(attempts).await;
    assert_eq!(verifying_key_fetches(dev).await, fetches_before);
}

/// How many times the process has asked ks for a key with which to verify credentials.
async fn verifying_key_fetches(dev: &Dev) -> f64 {
    let labels = [
        ("side", "client"),
        ("method", "actrix.v1.Keys/GetVerifying"),
    ];
    dev.metrics().await.sum("grpc_calls_total", &labels)
}

/// Asserts that a connection is refused if its credential names this key, which does not exist.
async fn assert_key_is_unknown(dev: &Dev, identity: &Identity, key: KeyId) {
    let outcome = Connection::open(&dev.mesh, with_key_id(identity, key)).await;
    assert_refused(outcome, 401, "unknown");
}
