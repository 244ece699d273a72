//! Tests admission to a realm by capability, the revocation of tokens, and the `cap` commands.
//!
//! A refusal such as "rule 7" names the rule of `actrix_capability::Rule` that a chain has broken.

mod cap_session;
mod chain;

use std::time::Duration;

use actrix_capability::{Action, Grant, Token};
use actrix_client::Error;
use actrix_proto::mesh::CreateRealmRequest;
use actrix_tests::{Dev, DevPair, Embedded, GENERATIONS, assert_refused, closed};
use actrix_time::Clock;

pub(crate) use self::chain::DelegationChain;
use self::{
    cap_session::CapSession,
    chain::{DEVICE_TOKEN_LIFETIME, REALM},
};

/// A registration in the chain's realm that must be refused with 403.
struct BadAdmission {
    /// What is shown in place of the realm's secret.
    secret: String,
    /// The name of the type that is claimed.
    name: &'static str,
    /// Words that the refusal must contain.
    words: &'static str,
}

#[tokio::test(flavor = "multi_thread")]
async fn a_chain_admits_its_holder_once_per_proof_and_only_as_what_it_grants() {
    let dev = Dev::start(&[]);
    let chain = DelegationChain::with_realm(&dev);
    let foreign_chain = DelegationChain::generate(&Clock::system());

    for type_named in GENERATIONS {
        let proof = chain.proof();
        let endpoint = chain.endpoint(&dev, &proof);
        let mut actor = endpoint.actor(&type_named("echo")).await;
        actor.reconnect().await.unwrap();
        actor.renew().await.unwrap();

        let ticket = chain.ticket(&dev).await.unwrap();
        let bad_admissions = [
            BadAdmission {
                secret: proof,
                name: "echo",
                words: "used before",
            },
            BadAdmission {
                secret: chain.proof(),
                name: "other",
                words: "not for /realm/7/register/acme/other",
            },
            // The device claims more than it was granted.
            BadAdmission {
                secret: chain.proof_by(&chain.device, "other"),
                name: "other",
                words: "rule 7",
            },
            // Another key uses the device's token.
            BadAdmission {
                secret: chain.proof_by(&foreign_chain.device, "echo"),
                name: "echo",
                words: "rule 5",
            },
            BadAdmission {
                secret: foreign_chain.proof(),
                name: "echo",
                words: "anchor",
            },
            BadAdmission {
                secret: ticket.clone(),
                name: "other",
                words: "the ticket is for /realm/7/register/acme/echo",
            },
            BadAdmission {
                secret: format!("{ticket}x"),
                name: "echo",
                words: "unknown",
            },
            BadAdmission {
                secret: dev.secret.clone(),
                name: "echo",
                words: "only by capability",
            },
        ];
        for bad in bad_admissions {
            let endpoint = chain.endpoint(&dev, &bad.secret);
            let outcome = endpoint.try_actor(&type_named(bad.name)).await;
            assert_refused(outcome, 403, bad.words);
        }

        let other_realm = dev.in_realm(1, &ticket);
        let outcome = other_realm.try_actor(&type_named("echo")).await;
        assert_refused(outcome, 403, "the ticket is for");
    }

    removing_the_root_ends_its_actors(&dev, &chain).await;
}

async fn removing_the_root_ends_its_actors(dev: &Dev, chain: &DelegationChain) {
    let endpoint = chain.endpoint(dev, &chain.proof());
    let mut actor = endpoint.actor("acme:echo:1").await;

    let root = chain.root.did();
    dev.cli.ok(&format!("realm update 7 --remove-root {root}"));

    let close = closed(&mut actor).await;
    assert_eq!(close.reason, "the actor has been revoked");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ticket_is_short_lived_and_no_renewal_outlasts_the_chain() {
    let key_ttl = Duration::from_secs(86_400);
    let mesh = Embedded::start(key_ttl).await;
    let chain = DelegationChain::generate(&mesh.clock);
    let realm = CreateRealmRequest {
        name: "r".into(),
        realm_id: Some(REALM),
        root_dids: vec![chain.root.did().to_string()],
        ..Default::default()
    };
    mesh.admin.clone().create_realm(realm).await.unwrap();

    let ticket = chain.ticket(&mesh).await.unwrap();
    let endpoint = chain.endpoint(&mesh, &ticket);
    let early_proof = chain.proof();
    let chain_expires_at = mesh.clock.now() + DEVICE_TOKEN_LIFETIME;

    // A ticket lasts for 600 s.
    mesh.advance(Duration::from_secs(599));
    let mut actors = [
        endpoint.actor("acme:echo:1").await,
        endpoint.actor("acme+echo").await,
    ];
    mesh.advance(Duration::from_secs(1));
    assert_refused(endpoint.try_actor("acme:echo:1").await, 403, "expired");
    assert_refused(mesh.mesh.ticket(&early_proof).await, 403, "expired");

    // The chain has 1,400 s left, which is less than the hour that a renewal usually gives.
    mesh.advance(Duration::from_secs(3000));
    for actor in &mut actors {
        actor.reconnect().await.unwrap();
        actor.renew().await.unwrap();
        assert_eq!(actor.identity().expires_at, chain_expires_at.as_secs());
    }

    mesh.advance(Duration::from_secs(1401));
    for actor in &mut actors {
        let error = actor.renew().await.unwrap_err();
        assert_eq!(error.code(), Some(401));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_revocation_ends_the_identities_under_it_on_every_replica_and_for_good() {
    let mut pair = DevPair::start(&[]).await;
    let [here, there] = &mut pair.devs;
    let chain = DelegationChain::with_realm(here);

    let ticket = chain.ticket(here).await.unwrap();
    let mut signed = chain.endpoint(here, &ticket).actor("acme:echo:1").await;
    let proof = chain.proof();
    let mut sealed = chain.endpoint(there, &proof).actor("acme+echo").await;

    // The root issued the team's token, so a revocation with any other signature is a forgery.
    let revocation = chain.team_token().revocation(&chain.root).unwrap();
    let forged = revocation.signed_by(&chain.team).unwrap();
    let outcome = here.mesh.publish_revocation(&forged, None).await;
    assert_refused(outcome, 403, "rule 4");

    let foreign_chain = DelegationChain::generate(&Clock::system());
    let foreign_token = &foreign_chain.device_token;
    let foreign = foreign_token.revocation(&foreign_chain.team).unwrap();
    let publishing = here.mesh.publish_revocation(&foreign, Some(foreign_token));
    assert_refused(publishing.await, 403, "no realm knows");

    let identities_ended = here.mesh.publish_revocation(&revocation, None).await;
    assert_eq!(identities_ended.unwrap(), 2);
    for actor in [&mut signed, &mut sealed] {
        assert_eq!(closed(actor).await.reason, "the actor has been revoked");
    }

    there.restart();
    assert_refused(sealed.reconnect().await, 401, "revoked");
    for proof_or_ticket in [ticket, chain.proof()] {
        let endpoint = chain.endpoint(there, &proof_or_ticket);
        assert_refused(
            endpoint.try_actor("acme:echo:1").await,
            403,
            "rule 3, revocation: the token has been revoked (position 2)",
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grantee_cannot_fill_the_database_with_revocations_and_its_root_can_still_end_it() {
    let pair = DevPair::start(&[]).await;
    let dev = &pair.devs[0];
    let chain = DelegationChain::with_realm(dev);

    // One grant may have 10,000 revocations under it. Copies of the first make 9,999.
    issue_and_revoke_as_device(dev, &chain).await.unwrap();
    let copy_the_revocation = "INSERT INTO ais_revoked_links \
        SELECT int8send(n), sponsor, expires_at FROM ais_revoked_links, generate_series(1, 9998) n";
    pair.postgres.query("mesh", copy_the_revocation).await;

    issue_and_revoke_as_device(dev, &chain).await.unwrap();
    let over_the_limit = issue_and_revoke_as_device(dev, &chain).await;
    assert_refused(over_the_limit, 429, "have that grant revoked");

    let by_root = chain.team_token().revocation(&chain.root).unwrap();
    dev.mesh.publish_revocation(&by_root, None).await.unwrap();
}

/// Has the device issue a new token under its own, and publish the revocation of that token.
async fn issue_and_revoke_as_device(dev: &Dev, chain: &DelegationChain) -> Result<u64, Error> {
    let capabilities = ["/realm/7/register/acme/echo".parse().unwrap()];
    let expires_at = chain.device_token.expires_at();
    let grant = Grant::new(Action::Invoke, chain.team.did(), &capabilities, expires_at);
    let token = Token::issue(&chain.device, grant, Some(&chain.device_token)).unwrap();

    let revocation = token.revocation(&chain.device).unwrap();
    dev.mesh.publish_revocation(&revocation, Some(&token)).await
}

#[tokio::test(flavor = "multi_thread")]
async fn the_commands_take_a_published_node_from_a_root_key_to_a_ticket() {
    let dev = Dev::start(&[]);
    let session = CapSession::make_keys(&dev);

    session.a_key_file_is_private_and_never_overwritten();
    session.the_root_grants_and_the_team_delegates();
    session.a_delegation_keeps_its_parents_topics();
    session.a_token_verifies_after_windows_tools_have_rewritten_it();
    session.verify_says_why_it_refuses();
    session.a_ticket_admits_an_sdk_node_only_as_its_type().await;
    session.a_published_revocation_ends_the_identity();
    session.a_context_file_holds_anchors_and_revocations();
}
