//! Who may register in a realm, and who may connect with a credential, in either generation.

use actrix_client::{Connection, Identity, KeyId};
use actrix_tests::{Dev, Endpoint, GENERATIONS, assert_refused, ping};

use crate::support::identities::{disconnect, with_key_id};

#[tokio::test(flavor = "multi_thread")]
async fn each_realm_test_is_named_when_it_fails() {
    let dev = Dev::start(&[]);

    // These are realms 2 to 5.
    let suspended = dev.new_realm("");
    let terminated = dev.new_realm("");
    let expired = dev.new_realm("--expires 2020-01-01T00:00:00Z");
    let open = dev.new_realm("--admission OPEN");
    dev.cli.ok("realm suspend 2");
    dev.cli.ok("realm terminate 3");
    dev.cli.fails("realm resume 3", "final");

    let unknown = dev.in_realm(99, "x");
    let without_secret = dev.in_realm(1, "");
    let wrong_secret = dev.in_realm(1, &open.secret);
    let open_without_secret = open.in_realm(open.realm, "");
    let secret_between_spaces = dev.in_realm(1, &format!(" {} ", dev.secret));

    for type_named in GENERATIONS {
        let applicant = type_named("a");
        assert_realm_refuses(&unknown, &applicant, "realm 99 does not exist").await;
        assert_realm_refuses(&suspended, &applicant, "realm 2 is suspended").await;
        assert_realm_refuses(&terminated, &applicant, "realm 3 is terminated").await;
        assert_realm_refuses(&expired, &applicant, "realm 4 has expired").await;
        assert_realm_refuses(&without_secret, &applicant, "realm 1 needs its secret").await;
        assert_realm_refuses(&wrong_secret, &applicant, "the secret of realm 1 is wrong").await;

        // These two are admitted.
        open_without_secret.actor(&type_named("browser")).await;
        secret_between_spaces.actor(&type_named("padded")).await;
    }
}

/// Asserts that a registration through `endpoint` fails the realm's validation, for this `reason`.
async fn assert_realm_refuses(endpoint: &Endpoint, actor_type: &str, reason: &str) {
    let outcome = endpoint.try_actor(actor_type).await;
    assert_refused(outcome, 403, &format!("Realm validation failed: {reason}"));
}

/// A new connection displaces an older one with the same id, so a forged one must not get that far.
#[tokio::test(flavor = "multi_thread")]
async fn an_upgrade_is_refused_before_it_displaces_anyone() {
    let dev = Dev::start(&[]);
    let foreign_mesh = Dev::start(&[]);

    for type_named in GENERATIONS {
        let mut victim = dev.actor(&type_named("victim")).await;
        let neighbour = dev.actor(&type_named("other")).await;
        let foreigner = disconnect(foreign_mesh.actor(&type_named("victim")).await);

        for forged in forgeries(victim.identity(), neighbour.identity(), &foreigner) {
            let outcome = Connection::open(&dev.mesh, forged).await;
            assert_refused(outcome, 401, "credential");
        }
        ping(&mut victim).await.unwrap();
    }

    // A sealed actor shows the realm's secret on every connection, so its token is not enough.
    let mut without_secret = disconnect(dev.actor("acme+echo").await);
    without_secret.parameters.clear();
    let outcome = Connection::open(&dev.mesh, without_secret).await;
    assert_refused(outcome, 403, "needs its secret");
}

/// Copies of the victim's identity, each with one part that does not belong to it.
///
/// The `neighbour` is of another type in the same mesh, and the `foreigner` is of another mesh.
fn forgeries(victim: &Identity, neighbour: &Identity, foreigner: &Identity) -> [Identity; 4] {
    let mut neighbours_credential = victim.clone();
    neighbours_credential.credential = neighbour.credential.clone();

    let mut foreign_credential = victim.clone();
    foreign_credential.credential = foreigner.credential.clone();

    let mut neighbours_type = victim.clone();
    neighbours_type.id.actor_type = neighbour.id.actor_type.clone();

    let unknown_key = with_key_id(victim, KeyId(999));

    [
        neighbours_credential,
        foreign_credential,
        neighbours_type,
        unknown_key,
    ]
}
