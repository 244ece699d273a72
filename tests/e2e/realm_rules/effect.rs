//! What a realm's rules do to actors that are connected already.

use std::time::Duration;

use actrix_client::{Connection, Event};
use actrix_tests::{
    Cli, Dev, DevPair, Endpoint, GENERATIONS, TypeNamer, assert_no_event, assert_refused,
    deliver_signal, eventually, finds, next_event, within,
};

use crate::support::lookups::discover_all;

/// How long a change may take to reach every replica, once its command has returned.
const PROPAGATION_TIMEOUT: Duration = Duration::from_secs(1);

/// Adds a rule to realm 1, and gives the command that removes it.
fn add(cli: &Cli, rule: &str) -> String {
    let added = cli.json(&format!("realm acl add 1 {rule}"));
    format!("realm acl remove 1 {}", added["rule_id"])
}

async fn assert_cannot_signal(from: &mut Connection, to: &mut Connection) {
    assert_refused(deliver_signal(from, to).await, 403, "does not admit you");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_allow_opens_every_look_up_and_a_deny_closes_them_again() {
    let dev = Dev::start(&[]);
    for type_of in GENERATIONS {
        let phone_type = type_of("phone");
        let echo_type = type_of("echo");
        let mut phone = dev.actor(&phone_type).await;
        let mut echo = dev.actor(&echo_type).await;
        phone.subscribe(&echo.id().actor_type).await.unwrap();
        assert!(!finds(&mut phone, echo.id()).await);
        assert_cannot_signal(&mut phone, &mut echo).await;

        let every_echo = echo_type.replace("acme", "*");
        add(&dev.cli, &format!("allow {phone_type} {every_echo}"));
        eventually("it is found", async || finds(&mut phone, echo.id()).await).await;
        assert_eq!(discover_all(&mut phone).await.len(), 1);
        let second = dev.actor(&echo_type).await;
        let event = next_event(&mut phone).await.unwrap();
        assert_eq!(event, Event::Up(second.id().clone()));
        deliver_signal(&mut phone, &mut echo).await.unwrap();
        deliver_signal(&mut echo, &mut phone).await.unwrap();

        let remove_denial = add(&dev.cli, &format!("deny * {echo_type}"));
        eventually("it is hidden", async || !finds(&mut phone, echo.id()).await).await;
        assert!(discover_all(&mut phone).await.is_empty());
        assert_cannot_signal(&mut phone, &mut echo).await;
        assert_cannot_signal(&mut echo, &mut phone).await;
        let inviting = dev.callee(&echo_type, &phone_type).await;
        assert!(!finds(&mut phone, inviting.id()).await);
        assert_no_event(&mut phone).await;

        dev.cli.ok(&remove_denial);
        eventually("it is back", async || finds(&mut phone, echo.id()).await).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rule_tells_callees_with_an_acl_from_those_without_and_keeps_to_its_realms() {
    let dev = Dev::start(&[]);
    let other_realm = dev.new_realm("");
    let mut phone = dev.actor("acme:phone:1").await;
    let mut foreign_phone = other_realm.actor("acme:phone:1").await;
    let plain = dev.actor("acme:echo:1").await;
    let with_acl = dev.callee("acme:echo:1", "acme:tablet:1").await;
    let foreign_echo = other_realm.actor("acme:echo:1").await;

    add(&dev.cli, "allow * acme:echo:* --only-without-acl");
    eventually("it is found", async || finds(&mut phone, plain.id()).await).await;
    assert!(!finds(&mut phone, with_acl.id()).await);
    assert!(!finds(&mut phone, foreign_echo.id()).await);
    assert!(!finds(&mut foreign_phone, plain.id()).await);

    add(&dev.cli, "allow acme:phone:* * --caller-realm any");
    let is_found = async || finds(&mut foreign_phone, with_acl.id()).await;
    eventually("another realm is admitted", is_found).await;
    assert!(!finds(&mut foreign_phone, foreign_echo.id()).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deny_ends_a_conversation_within_a_second_at_every_replica() {
    let pair = DevPair::start(&[]).await;
    let [near, far] = &pair.devs;

    for type_of in GENERATIONS {
        deny_answers(&near.cli, far, near, type_of).await;
    }
}

/// Denies calls to a phone while it is in a call of its own, which it makes from `phones` to an
/// actor at `servers`.
async fn deny_answers(cli: &Cli, phones: &Endpoint, servers: &Endpoint, type_of: TypeNamer) {
    let phone_type = type_of("phone");
    let mut phone = phones.actor(&phone_type).await;
    let mut echo = servers.callee(&type_of("echo"), &phone_type).await;
    eventually("it is found", async || finds(&mut phone, echo.id()).await).await;
    deliver_signal(&mut phone, &mut echo).await.unwrap();
    deliver_signal(&mut echo, &mut phone).await.unwrap();

    add(cli, &format!("deny * {phone_type}"));
    let is_refused = async || deliver_signal(&mut echo, &mut phone).await.is_err();
    within(PROPAGATION_TIMEOUT, "the answers stop", is_refused).await;
    assert_cannot_signal(&mut echo, &mut phone).await;

    // The rule is about calls to the phone, so a new call from the phone gets its answers.
    deliver_signal(&mut phone, &mut echo).await.unwrap();
    deliver_signal(&mut echo, &mut phone).await.unwrap();
}
