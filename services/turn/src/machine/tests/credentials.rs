//! Who may create an allocation, and what ends one.

use std::{sync::Arc, time::Duration};

use actrix_identity::{
    Credential, KeyId, KeyInfo, RealmId,
    turn::{Username, sealed_username, signed_password},
};
use actrix_proto::mesh::{Realm, StandingUpdate, realm::Status, standing_update::Revocation};
use stun::{
    attributes::ATTR_NONCE,
    message::{METHOD_ALLOCATE, METHOD_REFRESH},
};

use super::{
    client::Client,
    fixture::{Fixture, KEY_LIFETIME, KEY_TOLERANCE, PEER, SIGNED_LIFETIME, START, seconds},
    messages::{LONGEST_LIFETIME, SUCCESS, UDP, address, code, decode},
    recorder::Sent,
};
use crate::machine::Now;

/// Sets the status of realm 1, which the fixture's clients are in.
fn set_realm_status(fixture: &mut Fixture, status: Status) {
    let realm = Realm {
        realm_id: 1,
        status: status.into(),
        ..Realm::default()
    };
    fixture.update_standing(StandingUpdate {
        realms: vec![realm],
        ..StandingUpdate::default()
    });
}

/// Tries to create an allocation, deletes it again if that worked, and gives the first code.
fn allocate_and_delete(fixture: &mut Fixture, client: &Client) -> u16 {
    let code = fixture.try_allocate(client);
    if code == SUCCESS {
        fixture.delete_allocation(client);
    }
    code
}

#[test]
fn a_sealed_credential_is_opened_once_but_checked_every_time() {
    let mut fixture = Fixture::new();
    let client = fixture.sealed_client(1, seconds(50));
    assert_eq!(allocate_and_delete(&mut fixture, &client), SUCCESS);
    assert_eq!(allocate_and_delete(&mut fixture, &client), SUCCESS);

    set_realm_status(&mut fixture, Status::Suspended);
    assert_eq!(allocate_and_delete(&mut fixture, &client), 403);
    set_realm_status(&mut fixture, Status::Normal);
    assert_eq!(allocate_and_delete(&mut fixture, &client), SUCCESS);

    fixture.advance(seconds(50));
    assert_eq!(allocate_and_delete(&mut fixture, &client), SUCCESS);
    fixture.advance(seconds(1));
    assert_eq!(allocate_and_delete(&mut fixture, &client), 401);

    assert_eq!(fixture.credentials_opened, 1);
}

#[test]
fn a_sealed_credential_allocates_through_its_keys_tolerance_and_no_longer() {
    let mut fixture = Fixture::new();
    let in_time = fixture.sealed_client(1, seconds(5000));
    let too_late = fixture.sealed_client(2, seconds(5000));

    fixture.advance(KEY_LIFETIME + KEY_TOLERANCE);
    assert_eq!(fixture.try_allocate(&in_time), SUCCESS);

    fixture.advance(seconds(1));
    assert_eq!(fixture.try_allocate(&too_late), 401);
}

#[test]
fn a_signed_credential_works_under_any_listed_secret_until_it_expires() {
    let mut fixture = Fixture::new();
    let mut under_previous = fixture.signed_client(1);
    let mut under_unlisted = fixture.signed_client(2);
    let in_time = fixture.signed_client(3);
    let too_late = fixture.signed_client(4);

    under_previous.password = signed_password("previous", &under_previous.username);
    assert_eq!(fixture.try_allocate(&under_previous), SUCCESS);
    under_unlisted.password = signed_password("other", &under_unlisted.username);
    assert_eq!(fixture.try_allocate(&under_unlisted), 401);

    fixture.advance(SIGNED_LIFETIME - seconds(1));
    assert_eq!(fixture.try_allocate(&in_time), SUCCESS);
    fixture.advance(seconds(1));
    assert_eq!(fixture.try_allocate(&too_late), 401);
}

#[test]
fn wrong_passwords_foreign_credentials_and_junk_names_get_401() {
    let mut fixture = Fixture::new();
    let client = fixture.sealed_client(1, seconds(50));
    let Some(Username::Sealed { credential, .. }) = Username::parse(&client.username) else {
        panic!("the user name is not a sealed one");
    };
    let Credential::Sealed { key, token } = credential else {
        panic!("the credential is not a sealed one");
    };

    let in_another_realm = sealed_username(RealmId(2), key, &token);
    let under_another_key = Fixture::new().sealed_client(1, seconds(50)).username;
    let not_base122 = String::from("\u{600}\u{600}");
    let empty = String::new();
    let too_long = "a".repeat(514);
    for username in [
        in_another_realm,
        under_another_key,
        not_base122,
        empty,
        too_long,
    ] {
        let impostor = Client {
            username,
            ..client.clone()
        };
        assert_eq!(fixture.try_allocate(&impostor), 401);
    }

    let with_wrong_password = Client {
        password: "00".repeat(32),
        ..client
    };
    assert_eq!(fixture.try_allocate(&with_wrong_password), 401);
}

#[test]
fn a_nonce_is_for_one_address_and_one_hour() {
    let mut fixture = Fixture::new();
    let mut client = fixture.signed_client(1);
    let with_anothers_nonce = Client {
        nonce: fixture.signed_client(2).nonce,
        ..client.clone()
    };
    assert_eq!(fixture.try_allocate(&with_anothers_nonce), 438);

    fixture.request(&client, METHOD_ALLOCATE, &[UDP, LONGEST_LIFETIME]);
    fixture.advance(seconds(3600));
    assert_eq!(fixture.refresh(&client, &[]), SUCCESS);

    fixture.advance(seconds(1));
    let bound = fixture.bind_channel(&client, 0x4000, address(PEER));
    assert_eq!(bound, SUCCESS, "a channel has ten minutes more");
    let stale = fixture.request(&client, METHOD_REFRESH, &[]);
    assert_eq!(code(&stale), 438);

    client.nonce = stale.get(ATTR_NONCE).unwrap();
    assert_eq!(fixture.refresh(&client, &[]), SUCCESS);
}

/// Keeps the allocations of a signed and a sealed client until their credentials and their key have
/// expired. Then it checks that both end once `change` has been made.
fn assert_allocations_outlast_expiry_but_not(change: impl FnOnce(&mut Fixture)) {
    let mut fixture = Fixture::new();
    let signed = fixture.signed_client(1);
    let sealed = fixture.sealed_client(2, seconds(50));
    fixture.allocate(&signed);
    fixture.allocate(&sealed);

    for _ in 0..3 {
        fixture.advance(seconds(500));
        assert_eq!(fixture.refresh(&signed, &[]), SUCCESS);
        assert_eq!(fixture.refresh(&sealed, &[]), SUCCESS);
    }

    change(&mut fixture);
    fixture.advance(Duration::ZERO);
    assert!(fixture.network.open_ports.is_empty());
}

#[test]
fn an_allocation_outlasts_its_credential_but_not_the_suspension_of_its_realm() {
    assert_allocations_outlast_expiry_but_not(|fixture| {
        set_realm_status(fixture, Status::Suspended);
    });
}

#[test]
fn an_allocation_outlasts_its_credential_but_not_the_revocation_of_its_actor() {
    assert_allocations_outlast_expiry_but_not(|fixture| {
        let revocation = |serial| Revocation {
            serial,
            until: u64::MAX,
        };
        fixture.update_standing(StandingUpdate {
            revocations: vec![revocation(1), revocation(2)],
            ..StandingUpdate::default()
        });
    });
}

#[test]
fn an_allocation_outlasts_its_credential_but_not_the_revocation_of_its_key() {
    assert_allocations_outlast_expiry_but_not(|fixture| {
        let index = Arc::make_mut(&mut fixture.network.context.keys);
        index.keys[0].revoked = true;
    });
}

#[test]
fn an_allocation_ends_a_week_after_its_credential_however_often_it_is_refreshed() {
    let hour = Duration::from_hours(1);
    let week = 7 * 24 * hour;
    let mut fixture = Fixture::new();
    let mut client = fixture.signed_client(1);
    fixture.allocate(&client);

    while !fixture.network.open_ports.is_empty() {
        client.nonce = fixture.signed_client(1).nonce;
        fixture.refresh(&client, &[LONGEST_LIFETIME]);
        fixture.advance(hour);
    }

    assert_eq!(fixture.clock.now().since(START), week + hour);
}

/// Sends an Allocate request, and leaves it pending if the machine defers it.
fn begin_allocating(fixture: &mut Fixture, client: &Client) {
    let request = client.request(METHOD_ALLOCATE, &[UDP], &[]);
    let now = Now::on(&fixture.clock);
    let machine = &mut fixture.machine;
    machine.handle_client(&client.five_tuple, &request, now, &mut fixture.network);
}

#[test]
fn the_first_allocate_of_a_new_realm_waits_for_the_realm() {
    let mut fixture = Fixture::new();
    let client = fixture.signed_client_for(1, "1@3/acme:echo:1");
    begin_allocating(&mut fixture, &client);
    assert_eq!(fixture.network.sent, []);

    let realm = Realm {
        realm_id: 3,
        ..Realm::default()
    };
    fixture.update_standing(StandingUpdate {
        realms: vec![realm],
        ..StandingUpdate::default()
    });
    let sent = fixture.resume_pending();
    let [Sent::ToClient { bytes, .. }] = sent.as_slice() else {
        panic!("not exactly one response: {sent:?}");
    };
    assert_eq!(code(&decode(bytes)), SUCCESS);
}

#[test]
fn a_realm_that_does_not_come_gets_403_after_one_wait_and_a_wrong_password_does_not_wait() {
    let mut fixture = Fixture::new();
    let mut client = fixture.signed_client_for(1, "1@3/acme:echo:1");
    assert_eq!(fixture.try_allocate(&client), 403);

    client.password = "wrong".into();
    begin_allocating(&mut fixture, &client);
    assert!(fixture.network.pending.is_empty());
    assert_eq!(fixture.network.sent.len(), 1);
}

/// Client number `number`, with a signed credential under `secret` that expires in ten years.
fn long_lived_client(fixture: &mut Fixture, number: u16, secret: &str) -> Client {
    let expires_at = START + Duration::from_hours(10 * 365 * 24);
    let username = format!("{expires_at}:{number:x}@1/acme:echo:1");
    Client {
        password: signed_password(secret, &username),
        username,
        ..fixture.signed_client(number)
    }
}

#[test]
fn a_long_lived_login_under_an_earlier_secret_outlasts_the_meshs_own_keys() {
    let mut fixture = Fixture::new();
    let index = Arc::make_mut(&mut fixture.network.context.keys);
    index.keys.push(KeyInfo {
        id: KeyId(1_000_001),
        created_at: START - seconds(5),
        ..index.keys[0]
    });
    let calling = long_lived_client(&mut fixture, 1, "previous");
    let late = long_lived_client(&mut fixture, 2, "previous");
    let from_a_wrong_clock = long_lived_client(&mut fixture, 3, "current");
    fixture.allocate(&calling);

    let index = Arc::make_mut(&mut fixture.network.context.keys);
    index.keys[1].revoked = true;
    fixture.advance(seconds(1));

    assert_eq!(fixture.refresh(&calling, &[]), SUCCESS);
    assert_eq!(fixture.try_allocate(&late), SUCCESS);
    assert_eq!(fixture.try_allocate(&from_a_wrong_clock), 401);
}
