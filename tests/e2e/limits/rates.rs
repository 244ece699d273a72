//! The limits on how fast an actor or a realm may send messages and show credentials.

use actrix_client::{Connection, Credential, Identity};
use actrix_tests::{assert_refused, eventually, ping};

use super::{
    capped::CappedDev,
    wire::{outcome_of, ping_from},
};

/// How many pings an actor sends at once in order to pass its rate.
const FLOOD_PINGS: usize = 3000;

/// How far the number of accepted pings may be from the burst, which refills while a test runs.
const BURST_TOLERANCE: usize = 30;

#[tokio::test(flavor = "multi_thread")]
async fn a_heartbeat_passes_even_while_its_realm_is_over_its_rate() {
    let dev = CappedDev::start(&["limits.messages_per_realm=1/s burst 5"]);
    let mut busy = dev.actor("acme:a:1").await;
    let mut quiet = dev.actor("acme:a:1").await;

    let their_type = busy.id().actor_type.clone();
    eventually("the realm is over its rate", async || {
        busy.route(&their_type, 1).await.is_err()
    })
    .await;

    ping(&mut quiet).await.unwrap();
    ping(&mut quiet).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn every_message_over_a_rate_is_answered_and_other_realms_are_not_touched() {
    let dev = CappedDev::start(&[
        "limits.messages_per_actor=1/s burst 500",
        "limits.messages_per_realm=1/s burst 700",
    ]);
    let other_realm = dev.new_realm("");
    let mut bystander = other_realm.actor("acme:a:1").await;

    let mut first = dev.actor("acme:a:1").await;
    assert_flood_is_limited(&mut first, 500, "connection is over").await;
    ping(&mut bystander).await.unwrap();
    drop(first);

    // The first actor has left 200 of the realm's 700 messages.
    let mut second = dev.actor("acme:a:1").await;
    assert_flood_is_limited(&mut second, 200, "realm is over").await;
    ping(&mut bystander).await.unwrap();
}

/// Sends a flood of pings, and asserts that each is answered, in order.
///
/// About `burst` of them must be accepted, and the next refusal must be a 429 with these `words`.
async fn assert_flood_is_limited(actor: &mut Connection, burst: usize, words: &str) {
    let heartbeat = ping_from(actor.identity());
    for _ in 0..FLOOD_PINGS {
        actor.socket().send(heartbeat.clone()).await.unwrap();
    }

    let mut outcomes = Vec::new();
    for number in 1..=FLOOD_PINGS {
        let answer = actor.socket().receive().await.unwrap();
        assert_eq!(answer.reply_for(), format!("env-{number}"));
        outcomes.push(outcome_of(answer));
    }

    let accepted = outcomes.iter().filter(|outcome| outcome.is_ok()).count();
    assert!(
        accepted.abs_diff(burst) < BURST_TOLERANCE,
        "{accepted} were accepted"
    );

    let mut after_the_burst = outcomes.into_iter().skip(burst + BURST_TOLERANCE);
    let refusal = after_the_burst.find(Result::is_err).unwrap();
    assert_refused(refusal, 429, words);
}

#[tokio::test(flavor = "multi_thread")]
async fn forged_credentials_are_refused_and_soon_not_even_checked() {
    let dev = CappedDev::start(&[]);
    let mut actor = dev.actor("acme+a").await;

    let mut codes = Vec::new();
    for _ in 0..300 {
        let forged = with_random_token(actor.identity());
        actor.socket().send(ping_from(&forged)).await.unwrap();

        let answer = actor.socket().receive().await.unwrap();
        let refusal = outcome_of(answer).unwrap_err();
        codes.push(refusal.code().unwrap());
    }

    // A connection may show a burst of 32 new credentials. Beyond that, they are not checked.
    assert_eq!(codes[..32], [401; 32]);
    let unchecked = codes.iter().filter(|code| **code == 429).count();
    assert!(unchecked > 200, "{codes:?}");

    ping(&mut actor)
        .await
        .expect("its own credential is remembered");
}

/// A copy of `identity` whose sealed token is random bytes, under the id of the real key.
fn with_random_token(identity: &Identity) -> Identity {
    let mut forged = identity.clone();
    forged.credential = Credential::Sealed {
        key: identity.credential.key(),
        token: rand::random::<[u8; 32]>().repeat(8),
    };
    forged
}
