//! Routes, ranking, discovery, specs and presence.

use std::collections::BTreeMap;

use actrix_client::{ActorId, Connection, Event, Socket};
use actrix_proto::{
    Message,
    actr::{
        self, DiscoveryRequest, GetServiceSpecRequest, Ping, ServiceLocation, ServiceSpec,
        route_candidates_request::{
            NodeSelectionCriteria,
            node_selection_criteria::NodeRankingFactor::{self, *},
        },
        service_spec::Protobuf,
    },
    frame::{
        self,
        envelope::Flow,
        reply,
        request::{Payload, Route},
    },
    sealed,
};
use actrix_tests::*;

pub fn spec(fingerprint: &str) -> ServiceSpec {
    let file = Protobuf {
        package: "echo".into(),
        content: "syntax = \"proto3\";".into(),
        fingerprint: "file".into(),
    };
    ServiceSpec {
        name: "echo".into(),
        description: Some("says it back".into()),
        fingerprint: fingerprint.into(),
        protobufs: vec![file],
        published_at: Some(7),
        tags: vec!["t".into()],
    }
}

/// The name and fingerprint of each type that the actor discovers.
pub async fn discover(actor: &mut Connection, request: DiscoveryRequest) -> Vec<(String, String)> {
    let reply::Payload::Discover(encoded) =
        actor.request(Payload::Discover(request)).await.unwrap()
    else {
        panic!()
    };
    if actor.id().actor_type.version().is_some() {
        let Some(actr::discovery_response::Result::Success(found)) =
            actr::DiscoveryResponse::decode(encoded).unwrap().result
        else {
            panic!()
        };
        return found
            .entries
            .into_iter()
            .map(|entry| (entry.actr_type.name, entry.service_fingerprint))
            .collect();
    }
    let Some(sealed::discovery_response::Result::Success(found)) =
        sealed::DiscoveryResponse::decode(encoded).unwrap().result
    else {
        panic!()
    };
    found
        .entries
        .into_iter()
        .map(|entry| (entry.actr_type.name, entry.service_fingerprint))
        .collect()
}

pub async fn get_spec(actor: &mut Connection, name: &str) -> Result<ServiceSpec, u32> {
    let reply::Payload::GetSpec(response) = actor
        .request(Payload::GetSpec(GetServiceSpecRequest {
            name: name.into(),
        }))
        .await
        .unwrap()
    else {
        panic!()
    };
    match response.result.unwrap() {
        actr::get_service_spec_response::Result::Success(spec) => Ok(spec),
        actr::get_service_spec_response::Result::Error(error) => Err(error.code),
    }
}

pub fn by(to: &ActorId, count: u32, factors: &[NodeRankingFactor]) -> Route {
    let ranking_factors = factors.iter().map(|factor| *factor as i32).collect();
    let criteria = NodeSelectionCriteria {
        candidate_count: count,
        ranking_factors,
        ..Default::default()
    };
    Route {
        target_type: (&to.actor_type).into(),
        criteria: Some(criteria),
        ..Default::default()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_factor_and_filter_has_its_effect_in_the_order_asked() {
    // The replica is in Nairobi.
    let dev = Dev::start(&["signaling.latitude=-1.3", "signaling.longitude=36.8"]);
    for named in GENERATIONS {
        let mut registration = dev.registration(&named("caller"));
        registration.spec = Some(spec("c"));
        let mut caller = dev.join(&registration).await;
        let mut instances = Vec::new();
        for (name, availability, power_reserve, mailbox_backlog, parameters) in [
            ("a", 0, 5.0, 0.9, "latitude=48.9&longitude=2.4"),
            (
                "b",
                1,
                5.0,
                0.5,
                "latitude=35.7&longitude=139.7&dependencies=Warning",
            ),
            ("c", 3, 1.0, 0.1, "dependencies=broken"),
            ("d", 2, f32::NAN, f32::NAN, "latitude=40.7&longitude=-74"),
        ] {
            let mut registration = dev
                .registration(&named("worker"))
                .allow(&named("caller"))
                .unwrap();
            registration.spec = Some(spec(name));
            registration.parameters = parameters
                .split('&')
                .map(|pair| {
                    pair.split_once('=')
                        .map(|(name, value)| (name.into(), value.into()))
                        .unwrap()
                })
                .collect();
            let mut instance = dev.join(&registration).await;
            let sticky_client_ids = Vec::from_iter((name == "d").then(|| caller.id().to_string()));
            instance
                .ping(Ping {
                    availability,
                    power_reserve,
                    mailbox_backlog,
                    sticky_client_ids,
                })
                .await
                .unwrap();
            instances.push((name, instance));
        }
        let worker = instances[0].1.id();
        let mut order = async |route: Route| -> String {
            let name = |id: &ActorId| {
                instances
                    .iter()
                    .find(|(_, instance)| instance.id() == id)
                    .unwrap()
                    .0
            };
            caller
                .route_by(route)
                .await
                .unwrap()
                .iter()
                .map(name)
                .collect()
        };
        assert_eq!(
            order(by(worker, 9, &[MaximumPowerReserve, MinimumMailboxBacklog])).await,
            "bacd"
        );
        assert_eq!(
            order(by(worker, 9, &[MinimumMailboxBacklog, MaximumPowerReserve])).await,
            "cbad"
        );
        assert_eq!(
            order(by(worker, 2, &[ClientAffinity, MinimumMailboxBacklog])).await,
            "dc"
        );
        assert_eq!(
            order(Route {
                client_fingerprint: Some(" a ".into()),
                ..by(worker, 2, &[ExactMatchFirst, MinimumMailboxBacklog])
            })
            .await,
            "ac"
        );
        let london = ServiceLocation {
            region: None,
            latitude: Some(51.5),
            longitude: Some(0.0),
        };
        assert_eq!(
            order(Route {
                client_location: Some(london),
                ..by(worker, 9, &[Nearest])
            })
            .await,
            "adcb"
        );
        assert_eq!(order(by(worker, 1, &[Nearest])).await, "c");
        assert_eq!(order(by(worker, 0, &[])).await, "");
        assert_eq!(
            order(Route {
                criteria: None,
                ..by(worker, 0, &[])
            })
            .await
            .len(),
            4,
            "an unavailable actor is hidden only on request"
        );
        if worker.actor_type.version().is_none() {
            assert_eq!(
                order(by(worker, 1, &[ExactMatchFirst, MaximumPowerReserve])).await,
                "c",
                "by the requester's own fingerprint"
            );
        }
        for (health, dependencies, factors, expected) in [
            (Some(2), None, &[][..], "abd"),
            (Some(0), None, &[], "a"),
            (None, Some(1), &[MinimumMailboxBacklog], "bad"),
            (None, Some(0), &[MinimumMailboxBacklog], "ad"),
        ] {
            let mut route = by(worker, 9, factors);
            route.criteria.iter_mut().for_each(|criteria| {
                (
                    criteria.minimal_health_requirement,
                    criteria.minimal_dependency_requirement,
                ) = (health, dependencies)
            });
            assert_eq!(order(route).await, expected);
        }
    }
    assert_refused(
        Socket::open(&dev.mesh, &[("latitude".into(), "91".into())]).await,
        400,
        "latitude",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn ties_are_spread_evenly_and_each_candidate_comes_with_its_address() {
    let dev = Dev::start(&[]);
    let (mut caller, mut instances) = (dev.actor("acme:caller:1").await, Vec::new());
    for number in 0..4 {
        let mut registration = dev
            .registration("acme:worker:1")
            .allow("acme:caller:1")
            .unwrap();
        (registration.spec, registration.ws_address) = (
            Some(spec(["a", "b"][number / 3])),
            (number == 0).then(|| "ws://worker:1".into()),
        );
        instances.push(dev.join(&registration).await);
    }
    for factors in [&[][..], &[MaximumPowerReserve]] {
        let mut chosen = BTreeMap::new();
        for _ in 0..20 {
            *chosen
                .entry(
                    caller
                        .route_by(by(instances[0].id(), 1, factors))
                        .await
                        .unwrap(),
                )
                .or_insert(0) += 1;
        }
        assert_eq!(chosen.into_values().collect::<Vec<_>>(), [5; 4]);
    }
    let reply::Payload::Route(route) = caller
        .request(Payload::Route(by(instances[0].id(), 9, &[])))
        .await
        .unwrap()
    else {
        panic!()
    };
    let addresses: BTreeMap<_, _> = route
        .success
        .addresses
        .iter()
        .map(|entry| {
            (
                ActorId::decode(&entry.candidate).unwrap(),
                entry.ws_address.as_deref(),
            )
        })
        .collect();
    assert_eq!(
        addresses.into_values().collect::<Vec<_>>(),
        [Some("ws://worker:1"), None, None, None]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn discovery_specs_and_presence_show_what_admits_the_asker() {
    let dev = Dev::start(&[]);
    for named in GENERATIONS {
        let (mut caller, mut stranger) = (
            dev.actor(&named("caller")).await,
            dev.actor(&named("stranger")).await,
        );
        let mut registration = dev
            .registration(&named("echo"))
            .allow(&named("caller"))
            .unwrap();
        registration.spec = Some(spec("print"));
        for subscriber in [&mut caller, &mut stranger] {
            subscriber
                .subscribe(&registration.actor_type)
                .await
                .unwrap();
            subscriber
                .subscribe(&registration.actor_type)
                .await
                .unwrap();
        }
        let (mut echo, _plain) = (
            dev.join(&registration).await,
            dev.callee(&named("plain"), &named("caller")).await,
        );
        echo.reconnect().await.unwrap();
        for _ in 0..2 {
            assert_eq!(
                next_event(&mut caller).await.unwrap(),
                Event::Up(echo.id().clone())
            );
        }
        let all = [
            ("echo".to_owned(), "print".to_owned()),
            ("plain".into(), "unknown".into()),
        ];
        assert_eq!(
            discover(&mut caller, DiscoveryRequest::default()).await,
            all
        );
        assert_eq!(
            discover(
                &mut caller,
                DiscoveryRequest {
                    manufacturer: Some("acme".into()),
                    limit: Some(1)
                }
            )
            .await,
            all[..1]
        );
        assert_eq!(
            discover(
                &mut caller,
                DiscoveryRequest {
                    manufacturer: Some("other".into()),
                    limit: None
                }
            )
            .await,
            []
        );
        assert_eq!(
            (
                get_spec(&mut caller, "echo").await,
                get_spec(&mut caller, "plain").await
            ),
            (Ok(spec("print")), Err(404))
        );
        assert_eq!(
            (
                discover(&mut stranger, DiscoveryRequest::default()).await,
                get_spec(&mut stranger, "echo").await
            ),
            (vec![], Err(404))
        );
        assert_no_event(&mut stranger).await;

        caller
            .request(Payload::Unsubscribe(frame::OfType {
                r#type: (&registration.actor_type).into(),
            }))
            .await
            .unwrap();
        echo.reconnect().await.unwrap();
        assert_no_event(&mut caller).await;
        echo.unregister().await.unwrap();
        ping(&mut echo).await.unwrap();
        assert!(!finds(&mut caller, echo.id()).await);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_spec_in_the_later_numbering_is_read_too() {
    let dev = Dev::start(&[]);
    let sealed::RegisterRequest {
        actr_type,
        realm,
        acl,
        ..
    } = dev
        .registration("acme+echo")
        .allow("acme+caller")
        .unwrap()
        .to_sealed();
    let request = sealed::RenumberedRegisterRequest {
        actr_type,
        realm,
        acl,
        service_spec: Some(spec("later")),
    };
    let mut socket = Socket::open(&dev.mesh, &[("realm_secret".into(), dev.secret.clone())])
        .await
        .unwrap();
    socket
        .send(Flow::Hello(frame::Hello {
            register: Some(request.encode_to_vec().into()),
        }))
        .await
        .unwrap();
    socket.receive().await.unwrap();
    assert_eq!(
        discover(
            &mut dev.actor("acme+caller").await,
            DiscoveryRequest::default()
        )
        .await,
        [("echo".to_owned(), "later".to_owned())]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_actor_that_looks_after_itself_reports_the_load_that_it_is_given() {
    let dev = Dev::start(&["signaling.heartbeat=1s"]);
    let mut caller = dev.actor("acme:caller:1").await;
    let worker = actrix_client::Actor::from(dev.callee("acme:worker:1", "acme:caller:1").await);
    let mut rival = dev.callee("acme:worker:1", "acme:caller:1").await;
    worker.report(Ping {
        power_reserve: 2.0,
        ..Ping::default()
    });
    eventually("it ranks first", async || {
        rival
            .ping(Ping {
                power_reserve: 1.0,
                ..Ping::default()
            })
            .await
            .unwrap();
        caller
            .route_by(by(worker.id(), 1, &[MaximumPowerReserve]))
            .await
            .unwrap()
            == [worker.id().clone()]
    })
    .await;
}
