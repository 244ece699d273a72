//! Who may allocate, how much, and what ends an allocation.

use actrix_host::Rate;
use actrix_proto::mesh::standing_update::Revocation;

use super::*;

#[test]
fn a_cached_token_is_opened_once_but_judged_every_time() {
    let mut rig = Rig::new();
    let user = rig.sealed(1, 50);
    let attempt = |rig: &mut Rig| {
        Some(rig.try_allocate(&user))
            .filter(|code| *code != 0)
            .ok_or_else(|| rig.release(&user))
            .ok()
    };
    assert_eq!([attempt(&mut rig), attempt(&mut rig)], [None, None]);
    for (status, expected) in [(1, Some(403)), (0, None)] {
        rig.update(StandingUpdate {
            realms: vec![Realm {
                realm_id: 1,
                status,
                ..Realm::default()
            }],
            ..Default::default()
        });
        assert_eq!(attempt(&mut rig), expected);
    }
    for (seconds, expected) in [(50, None), (1, Some(401))] {
        rig.wait(seconds);
        assert_eq!(attempt(&mut rig), expected);
    }
    assert_eq!(rig.tokens_opened, 1);
}

#[test]
fn a_sealed_token_allocates_through_its_keys_tolerance_and_no_longer() {
    let mut rig = Rig::new();
    let users = [1, 2].map(|port| rig.sealed(port, 5000));
    rig.wait(1100);
    assert_eq!(rig.try_allocate(&users[0]), 0);
    rig.wait(1);
    assert_eq!(rig.try_allocate(&users[1]), 401);
}

#[test]
fn a_signed_credential_works_under_any_listed_secret_until_it_expires() {
    let mut rig = Rig::new();
    let [a, b, c, d] = [1, 2, 3, 4].map(|port| rig.signed(port));
    let under = |user: User, secret| User {
        password: names::signed_password(secret, &user.name),
        ..user
    };
    assert_eq!(
        [
            rig.try_allocate(&under(a, "previous")),
            rig.try_allocate(&under(b, "other"))
        ],
        [0, 401]
    );
    rig.wait(99);
    assert_eq!(rig.try_allocate(&c), 0);
    rig.wait(1);
    assert_eq!(rig.try_allocate(&d), 401);
}

#[test]
fn wrong_passwords_foreign_tokens_and_junk_names_get_401() {
    let mut rig = Rig::new();
    let user = rig.sealed(1, 50);
    let Some(names::Username::Sealed {
        credential: actrix_identity::Credential::Sealed { key, token },
        ..
    }) = names::Username::parse(&user.name)
    else {
        panic!()
    };
    let other_realm = names::sealed_username(RealmId(2), key, &token);
    for name in [
        other_realm,
        Rig::new().sealed(1, 50).name,
        "\u{600}\u{600}".into(),
        String::new(),
        "a".repeat(514),
    ] {
        assert_eq!(
            rig.try_allocate(&User {
                name,
                ..user.clone()
            }),
            401
        );
    }
    assert_eq!(
        rig.try_allocate(&User {
            password: "00".repeat(32),
            ..user
        }),
        401
    );
}

#[test]
fn a_call_outlasts_its_credential_and_its_key_but_not_a_suspension_or_revocation() {
    let stops: [fn(&mut Rig); 3] = [
        |rig| {
            rig.update(StandingUpdate {
                realms: vec![Realm {
                    realm_id: 1,
                    status: 1,
                    ..Realm::default()
                }],
                ..Default::default()
            })
        },
        |rig| {
            rig.update(StandingUpdate {
                revocations: [1, 2]
                    .map(|serial| Revocation {
                        serial,
                        until: u64::MAX,
                    })
                    .into(),
                ..Default::default()
            })
        },
        |rig| Arc::make_mut(&mut rig.network.trust.keys).keys[0].revoked = true,
    ];
    for stop in stops {
        let mut rig = Rig::new();
        let users = [rig.signed(1), rig.sealed(2, 50)];
        users.iter().for_each(|user| _ = rig.allocate(user));
        for _ in 0..3 {
            rig.wait(500);
            assert_eq!(
                users
                    .each_ref()
                    .map(|user| code(&rig.ask(user, METHOD_REFRESH, &[], &[]))),
                [0, 0]
            );
        }
        stop(&mut rig);
        rig.wait(0);
        assert!(rig.network.open.is_empty());
    }
}

#[test]
fn a_call_ends_a_week_after_its_credential_however_often_it_is_refreshed() {
    let mut rig = Rig::new();
    let mut user = rig.signed(1);
    rig.allocate(&user);
    while !rig.network.open.is_empty() {
        user.nonce = rig.signed(1).nonce;
        rig.ask(&user, METHOD_REFRESH, &[(ATTR_LIFETIME, &[0xff; 4])], &[]);
        rig.wait(3600);
    }
    assert_eq!(rig.clock.unix() - START, 7 * 24 * 3600 + 3600);
}

#[test]
fn quotas_count_per_actor_and_per_realm() {
    let mut rig = Rig::with(|config| {
        config.limits = Limits {
            allocations_per_actor: 2,
            allocations_per_realm: 3,
            ..Limits::default()
        }
    });
    let actors = ["a@1", "a@1", "a@1", "b@1", "c@1", "d@2"];
    let users: Vec<_> = actors
        .into_iter()
        .zip(1..)
        .map(|(actor, port)| rig.signed_as(port, &format!("{actor}/acme:echo:1")))
        .collect();
    assert_eq!(
        users
            .iter()
            .map(|user| rig.try_allocate(user))
            .collect::<Vec<_>>(),
        [0, 0, 486, 0, 486, 0]
    );
    rig.release(&users[0]);
    assert_eq!(rig.try_allocate(&users[2]), 0);
}

#[test]
fn the_bandwidth_cap_drops_what_is_over_it() {
    let mut rig = Rig::with(|config| config.limits.bytes_per_second = 100_000);
    let user = rig.signed(1);
    rig.allocate(&user);
    rig.bind(&user, 0x4000, address(PEER));
    for _ in 0..2 {
        assert_eq!(
            (0..300)
                .flat_map(|_| rig.send(user.client, &channel_data(0x4000, &[0; 1000])))
                .count(),
            100
        );
        rig.wait(1);
    }
}

#[test]
fn strangers_get_only_so_many_answers_and_so_many_tokens_opened() {
    let (replies_per_address, token_openings_per_address) = (
        Rate {
            per_second: 1,
            burst: 20,
        },
        Rate {
            per_second: 1,
            burst: 5,
        },
    );
    let mut rig = Rig::with(|config| {
        config.limits = Limits {
            replies_per_address,
            token_openings_per_address,
            ..Limits::default()
        }
    });
    let user = rig.signed(1);
    let junk = |number: u8| User {
        name: names::sealed_username(RealmId(1), KeyId(1), &[number; 200]),
        ..user.clone()
    };
    let answers = (0..100)
        .flat_map(|number| {
            rig.send(
                user.client,
                &junk(number).request(METHOD_ALLOCATE, &[UDP], &[]),
            )
        })
        .count();
    assert_eq!((answers, rig.tokens_opened), (19, 5));
    assert_eq!(
        rig.try_allocate(&user),
        0,
        "who has a credential is still answered"
    );
}
