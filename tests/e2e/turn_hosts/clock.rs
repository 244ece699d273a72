//! A mesh whose clock is wrong while a key is made, and is then corrected. libfaketime moves it.

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
    path::PathBuf,
    time::Duration,
};

use actrix_client::Identity;
use actrix_identity::turn::{Username, signed_password};
use actrix_tests::{
    Dev, built, eventually,
    turn::{Client, LongTermCredential},
};
use actrix_time::Clock;
use tempfile::TempDir;

const CREDENTIAL_TTL: Duration = Duration::from_secs(3600);
const UNAUTHENTICATED: u16 = 401;

/// The wall clock of a mesh and of its command line.
struct HostClock {
    directory: TempDir,
}

impl HostClock {
    /// Starts at the right time.
    fn new() -> Self {
        let clock = Self {
            directory: TempDir::new().unwrap(),
        };
        clock.set("+0");

        // The dynamic linker puts the architecture's directory in the place of `$LIB`.
        let script = format!(
            "#!/bin/sh\n\
             export LD_PRELOAD='/usr/$LIB/faketime/libfaketimeMT.so.1'\n\
             export FAKETIME_TIMESTAMP_FILE='{}' FAKETIME_NO_CACHE=1 DONT_FAKE_MONOTONIC=1\n\
             exec '{}' \"$@\"\n",
            clock.path("offset").display(),
            built("actrix-mesh").display(),
        );
        fs::write(clock.path("actrix-mesh"), script).unwrap();
        fs::set_permissions(clock.path("actrix-mesh"), Permissions::from_mode(0o755)).unwrap();
        clock
    }

    fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Steps the clock to an offset from the right time, such as `+2d`.
    fn set(&self, offset: &str) {
        fs::write(self.path("next"), offset).unwrap();
        fs::rename(self.path("next"), self.path("offset")).unwrap();
    }

    fn start_mesh(&self, settings: &[&str]) -> Dev {
        Dev::start_binary(&self.path("actrix-mesh"), settings)
    }

    /// Has the mesh make a key while the clock is at `offset`, and then corrects the clock.
    async fn rotate_at(&self, dev: &Dev, offset: &str) {
        self.set(offset);
        // A step of the clock spoils the hop credential of any call that is under way.
        eventually("a key is made", async || {
            dev.cli.run("keys rotate").code == 0
        })
        .await;
        self.set("+0");
    }
}

/// Registers an actor. That may fail at first, if a step of the clock has spoilt a key's fetching.
async fn register(dev: &Dev) -> Identity {
    let mut actor = None;
    eventually("an actor registers", async || {
        actor = dev.try_actor("acme:a:1").await.ok();
        actor.is_some()
    })
    .await;
    actor.unwrap().identity().clone()
}

/// Registers an actor, and checks that its TURN credential lives for an hour from that moment.
async fn register_for_an_hour(dev: &Dev) -> Identity {
    let earliest = Clock::system().now() + CREDENTIAL_TTL;
    let identity = register(dev).await;
    let latest = Clock::system().now() + CREDENTIAL_TTL;

    let Some(Username::Signed { expires_at, .. }) = Username::parse(&identity.turn_username) else {
        panic!("not a signed user name: {}", identity.turn_username);
    };
    assert!((earliest..=latest).contains(&expires_at), "{expires_at}");
    identity
}

/// Checks that the actor's TURN credential works until its key is revoked, and no longer.
async fn assert_ends_with_its_key(dev: &Dev, identity: &Identity) {
    let mut client = Client::udp(dev.turn(), identity);
    client.allocate().unwrap();

    let key = identity.credential.key();
    dev.cli.ok(&format!("keys revoke {key}"));
    eventually("the allocation ends", async || {
        client.refresh(CREDENTIAL_TTL).is_err()
    })
    .await;
    assert_eq!(client.allocate(), Err(UNAUTHENTICATED));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_made_two_days_ahead_issues_for_an_hour_and_can_be_revoked() {
    let clock = HostClock::new();
    let dev = clock.start_mesh(&[]);
    clock.rotate_at(&dev, "+2d").await;

    let identity = register_for_an_hour(&dev).await;
    let names_its_key = format!(":{}", identity.credential.key());
    assert!(identity.turn_username.ends_with(&names_its_key));
    assert_ends_with_its_key(&dev, &identity).await;

    assert_ends_with_its_key(&dev, &register(&dev).await).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_made_two_days_behind_shields_no_credential_from_revocation() {
    let clock = HostClock::new();
    let dev = clock.start_mesh(&["keys.ttl=7d"]);
    dev.cli.ok("keys rotate");
    let before = register(&dev).await;
    clock.rotate_at(&dev, "-2d").await;

    let after = register_for_an_hour(&dev).await;
    assert_ne!(before.credential.key(), after.credential.key());
    assert_ends_with_its_key(&dev, &before).await;
    assert_ends_with_its_key(&dev, &after).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn periodic_rotation_goes_on_after_the_clock_is_set_back() {
    let clock = HostClock::new();
    let dev = clock.start_mesh(&["keys.rotate_every=2s"]);
    clock.rotate_at(&dev, "+2d").await;

    let key_from_ahead = register(&dev).await.credential.key();
    eventually("the key is replaced", async || {
        register(&dev).await.credential.key() > key_from_ahead
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn another_servers_login_for_years_outlasts_rotation_and_revocation() {
    let mut dev = Dev::start(&[]);
    let secrets = format!("{}\nof another server\n", dev.secret_file("turn"));
    fs::write(dev.path("secrets/turn"), secrets).unwrap();
    dev.restart();

    let expires_at = Clock::system().now() + Duration::from_hours(3 * 365 * 24);
    let username = format!("{expires_at}:1@1/acme:a:1");
    let own = register(&dev).await;
    let mut client = Client::udp(dev.turn(), &own);
    client.credential = LongTermCredential {
        password: signed_password("of another server", &username),
        username,
    };
    client.allocate().unwrap();

    // Revoking the newest key rotates it too.
    assert_ends_with_its_key(&dev, &own).await;
    client.release().unwrap();
    client.allocate().unwrap();
}
