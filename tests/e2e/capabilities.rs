//! Admission by capability, and the `cap` commands.

use std::fs;

use actrix_capability::{Action, Grant, KeyKind, PrivateKey, SECOND, Token, admission};
use actrix_client::Error;
use actrix_host::Clock;
use actrix_proto::mesh::CreateRealmRequest;
use actrix_tests::*;

/// A root that lets a team register `acme`'s types in realm 7, and a device that the team lets register `acme:echo`.
pub struct Family {
    pub root: PrivateKey,
    team: PrivateKey,
    device: PrivateKey,
    token: Token,
    clock: Clock,
}

impl Family {
    pub fn new(dev: &Dev) -> Self {
        let family = Self::on(&Clock::system());
        dev.cli.ok(&format!(
            "realm create delegated --id 7 --admission capability --root {}",
            family.root.did()
        ));
        family
    }

    /// The device's token lasts 5,000 s.
    fn on(clock: &Clock) -> Self {
        let [root, team, device] =
            [KeyKind::Ed25519, KeyKind::Secp256k1, KeyKind::Ed25519].map(PrivateKey::generate);
        let grant = |to: &PrivateKey, path: &str, seconds| {
            Grant::new(
                Action::Delegate,
                to.did(),
                &[path.parse().unwrap()],
                clock.unix_nanos() + seconds * SECOND,
            )
        };
        let teams = Token::issue(
            &root,
            grant(&team, "/realm/7/register/acme", 30 * 86_400),
            None,
        )
        .unwrap();
        let token = Token::issue(
            &team,
            grant(&device, "/realm/7/register/acme/echo", 5000),
            Some(&teams),
        )
        .unwrap();
        Self {
            root,
            team,
            device,
            token,
            clock: clock.clone(),
        }
    }

    pub fn grant_to_stranger(&self) -> Token {
        Token::issue(
            &self.root,
            Grant::new(
                Action::Delegate,
                self.team.did(),
                &["/other".parse().unwrap()],
                u64::MAX,
            ),
            None,
        )
        .unwrap()
    }

    fn proof_by(&self, key: &PrivateKey, name: &str) -> String {
        admission::prove(
            key,
            &self.token,
            &admission::path(7, "acme", name).unwrap(),
            self.clock.unix_nanos(),
        )
        .unwrap()
    }

    fn proof(&self) -> String {
        self.proof_by(&self.device, "echo")
    }

    pub async fn ticket(&self, door: &Door) -> Result<String, Error> {
        door.mesh.ticket(&self.proof()).await
    }

    pub fn door(&self, door: &Door, pass: &str) -> Door {
        door.in_realm(7, pass)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_chain_admits_its_holder_once_per_proof_and_only_as_what_it_grants() {
    let dev = Dev::start(&[]);
    let (family, strangers) = (Family::new(&dev), Family::on(&Clock::system()));
    for named in GENERATIONS {
        let door = family.door(&dev, &family.proof());
        let mut actor = door.actor(&named("echo")).await;
        actor.reconnect().await.and(actor.renew().await).unwrap();
        let ticket = family.ticket(&dev).await.unwrap();
        for (pass, name, words) in [
            (door.secret.clone(), "echo", "used before"),
            (
                family.proof(),
                "other",
                "not for /realm/7/register/acme/other",
            ),
            (family.proof_by(&family.device, "other"), "other", "rule 7"),
            (family.proof_by(&strangers.device, "echo"), "echo", "rule 5"),
            (strangers.proof(), "echo", "anchor"),
            (
                ticket.clone(),
                "other",
                "the ticket is for /realm/7/register/acme/echo",
            ),
            (format!("{ticket}x"), "echo", "unknown"),
            (dev.secret.clone(), "echo", "only by capability"),
        ] {
            assert_refused(
                family.door(&dev, &pass).try_actor(&named(name)).await,
                403,
                words,
            );
        }
        assert_refused(
            dev.in_realm(1, &ticket).try_actor(&named("echo")).await,
            403,
            "the ticket is for",
        );
    }
    let mut actor = family
        .door(&dev, &family.proof())
        .actor("acme:echo:1")
        .await;
    dev.cli.ok(&format!(
        "realm update 7 --remove-root {}",
        family.root.did()
    ));
    assert_eq!(closed(&mut actor).await.1, "the actor has been revoked");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ticket_is_short_lived_and_no_renewal_outlasts_the_chain() {
    let mesh = Embedded::start(86_400).await;
    let family = Family::on(&mesh.clock);
    let realm = CreateRealmRequest {
        name: "r".into(),
        realm_id: Some(7),
        root_dids: vec![family.root.did().to_string()],
        ..Default::default()
    };
    mesh.admin.clone().create_realm(realm).await.unwrap();
    let (door, stale, end) = (
        family.door(&mesh, &family.ticket(&mesh).await.unwrap()),
        family.proof(),
        mesh.clock.unix() + 5000,
    );
    mesh.advance(599);
    let mut actors = [
        door.actor("acme:echo:1").await,
        door.actor("acme+echo").await,
    ];
    mesh.advance(1);
    assert_refused(door.try_actor("acme:echo:1").await, 403, "expired");
    assert_refused(mesh.mesh.ticket(&stale).await, 403, "expired");
    mesh.advance(3000);
    for actor in &mut actors {
        actor.reconnect().await.and(actor.renew().await).unwrap();
        assert_eq!(actor.identity().expires_at, end);
    }
    mesh.advance(1401);
    for actor in &mut actors {
        assert_eq!(actor.renew().await.unwrap_err().code(), Some(401));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_revocation_ends_the_identities_under_it_on_every_replica_and_for_good() {
    let mut twins = Twins::start(&[]).await;
    let [here, there] = &mut twins.devs;
    let family = Family::new(here);
    let (ticket, teams) = (
        family.ticket(here).await.unwrap(),
        family.token.parent().unwrap(),
    );
    let mut actors = [
        family.door(here, &ticket).actor("acme:echo:1").await,
        family.door(there, &family.proof()).actor("acme+echo").await,
    ];
    assert_refused(
        here.mesh
            .publish_revocation(
                &teams
                    .revocation(&family.root)
                    .unwrap()
                    .signed_by(&family.team)
                    .unwrap(),
                None,
            )
            .await,
        403,
        "rule 4",
    );
    let unrelated = Family::on(&Clock::system());
    assert_refused(
        here.mesh
            .publish_revocation(
                &unrelated.token.revocation(&unrelated.team).unwrap(),
                Some(&unrelated.token),
            )
            .await,
        403,
        "no realm knows",
    );

    assert_eq!(
        here.mesh
            .publish_revocation(&teams.revocation(&family.root).unwrap(), None)
            .await
            .unwrap(),
        2
    );
    for actor in &mut actors {
        assert_eq!(closed(actor).await.1, "the actor has been revoked");
    }
    there.restart();
    assert_refused(actors[1].reconnect().await, 401, "revoked");
    for pass in [ticket, family.proof()] {
        assert_refused(
            family.door(there, &pass).try_actor("acme:echo:1").await,
            403,
            "rule 3, revocation: the token has been revoked (position 2)",
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grantee_cannot_fill_the_database_with_revocations_and_its_root_can_still_end_it() {
    let twins = Twins::start(&[]).await;
    let (mesh, family) = (&twins.devs[0].mesh, Family::new(&twins.devs[0]));
    let mint_and_revoke = async || {
        let grant = Grant::new(
            Action::Invoke,
            family.team.did(),
            &["/realm/7/register/acme/echo".parse().unwrap()],
            family.token.expires_at(),
        );
        let token = Token::issue(&family.device, grant, Some(&family.token)).unwrap();
        mesh.publish_revocation(&token.revocation(&family.device).unwrap(), Some(&token))
            .await
    };
    mint_and_revoke().await.unwrap();
    let all_but_one = "INSERT INTO ais_revoked_links \
        SELECT int8send(n), sponsor, expires_at FROM ais_revoked_links, generate_series(1, 9998) n";
    twins.postgres.query("mesh", all_but_one).await;
    mint_and_revoke().await.unwrap();
    assert_refused(mint_and_revoke().await, 429, "have that grant revoked");
    mesh.publish_revocation(
        &family
            .token
            .parent()
            .unwrap()
            .revocation(&family.root)
            .unwrap(),
        None,
    )
    .await
    .unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn the_commands_take_a_published_node_from_a_root_key_to_a_ticket() {
    let dev = Dev::start(&[]);
    let run = |words: &str| {
        Cli::output(
            dev.cli
                .command(&format!("cap {words}"))
                .current_dir(dev.path("")),
        )
    };
    let cap = |words: &str| {
        Some(run(words))
            .inspect(|output| assert_eq!(output.code, 0, "{words}: {output:?}"))
            .unwrap()
            .stdout
            .trim()
            .to_owned()
    };
    let refused = |words: &str, rule: &str| {
        assert!(
            matches!(run(words), Output { code: 1, stderr, .. } if stderr.contains(rule)),
            "{words}: {:?}",
            run(words)
        )
    };
    let [root, team, device] =
        ["key root.key", "key team.key --secp256k1", "key device.key"].map(cap);
    assert_eq!(
        std::os::unix::fs::PermissionsExt::mode(
            &fs::metadata(dev.path("root.key")).unwrap().permissions()
        ) & 0o777,
        0o600
    );
    refused("key root.key", "never overwritten");
    cap(&format!(
        "grant --key root.key --to {team} --capability /realm/7/register/acme --for 30d --out team.json"
    ));
    cap(&format!(
        "delegate team.json --key team.key --to {device} --capability /realm/7/register/acme/echo --for 1h --out device.json"
    ));
    refused(
        &format!("delegate team.json --key team.key --to {device} --for 31d"),
        "rule 6",
    );
    refused(
        &format!("delegate team.json --key team.key --to {device} --out root.key"),
        "not a token",
    );
    assert_contains(
        cap("show device.json"),
        "/realm/7/register/acme/echo   (was /realm/7/register/acme)",
    );

    cap(&format!(
        "grant --key root.key --to {team} --capability /news --topic /sport --out topic.json"
    ));
    let passed_on = cap(&format!("delegate topic.json --key team.key --to {device}"));
    assert_eq!(
        Token::from_json(&passed_on).unwrap().topics(),
        ["/sport".parse().unwrap()]
    );

    let mut json: serde_json::Value =
        serde_json::from_slice(&fs::read(dev.path("device.json")).unwrap()).unwrap();
    json.sort_all_objects();
    let windows = format!("\u{feff}{json:#}").replace('\n', "\r\n");
    fs::write(
        dev.path("windows.json"),
        windows
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    )
    .unwrap();
    cap(&format!(
        "verify windows.json --root {root} --capability /realm/7/register/acme/echo"
    ));
    refused(
        &format!("verify device.json --root {root} --capability /realm/7/register/acme"),
        "not granted",
    );
    refused(
        &format!("verify device.json --root {device} --capability /realm/7/register/acme/echo"),
        "anchor",
    );
    refused(
        &format!("verify root.key --root {root} --capability /"),
        "cannot be read",
    );

    dev.cli.ok(&format!(
        "realm create delegated --id 7 --admission capability --root {root}"
    ));
    let door = dev.in_realm(
        7,
        &cap("ticket device.json --key device.key --realm 7 --type acme:echo"),
    );
    // The pair's first node is acme:echo, and its second acme:caller.
    let outcome = Cli::output(
        sdk_peer("signed-peer")
            .arg("direct")
            .arg(door.describe("").to_string()),
    );
    assert_contains(
        outcome.stderr,
        "the ticket is for /realm/7/register/acme/echo, not /realm/7/register/acme/caller",
    );
    assert_eq!(
        dev.metrics()
            .await
            .sum("credential_requests_total", &[("outcome", "issued")]),
        1.0
    );

    assert_contains(
        run("revoke device.json --key team.key --out revoked.json --publish").stderr,
        "Identities ended: 1",
    );
    cap("anchor init context.json --key device.key");
    cap(&format!(
        "anchor add context.json --root {root} --provide device.json"
    ));
    cap("verify device.json --context context.json --capability /realm/7/register/acme/echo");
    assert!(!cap("anchor add context.json --revocation revoked.json").contains("provide"));
    refused(
        "verify device.json --context context.json --capability /realm/7/register/acme/echo",
        "rule 3",
    );
    assert!(!cap(&format!("anchor remove context.json --root {root}")).contains(&root));
}
