//! What an import brings over, into either kind of store.

use std::time::Duration;

use actrix_client::{Connection, Identity};
use actrix_tests::{
    CredentialState, Dev, Postgres,
    actrix::{ActrixSite, SignedPackage},
    assert_contains, assert_refused, deliver_signal, ping,
    turn::Client as TurnClient,
};
use actrix_time::Clock;
use ed25519_dalek::SigningKey;
use serde_json::json;
use tempfile::TempDir;

use super::steps::{Actrix, cli_in, old_realm, package_request, reason_left_behind, reissue};
use crate::support::{
    dev::postgres_store_setting,
    lookups::{echo_spec, get_spec},
    registration::post_signed,
};

const PACKAGES_ONLY_REALM: u32 = 7;
const DISABLED_REALM: u32 = 8;
const PREVIOUS_SECRET: &str = "rs_previous";
const HOUR: Duration = Duration::from_secs(3600);

/// What the actors and the manufacturer of an actrix hold.
struct Holdings {
    echo: Identity,
    caller: Identity,
    stranger: Identity,
    under_retired_key: SignedPackage,
    revoked: SignedPackage,
}

#[tokio::test(flavor = "multi_thread")]
async fn everything_that_actrix_issued_is_honoured_from_sqlite_and_from_postgresql() {
    let actrix = Actrix::start().await;
    let holdings = fill(&actrix).await;
    let postgres = Postgres::start(None).await;
    let postgres_setting = postgres_store_setting(&postgres).await;

    for settings in [&[][..], &[postgres_setting.as_str()]] {
        let dev = actrix.import_and_start(settings);
        assert_eq!(dev.new_realm("").realm, ActrixSite::REALM + 1_000_001);
        assert_actors_carry_on(&dev, &holdings).await;
        assert_each_token_lasts_until_its_own_expiry(&actrix, &dev, &holdings.caller).await;
        assert_realms_admit_as_before(&dev, &holdings).await;
    }
}

async fn fill(actrix: &Actrix) -> Holdings {
    let site = &actrix.site;
    site.add_realm(PACKAGES_ONLY_REALM, "");
    site.add_realm(DISABLED_REALM, "unused");
    site.sql(&format!(
        "UPDATE realm SET enabled = 0 WHERE id = {DISABLED_REALM};
         UPDATE realm SET secret_previous_hash = '{}', secret_previous_valid_until = {} \
         WHERE id = {realm};
         INSERT INTO actoracl VALUES (NULL, {realm}, {realm}, 'acme:caller:1', 'acme:plain:1', 1)",
        ActrixSite::hash(PREVIOUS_SECRET),
        Clock::system().now() + HOUR,
        realm = ActrixSite::REALM,
    ));

    let retired_key = SigningKey::from_bytes(&[1; 32]);
    let current_key = SigningKey::from_bytes(&[2; 32]);
    let under_retired_key = SignedPackage::new("1", &retired_key);
    let revoked = SignedPackage::new("2", &current_key);
    site.add_acme(&retired_key, &current_key);
    site.add_package(&under_retired_key, "active");
    site.add_package(&revoked, "revoked");

    let mut registration = actrix
        .registration("acme:echo:1")
        .allow("acme:caller:1")
        .unwrap();
    registration.spec = Some(echo_spec("print"));
    let echo = actrix.register(&registration).await;
    site.rotate_key();

    Holdings {
        echo,
        caller: actrix.actor("acme:caller:1").await,
        stranger: actrix.actor("acme:stranger:1").await,
        under_retired_key,
        revoked,
    }
}

async fn assert_actors_carry_on(dev: &Dev, holdings: &Holdings) {
    let connect =
        async |identity: &Identity| Connection::open(&dev.mesh, identity.clone()).await.unwrap();
    let mut echo = connect(&holdings.echo).await;
    let mut caller = connect(&holdings.caller).await;
    let mut stranger = connect(&holdings.stranger).await;

    deliver_signal(&mut caller, &mut echo).await.unwrap();
    assert_refused(deliver_signal(&mut stranger, &mut echo).await, 403, "");
    assert_eq!(get_spec(&mut caller, "echo").await, Ok(echo_spec("print")));
    TurnClient::udp(dev.turn(), &holdings.echo)
        .allocate()
        .unwrap();

    // A row that an operator inserted holds for a new instance that declares no ACL.
    let mut plain = old_realm(dev).actor("acme:plain:1").await;
    deliver_signal(&mut caller, &mut plain).await.unwrap();
    assert_refused(deliver_signal(&mut stranger, &mut plain).await, 403, "");

    assert_eq!(
        ping(&mut echo).await.unwrap(),
        CredentialState::NeedsRenewal
    );
    echo.renew().await.unwrap();
    assert_eq!(ping(&mut echo).await.unwrap(), CredentialState::Fresh);
    assert_eq!(echo.identity().credential.key().0, 1_000_003);
    assert_eq!(echo.identity().renewal_token, holdings.echo.renewal_token);
}

async fn assert_each_token_lasts_until_its_own_expiry(
    actrix: &Actrix,
    dev: &Dev,
    actor: &Identity,
) {
    let now = Clock::system().now();
    let with_token_until = |expiry| {
        let mut identity = actor.clone();
        identity.renewal_token = actrix.site.add_token(&actor.id, expiry);
        identity
    };
    let mut expired = with_token_until(now - HOUR);
    let ending = with_token_until(now + HOUR);
    let mut long_absent = actrix.actor("acme:absent:1").await;
    long_absent.renewal_token = actrix.site.add_token(&long_absent.id, now - HOUR);
    let mut cli = dev.cli.clone();
    cli.common_flags.extend(
        dev.settings
            .iter()
            .map(|setting| format!("--set={setting}")),
    );
    cli.ok(&actrix.site.import_command());

    assert_refused(expired.renew(&dev.mesh).await, 401, "expired");

    let mut renewed = ending.clone();
    renewed.renew(&dev.mesh).await.unwrap();
    assert_ne!(renewed.renewal_token, ending.renewal_token);

    // The reply may have been lost, so the old token gives the same successor again.
    let mut repeated = ending.clone();
    repeated.renew(&dev.mesh).await.unwrap();
    assert_eq!(repeated.renewal_token, renewed.renewal_token);
    renewed.renew(&dev.mesh).await.unwrap();

    // An expired token cannot take the place of an actor that has a token from the mesh.
    assert_refused(
        reissue(&old_realm(dev), &expired).await,
        422,
        "renewal_token",
    );
    let mut reissued = reissue(&old_realm(dev), &long_absent).await.unwrap();
    reissued.renew(&dev.mesh).await.unwrap();
}

async fn assert_realms_admit_as_before(dev: &Dev, holdings: &Holdings) {
    let with_secret = |secret: &str| dev.in_realm(ActrixSite::REALM, secret);
    with_secret(PREVIOUS_SECRET).actor("acme:new:1").await;
    let stored_hash = ActrixSite::hash(ActrixSite::REALM_SECRET);
    assert_refused(
        with_secret(&stored_hash).try_actor("acme:new:1").await,
        403,
        "wrong",
    );

    let disabled = dev.in_realm(DISABLED_REALM, "unused");
    assert_refused(disabled.try_actor("acme:new:1").await, 403, "suspended");

    let packages_only = dev.in_realm(PACKAGES_ONLY_REALM, "");
    for linked_type in ["acme:new:1", "acme+sealed"] {
        assert_refused(
            packages_only.try_actor(linked_type).await,
            403,
            "only packages",
        );
    }
    for endpoint in [old_realm(dev), packages_only] {
        let request = package_request(&endpoint, &holdings.under_retired_key);
        post_signed(&endpoint, &request).await.unwrap();

        let request = package_request(&endpoint, &holdings.revoked);
        assert_refused(post_signed(&endpoint, &request).await, 403, "revoked");

        let unknown = SignedPackage::new("9", &SigningKey::from_bytes(&[9; 32]));
        let request = package_request(&endpoint, &unknown);
        assert_refused(post_signed(&endpoint, &request).await, 403, "unpublished");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_report_names_each_row_that_is_left_and_the_settings_file_is_usable() {
    let actrix = Actrix::start().await;
    let site = &actrix.site;
    let key = SigningKey::from_bytes(&[2; 32]);
    site.add_acme(&SigningKey::from_bytes(&[1; 32]), &key);
    site.add_package(&SignedPackage::new("1", &key), "active");
    site.add_package(
        &SignedPackage::new("2", &SigningKey::from_bytes(&[3; 32])),
        "active",
    );
    site.sql(&format!(
        "INSERT INTO mfr (id, name, public_key, status) VALUES (8, '4chan', '', 'pending');
         UPDATE mfr_package SET published_at = 'yesterday';
         INSERT INTO actoracl VALUES (41, {realm}, NULL, 'a:b:1', 'a:c:1', 1);
         INSERT INTO actoracl VALUES (42, {realm}, {realm}, 'a:b:*', 'a:c:1', 1);
         INSERT INTO actoracl VALUES (43, 'many', {realm}, 'a:b:1', 'a:c:1', 1);
         INSERT INTO ais_renewal_token VALUES (51, 'ff@9/a:b:1', randomblob(32), 4000000000, 0);
         INSERT INTO ais_renewal_token VALUES (52, 'fe@{realm}/a:b:1', randomblob(32), 5, 0);
         INSERT INTO config_overrides (key_path, value) \
         VALUES ('services.ais.server.token_ttl_secs', '7200')",
        realm = ActrixSite::REALM
    ));
    let data_dir = TempDir::new().unwrap();
    let cli = cli_in(data_dir.path());

    let report = cli.json(&site.import_command());

    assert_eq!(
        report["packages"],
        json!({ "new": 1, "changed": 0, "unchanged": 0 })
    );
    assert_contains(
        reason_left_behind(&report, "acme:boxed:2"),
        "does not verify",
    );
    assert_contains(
        reason_left_behind(&report, "row 8 of the table mfr"),
        "4chan",
    );
    assert_contains(reason_left_behind(&report, "row 41 of"), "no source realm");
    assert_contains(reason_left_behind(&report, "a:b:*"), "would match all");
    assert_contains(reason_left_behind(&report, "row 43 of"), "column realm_id");
    assert_contains(reason_left_behind(&report, "ff@9/a:b:1"), "its realm");
    assert_contains(reason_left_behind(&report, "1 renewal tokens"), "expired");

    let printed = format!("{report}{}", cli.ok(&site.import_command()));
    for secret in [ActrixSite::TURN_SECRET, ActrixSite::ADMIN_PASSWORD] {
        assert!(!printed.contains(secret), "{printed}");
    }

    let settings_file = report["settings_file"].as_str().unwrap();
    let shown = cli.ok(&format!("config show --config {settings_file}"));
    for value in ["\"127.0.0.1:28080\"", "ttl = \"2h\"", "realm = \"site\""] {
        assert_contains(&shown, value);
    }
}
