//! Importing again, and the actors that an import has missed.

use actrix_client::{Connection, Identity};
use actrix_tests::{
    actrix::{ActrixSite, SignedPackage},
    assert_contains, assert_refused, deliver_signal, eventually, ping,
};
use ed25519_dalek::SigningKey;
use serde_json::json;

use super::steps::{Actrix, old_realm, package_request, reason_left_behind, reissue};
use crate::support::registration::post_signed;

const REALM: u32 = ActrixSite::REALM;

#[tokio::test(flavor = "multi_thread")]
async fn a_second_import_brings_what_changed_in_actrix_and_undoes_nothing_done_here() {
    let actrix = Actrix::start().await;
    let site = &actrix.site;
    let key = SigningKey::from_bytes(&[2; 32]);
    let [revoked_here, revoked_there] = ["1", "2"].map(|version| SignedPackage::new(version, &key));
    site.add_acme(&SigningKey::from_bytes(&[1; 32]), &key);
    site.add_package(&revoked_here, "active");
    site.add_package(&revoked_there, "active");
    site.add_realm(5, "deleted later");
    let echo = actrix.actor("acme:echo:1").await;
    let mut thief = actrix.actor("acme:thief:1").await;
    let dev = actrix.import_and_start(&[]);

    let unchanged = dev.cli.json(&site.import_command());
    assert_eq!(
        unchanged["actors"],
        json!({ "new": 0, "changed": 0, "unchanged": 2 })
    );
    assert_eq!(
        unchanged["realms"],
        json!({ "new": 0, "changed": 0, "unchanged": 2 })
    );
    assert_eq!(
        unchanged["secrets"],
        json!({ "new": 0, "changed": 0, "unchanged": 2 })
    );

    dev.cli.ok(&format!("actor revoke {}", thief.id));
    dev.cli.ok("package revoke 1");
    let rotated = dev
        .cli
        .json(&format!("realm rotate-secret {REALM} --overlap 0s"));
    let new_realm = dev.in_realm(REALM, rotated["realm_secret"].as_str().unwrap());

    site.rotate_key();
    let caller = actrix.actor("acme:caller:1").await;
    site.sql(&format!(
        "UPDATE realm SET name = 'renamed' WHERE id = {REALM};
         DELETE FROM realm WHERE id = 5;
         UPDATE mfr_package SET status = 'revoked' WHERE id = 2;
         INSERT INTO actoracl VALUES (NULL, {REALM}, {REALM}, 'acme:caller:1', 'acme:echo:1', 1)"
    ));
    let report = dev.cli.json(&site.import_command());

    assert_eq!(
        report["actors"],
        json!({ "new": 1, "changed": 1, "unchanged": 0 })
    );
    assert_contains(reason_left_behind(&report, "acme:thief:1"), "revoked here");
    assert_refused(thief.renew(&dev.mesh).await, 401, "revoked");

    // The mesh was running, and hears of the new key within a second.
    let mut echo = Connection::open(&dev.mesh, echo).await.unwrap();
    let mut caller = Connection::open(&dev.mesh, caller).await.unwrap();
    eventually("the new key verifies", async || {
        ping(&mut caller).await.is_ok()
    })
    .await;
    deliver_signal(&mut caller, &mut echo).await.unwrap();

    assert_refused(old_realm(&dev).try_actor("acme:new:1").await, 403, "wrong");
    for package in [revoked_here, revoked_there] {
        let request = package_request(&new_realm, &package);
        assert_refused(post_signed(&new_realm, &request).await, 403, "revoked");
    }
    let realms = dev.cli.json("realm list");
    assert_eq!(realms[1]["status"], "suspended");
    assert_eq!(realms[2]["name"], "renamed");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_in_actrix_lifts_no_suspension_and_restores_no_secret_and_a_lost_key_is_revoked() {
    let actrix = Actrix::start().await;
    let site = &actrix.site;
    let [retired, lost, new] = [1, 2, 3].map(|seed| SigningKey::from_bytes(&[seed; 32]));
    site.add_acme(&retired, &lost);
    let dev = actrix.import_and_start(&[]);

    dev.cli.ok(&format!("realm suspend {REALM}"));
    dev.cli.ok("manufacturer suspend acme");
    dev.cli.ok("secrets retire turn");
    let turn_secrets = dev.secret_file("turn");

    site.sql("UPDATE realm SET name = 'renamed'; DELETE FROM mfr; DELETE FROM mfr_key_history");
    site.add_acme(&retired, &new);
    dev.cli.ok(&site.import_command());

    assert_eq!(dev.cli.json("realm list")[1]["status"], "suspended");
    assert_eq!(dev.secret_file("turn"), turn_secrets);
    let keys = dev.cli.json("manufacturer list");
    assert_eq!(keys[0]["status"], "suspended");
    let keys = keys.as_array().unwrap().iter();
    let states: Vec<_> = keys.map(|key| &key["key_state"]).collect();
    assert_eq!(states, ["retired", "revoked", "current"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_actor_that_the_import_missed_is_told_to_register_again_or_keeps_its_id_by_reissue() {
    let actrix = Actrix::start().await;
    let dev = actrix.import_and_start(&[]);
    let under_known_key = actrix.actor("acme:late:1").await;
    actrix.site.rotate_key();
    let under_unknown_key = actrix.actor("acme:late:1").await;

    for identity in [under_known_key, under_unknown_key] {
        // An SDK renews only after a refused ping, and registers again only after a 401 for that.
        let mut actor = Connection::open(&dev.mesh, identity.clone()).await.unwrap();
        assert_refused(ping(&mut actor).await, 401, "");
        assert_refused(ping(&mut actor).await, 401, "");
        assert_refused(actor.renew().await, 401, "unknown");

        let reissued = reissue(&old_realm(&dev), &identity).await.unwrap();
        let mut actor = Connection::open(&dev.mesh, reissued.clone()).await.unwrap();
        ping(&mut actor).await.unwrap();

        let mut impostor = identity.clone();
        impostor.renewal_token = vec![7; 32];
        assert_refused(
            reissue(&old_realm(&dev), &impostor).await,
            422,
            "renewal_token",
        );

        dev.cli.ok(&format!("actor revoke {}", identity.id));
        assert_refused(
            reissue(&old_realm(&dev), &reissued).await,
            422,
            "renewal_token",
        );
    }

    // An id from before the import would have come over, and one in realm 1 never was actrix's.
    let mut invented: Identity = actrix.actor("acme:late:1").await;
    invented.id.realm.0 = 1;
    assert_refused(reissue(&dev, &invented).await, 422, "renewal_token");
    invented.id.realm.0 = REALM;
    invented.id.serial = 1 << 40;
    assert_refused(
        reissue(&old_realm(&dev), &invented).await,
        422,
        "renewal_token",
    );
}
