//! Getting an identity, keeping it, and being refused one.

use actrix_client::{Connection, Credential, Identity, Socket};
use actrix_proto::{
    Message,
    actr::{self, ServiceSpec, register_response},
    frame::{Hello, Reply, envelope::Flow, reply, request::Payload},
    sealed,
    signaling::GetSigningKeyRequest,
};
use actrix_tests::*;
use http::Method;

/// Sends a `PeerToSignaling`, and gives the `RegisterResponse`.
async fn hello(socket: &mut Socket, request: Vec<u8>) -> sealed::register_response::Result {
    let id = socket
        .send(Flow::Hello(Hello {
            register: Some(request.into()),
        }))
        .await
        .unwrap();
    let answer = socket.receive().await.unwrap();
    assert_eq!(answer.reply_for(), id);
    let Some(Flow::Reply(Reply {
        payload: Some(reply::Payload::Register(response)),
        ..
    })) = answer.flow
    else {
        panic!("{answer:?}")
    };
    sealed::RegisterResponse::decode(response)
        .unwrap()
        .result
        .unwrap()
}

fn code(result: sealed::register_response::Result) -> u32 {
    if let sealed::register_response::Result::Error(error) = result {
        error.code
    } else {
        0
    }
}

pub async fn post_signed(
    door: &Door,
    request: &actr::RegisterRequest,
) -> Result<register_response::RegisterOk, actrix_client::Error> {
    let headers = [
        ("content-type", "application/x-protobuf"),
        ("x-actrix-realm-secret", &door.secret),
    ];
    let reply = door
        .call(
            Method::POST,
            "/ais/register",
            &headers,
            request.encode_to_vec(),
        )
        .await;
    assert_eq!(reply.status(), 200, "the SDKs read no other status");
    match actr::RegisterResponse::decode(reply.into_body())
        .unwrap()
        .result
        .unwrap()
    {
        register_response::Result::Success(granted) => Ok(granted),
        register_response::Result::Error(error) => Err(error.into()),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_realm_test_is_named_when_it_fails() {
    let dev = Dev::start(&[]);
    let [suspended, terminated, expired, open] =
        ["", "", "--expires 2020-01-01T00:00:00Z", "--admission OPEN"]
            .map(|flags| dev.new_realm(flags));
    dev.cli.ok("realm suspend 2");
    dev.cli.ok("realm terminate 3");
    dev.cli.fails("realm resume 3", "final");
    for named in GENERATIONS {
        for (door, reason) in [
            (dev.in_realm(99, "x"), "realm 99 does not exist"),
            (suspended.clone(), "realm 2 is suspended"),
            (terminated.clone(), "realm 3 is terminated"),
            (expired.clone(), "realm 4 has expired"),
            (dev.in_realm(1, ""), "realm 1 needs its secret"),
            (
                dev.in_realm(1, &open.secret),
                "the secret of realm 1 is wrong",
            ),
        ] {
            assert_refused(
                door.try_actor(&named("a")).await,
                403,
                &format!("Realm validation failed: {reason}"),
            );
        }
        open.in_realm(open.realm, "").actor(&named("browser")).await;
        dev.in_realm(1, &format!(" {} ", dev.secret))
            .actor(&named("padded"))
            .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sealed_registration_gives_a_psk_once_and_a_token_that_fits() {
    let dev = Dev::start(&["signaling.heartbeat=1s"]);
    let request = dev.registration("acme+echo").to_sealed().encode_to_vec();
    let mut socket = Socket::open(&dev.mesh, &[("realm_secret".into(), dev.secret.clone())])
        .await
        .unwrap();
    assert_eq!(code(hello(&mut socket, vec![0xff; 9]).await), 400);
    assert_eq!(
        code(
            hello(
                &mut socket,
                dev.registration("acme:echo:1").to_signed().encode_to_vec()
            )
            .await
        ),
        410
    );
    let sealed::register_response::Result::Success(granted) =
        hello(&mut socket, request.clone()).await
    else {
        panic!()
    };
    assert_eq!(
        (
            granted.psk().len(),
            granted.signaling_heartbeat_interval_secs
        ),
        (32, 3)
    );
    assert!(granted.credential.encrypted_token.len() <= 440);
    assert_eq!(code(hello(&mut socket, request.clone()).await), 409);

    let mut actor = dev.actor("acme+echo").await;
    let before = actor.identity().clone();
    let reply::Payload::Register(renewal) = actor
        .request(Payload::Renew(actrix_proto::frame::OfId {
            id: actor.id().into(),
        }))
        .await
        .unwrap()
    else {
        panic!()
    };
    let Some(sealed::register_response::Result::Success(renewed)) =
        sealed::RegisterResponse::decode(renewal).unwrap().result
    else {
        panic!()
    };
    assert_eq!((renewed.actr_id, renewed.psk), ((&before.id).into(), None));
    ping(&mut actor).await.expect("the old token still works");
    actor.renew().await.unwrap();
    assert_ne!(actor.identity().turn_username, before.turn_username);
    turn::Client::udp(dev.turn(), actor.identity())
        .allocate()
        .expect("the new token holds the old PSK");

    let reply = dev
        .call(
            Method::POST,
            "/ais/register",
            &[
                ("content-type", "application/octet-stream"),
                ("x-actrix-realm-secret", &dev.secret),
            ],
            request,
        )
        .await;
    assert_eq!(
        code(
            sealed::RegisterResponse::decode(reply.into_body())
                .unwrap()
                .result
                .unwrap()
        ),
        0
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sealed_registration_with_an_absent_or_unusable_name_is_refused() {
    let dev = Dev::start(&[]);
    for name in ["", "1st", "a b", "a+b", &"x".repeat(33)] {
        let mut request = dev.registration("acme+echo").to_sealed();
        request.actr_type.name = name.into();
        let headers = [
            ("content-type", "application/octet-stream"),
            ("x-actrix-realm-secret", &dev.secret),
        ];
        let reply = dev
            .call(
                http::Method::POST,
                "/ais/register",
                &headers,
                request.encode_to_vec(),
            )
            .await;
        let reply = actrix_proto::sealed::RegisterResponse::decode(reply.into_body()).unwrap();
        assert_contains(format!("{reply:?}"), "code: 400, message: \"actr_type");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_signed_registration_fills_every_field_and_names_the_one_at_fault() {
    let dev = Dev::start(&[]);
    let good = dev.registration("acme:echo:1").to_signed();
    let granted = post_signed(&dev, &good).await.unwrap();
    let key = ed25519_dalek::VerifyingKey::try_from(granted.signing_pubkey.as_slice()).unwrap();
    key.verify_strict(
        &granted.credential.claims,
        &granted.credential.signature.as_slice().try_into().unwrap(),
    )
    .unwrap();
    let claims = actr::IdentityClaims::decode(granted.credential.claims.as_slice()).unwrap();
    assert_eq!(
        granted.turn_credential.username,
        format!("{}:{}", claims.expires_at, claims.actor_id)
    );
    assert_eq!(
        granted.renewal_token_expires_at.unwrap().seconds
            - granted.credential_expires_at.unwrap().seconds,
        23 * 3600
    );
    assert_eq!(
        (
            granted.renewal_token().len(),
            granted.signing_key_id,
            granted.signaling_heartbeat_interval_secs
        ),
        (32, 1, 30)
    );

    let mut actor = dev.actor("acme:echo:1").await;
    let reply::Payload::GetSigningKey(fetched) = actor
        .request(Payload::GetSigningKey(GetSigningKeyRequest { key_id: 1 }))
        .await
        .unwrap()
    else {
        panic!()
    };
    assert_eq!(fetched.pubkey, granted.signing_pubkey);
    assert_refused(
        actor
            .request(Payload::GetSigningKey(GetSigningKeyRequest { key_id: 77 }))
            .await,
        404,
        "key 77",
    );

    type Change = fn(&mut actr::RegisterRequest);
    let faults: [(Change, &str); 7] = [
        (
            |request| request.actr_type.name = "no spaces".into(),
            "actr_type: the name",
        ),
        (
            |request| request.actr_type.version.clear(),
            "actr_type: the version",
        ),
        (
            |request| request.manifest_raw = Some(vec![1]),
            "manifest_raw",
        ),
        (|request| request.auth_mode = Some(77), "target"),
        (
            |request| request.ws_address = Some("javascript:".into()),
            "ws_address",
        ),
        (
            |request| {
                request.acl = Some(actr::Acl {
                    rules: vec![Default::default()],
                })
            },
            "acl.rules[0].from_type",
        ),
        (
            |request| {
                request.service_spec = Some(ServiceSpec {
                    tags: vec![String::new(); 65],
                    ..Default::default()
                })
            },
            "service_spec.tags",
        ),
    ];
    for (change, field) in faults {
        let mut request = good.clone();
        change(&mut request);
        assert_refused(post_signed(&dev, &request).await, 400, field);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn renewal_answers_with_the_statuses_that_both_sdks_need() {
    let dev = Dev::start(&[]);
    let [mine, other] = [dev.actor("acme:a:1").await, dev.actor("acme:b:1").await]
        .map(|actor| actor.identity().clone());
    let renew = async |token: &[u8]| {
        let request = actr::RenewCredentialRequest {
            actr_id: (&mine.id).into(),
            renewal_token: token.into(),
        };
        let reply = dev
            .call(Method::POST, "/ais//renew", &[], request.encode_to_vec())
            .await;
        let result = actr::RenewCredentialResponse::decode(reply.body().clone())
            .unwrap()
            .result
            .unwrap();
        (
            reply.status().as_u16(),
            if let actr::renew_credential_response::Result::Error(error) = result {
                error.code
            } else {
                0
            },
        )
    };
    assert_eq!(
        [
            renew(&mine.renewal_token).await,
            renew(&other.renewal_token).await,
            renew(&[1; 5]).await
        ],
        [(200, 0), (200, 401), (400, 400)]
    );
    dev.cli.ok("realm suspend 1");
    assert_eq!(renew(&mine.renewal_token).await, (403, 403));

    let asked = [
        ("origin", "https://app.example"),
        ("access-control-request-method", "POST"),
        ("access-control-request-headers", "content-type"),
    ];
    let preflight = dev.call(Method::OPTIONS, "/ais/register", &asked, "").await;
    assert_eq!(
        [
            &preflight.headers()["access-control-allow-origin"],
            &preflight.headers()["access-control-allow-headers"]
        ],
        ["*", "content-type"]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_upgrade_is_refused_before_it_displaces_anyone() {
    let (dev, foreign) = (Dev::start(&[]), Dev::start(&[]));
    for named in GENERATIONS {
        let (mut victim, other) = (
            dev.actor(&named("victim")).await,
            dev.actor(&named("other")).await,
        );
        let changed = |change: &dyn Fn(&mut Identity)| {
            let mut identity = victim.identity().clone();
            change(&mut identity);
            identity
        };
        let foreigner = foreign
            .actor(&named("victim"))
            .await
            .identity()
            .credential
            .clone();
        for identity in [
            changed(&|identity| identity.credential = other.identity().credential.clone()),
            changed(&|identity| identity.credential = foreigner.clone()),
            changed(&|identity| identity.id.actor_type = other.id().actor_type.clone()),
            changed(&|identity| {
                let (Credential::Sealed { key, .. } | Credential::Signed { key, .. }) =
                    &mut identity.credential;
                key.0 = 999;
            }),
        ] {
            assert_refused(
                Connection::open(&dev.mesh, identity).await,
                401,
                "credential",
            );
        }
        ping(&mut victim).await.unwrap();
    }
    let mut copied = dev.actor("acme+echo").await.identity().clone();
    copied.parameters.clear();
    assert_refused(
        Connection::open(&dev.mesh, copied).await,
        403,
        "needs its secret",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn revoking_an_actor_closes_its_socket_and_its_relay_and_refuses_its_renewal() {
    let dev = Dev::start(&[]);
    for named in GENERATIONS {
        let (mut actor, mut bystander) =
            (dev.actor(&named("a")).await, dev.actor(&named("a")).await);
        let mut allocation = turn::Client::udp(dev.turn(), actor.identity());
        allocation.allocate().unwrap();
        dev.cli.ok(&format!("actor revoke {}", actor.id()));
        assert_eq!(
            closed(&mut actor).await,
            (1008, "the actor has been revoked".into())
        );
        assert_refused(actor.reconnect().await, 401, "revoked");
        eventually("the allocation ends", async || {
            allocation.refresh(600) == Err(437)
        })
        .await;
        assert_eq!(allocation.allocate(), Err(401));
        if actor.id().actor_type.version().is_some() {
            assert_refused(actor.renew().await, 401, "revoked");
        }
        ping(&mut bystander).await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn revoking_a_key_ends_its_credentials_and_a_signed_actor_renews_its_way_back() {
    let dev = Dev::start(&[]);
    let (mut old, mut callee) = (
        dev.actor("acme+old").await,
        dev.callee("acme:callee:1", "acme:caller:1").await,
    );
    let keys = dev.cli.json("keys revoke 1");
    assert_eq!(
        (&keys[0]["state"], &keys[1]["issuing"]),
        (&"revoked".into(), &true.into())
    );
    eventually("the key has ended", async || ping(&mut old).await.is_err()).await;
    assert_refused(ping(&mut old).await, 401, "key has been revoked");
    assert_refused(old.renew().await, 401, "key has been revoked");
    let mut caller = dev.actor("acme:caller:1").await;
    eventually("the callee is unlisted", async || {
        !finds(&mut caller, callee.id()).await
    })
    .await;
    callee.renew().await.unwrap();
    ping(&mut callee).await.unwrap();
    assert!(finds(&mut caller, callee.id()).await);
    dev.cli.fails("keys revoke 9", "there is no key 9");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_suspended_realm_is_refused_on_open_sockets_until_it_is_resumed() {
    let dev = Dev::start(&[]);
    let mut actor = dev.actor("acme:a:1").await;
    dev.cli.ok("realm suspend 1");
    eventually("pings are refused", async || {
        ping(&mut actor)
            .await
            .is_err_and(|error| error.code() == Some(403))
    })
    .await;
    dev.cli.ok("realm resume 1");
    eventually("pings are answered", async || {
        ping(&mut actor).await.is_ok()
    })
    .await;
}
