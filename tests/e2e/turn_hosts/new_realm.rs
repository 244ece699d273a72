//! An Allocate request that reaches the relay before its realm does.

use std::time::{Duration, Instant};

use actrix_identity::turn::signed_password;
use actrix_tests::{
    Dev, eventually,
    turn::{Client, LongTermCredential},
};
use actrix_time::Clock;

/// How long the relay holds a request for its realm.
const REALM_TIMEOUT: Duration = Duration::from_secs(1);
const REALM_UNUSABLE: u16 = 403;

/// Has `client` ask for an allocation in `realm`, and checks that the request is being held.
fn begin_allocating(client: &mut Client, dev: &Dev, realm: u32) {
    let expires_at = Clock::system().now() + Duration::from_hours(1);
    let username = format!("{expires_at}:1@{realm}/acme:a:1");
    client.credential = LongTermCredential {
        password: signed_password(&dev.secret_file("turn"), &username),
        username,
    };
    client.allocate_without_waiting();

    // A later request is answered first. It would discard an earlier response, which the caller
    // would then wait for in vain.
    client.reflexive_address();
}

#[tokio::test(flavor = "multi_thread")]
async fn an_allocate_waits_a_second_for_its_realm() {
    let dev = Dev::start(&[]);
    let actor = dev.actor("acme:a:1").await;
    let mut last_realm = 1;

    for connect in [Client::udp, Client::tcp] {
        let mut client = connect(dev.turn(), actor.identity());
        client.take_challenge();

        let began = Instant::now();
        begin_allocating(&mut client, &dev, 999);
        assert_eq!(client.next_refusal(), REALM_UNUSABLE);
        assert!(began.elapsed() >= REALM_TIMEOUT);

        // On a busy machine, creating a realm may take longer than the relay waits.
        eventually("a realm arrives in time", async || {
            begin_allocating(&mut client, &dev, last_realm + 1);
            last_realm = dev.new_realm("").realm;
            client.next_error_code().is_none()
        })
        .await;
    }
}
