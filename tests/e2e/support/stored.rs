//! Fills a mesh's database, and checks later that it still holds the same.

use actrix_client::{Connection, Identity};
use actrix_tests::{Dev, GENERATIONS, deliver_signal, eventually};
use actrix_time::Clock;
use serde_json::{Value, json};

use super::{
    identities::disconnect,
    lookups::{echo_spec, get_spec},
    manufacturer::{Manufacturer, publish},
    registration::post_signed,
};
use crate::capabilities::DelegationChain;

/// Puts something into every table but those of an import. It gives an actor of each generation,
/// for [`assert_remembered`].
pub(crate) async fn fill_every_table(dev: &Dev) -> Vec<Identity> {
    register_and_publish_a_package(dev).await;
    use_and_revoke_capabilities(dev).await;
    create_an_awkward_realm(dev);
    revoke_an_actor(dev).await;

    dev.cli.ok("keys revoke 1");
    register_echoes_under_the_new_key(dev).await
}

async fn register_and_publish_a_package(dev: &Dev) {
    let manufacturer = Manufacturer::enrol(&dev.cli);
    let request = manufacturer.register_request(dev, "echo", Clock::system().now());
    post_signed(dev, &request).await.unwrap();

    let publication = manufacturer.publication(dev, "echo").await;
    assert_eq!(publish(dev, &publication).await.status, 200);
}

async fn use_and_revoke_capabilities(dev: &Dev) {
    let chain = DelegationChain::with_realm(dev);
    let ticket = chain.ticket(dev).await.unwrap();
    chain.endpoint(dev, &ticket).actor("acme:echo:1").await;

    let revocation = chain.unrelated_grant().revocation(&chain.root).unwrap();
    dev.mesh
        .publish_revocation(&revocation, None)
        .await
        .unwrap();
}

/// The realm's name has quotes and characters beyond ASCII, and its id does not fit in an `i32`.
fn create_an_awkward_realm(dev: &Dev) {
    dev.cli.ok("realm create größe\u{1f600}'\" --id 4000000000");
    dev.cli.ok("realm rotate-secret 4000000000");
    dev.cli.ok("realm suspend 4000000000");
}

async fn revoke_an_actor(dev: &Dev) {
    let actor = dev.actor("acme:revoked:1").await;
    dev.cli.ok(&format!("actor revoke {}", actor.id()));
}

/// Registers an `echo` of each generation, with an ACL and a spec, once key 1 no longer issues.
async fn register_echoes_under_the_new_key(dev: &Dev) -> Vec<Identity> {
    let mut identities = Vec::new();
    for type_named in GENERATIONS {
        let mut registration = dev
            .registration(&type_named("echo"))
            .allow(&type_named("caller"))
            .unwrap();
        registration.spec = Some(echo_spec("print"));

        eventually("the new key issues", async || {
            let probe = dev.actor(&type_named("probe")).await;
            probe.identity().credential.key().0 > 1
        })
        .await;

        let echo = dev.join(&registration).await;
        identities.push(disconnect(echo));
    }
    identities
}

/// Asserts that the actors of [`fill_every_table`] still have their credential, ACL and spec.
pub(crate) async fn assert_remembered(dev: &Dev, identities: &[Identity]) {
    for (identity, type_named) in identities.iter().zip(GENERATIONS) {
        let mut echo = Connection::open(&dev.mesh, identity.clone()).await.unwrap();
        let mut caller = dev.actor(&type_named("caller")).await;

        deliver_signal(&mut caller, &mut echo).await.unwrap();
        assert_eq!(get_spec(&mut caller, "echo").await, Ok(echo_spec("print")));
        echo.renew().await.unwrap();
    }
}

/// Everything stored that an operator can list, as the commands print it with `--json`.
#[derive(Debug, PartialEq)]
pub(crate) struct Contents {
    pub(crate) realms: Value,
    keys: Value,
    pub(crate) manufacturers: Value,
    pub(crate) packages: Value,
    /// The audit log, without the entries that copying and restoring a store add to it.
    audit: Value,
}

impl Contents {
    /// Lists what the mesh holds at this moment.
    pub(crate) fn of(dev: &Dev) -> Self {
        let mut contents = Self {
            realms: dev.cli.json("realm list"),
            keys: dev.cli.json("keys list"),
            manufacturers: dev.cli.json("manufacturer list"),
            packages: dev.cli.json("package list"),
            audit: dev.cli.json("audit"),
        };

        let audit_entries = contents.audit.as_array_mut().unwrap();
        audit_entries.retain(|entry| entry["operator"] != "test run (files)");
        contents
    }

    /// The lists in the form in which the fixtures' `expected.json` holds them.
    pub(crate) fn to_json(&self) -> Value {
        json!([
            self.realms,
            self.keys,
            self.manufacturers,
            self.packages,
            self.audit,
        ])
    }
}
