//! The limits on how long a field may be, and on how many items a list may have.

use actrix_client::{ActorId, Connection, Event, Identity, Registration};
use actrix_proto::actr::{
    DiscoveryRequest, Ping, RegisterRequest, ServiceSpec,
    route_candidates_request::node_selection_criteria::NodeRankingFactor::{
        ClientAffinity, MaximumPowerReserve,
    },
    service_spec::Protobuf,
};
use actrix_tests::{Endpoint, GENERATIONS, TypeNamer, assert_refused, candidate, next_event};
use futures_util::{StreamExt, stream};
use http::Method;

use super::capped::CappedDev;
use crate::support::{
    lookups::{discover, power_reserve, route_request},
    registration::post_signed,
};

#[tokio::test(flavor = "multi_thread")]
async fn sizes_and_counts_are_generous_and_firm() {
    let dev = CappedDev::start(&[]);

    for type_named in GENERATIONS {
        let largest = largest_registration(&dev, type_named);
        let mut actor = dev.join(&largest).await;

        assert_larger_registrations_are_refused(&dev, largest, type_named).await;
        assert_signal_size_is_limited(&mut actor).await;
        assert_subscriptions_and_topics_are_limited(&mut actor, type_named).await;
    }

    assert_http_bodies_are_limited(&dev).await;
}

/// A registration with the most ACL rules, the longest description and a `.proto` file of 1 MB.
///
/// The actor admits its own type, so it can signal itself.
fn largest_registration(endpoint: &Endpoint, type_named: TypeNamer) -> Registration {
    let own_type = type_named("big");
    let mut registration = endpoint.registration(&own_type).allow(&own_type).unwrap();
    repeat_first_rule(&mut registration, 1024);

    let file = Protobuf {
        content: "x".repeat(1_000_000),
        ..Default::default()
    };
    registration.spec = Some(ServiceSpec {
        protobufs: vec![file],
        description: Some("d".repeat(4096)),
        published_at: Some(1),
        ..Default::default()
    });
    registration
}

/// Makes the registration's ACL consist of `count` copies of its first rule.
fn repeat_first_rule(registration: &mut Registration, count: usize) {
    let rules = registration.acl.as_mut().unwrap();
    *rules = vec![rules[0].clone(); count];
}

/// Asserts that one more rule, or one more byte of description, is too much.
async fn assert_larger_registrations_are_refused(
    endpoint: &Endpoint,
    largest: Registration,
    type_named: TypeNamer,
) {
    let mut one_more_rule = largest.clone().allow(&type_named("a")).unwrap();
    one_more_rule.spec = None;
    let outcome = Connection::register(&endpoint.mesh, &one_more_rule).await;
    assert_refused(outcome, 400, "limit of 1024");

    let mut longer_description = largest;
    let spec = longer_description.spec.as_mut().unwrap();
    spec.description = Some("d".repeat(4097));
    let outcome = Connection::register(&endpoint.mesh, &longer_description).await;
    assert_refused(outcome, 400, "limit of 4096");
}

async fn assert_signal_size_is_limited(actor: &mut Connection) {
    assert!(!is_signal_too_large(actor, 255 * 1024).await);
    assert!(is_signal_too_large(actor, 900 * 1024).await);
}

/// Has the actor send itself a signal of `size` bytes, and tells whether it is refused with 413.
async fn is_signal_too_large(actor: &mut Connection, size: usize) -> bool {
    let own_id = actor.id().clone();
    let signal = candidate("x".repeat(size));
    actor.relay(&own_id, &signal).await.unwrap();

    let event = next_event(actor).await.unwrap();
    matches!(event, Event::Refused(refusal) if refusal.code == 413)
}

async fn assert_subscriptions_and_topics_are_limited(
    actor: &mut Connection,
    type_named: TypeNamer,
) {
    for number in 0..256 {
        let actor_type = type_named(&format!("t{number}")).parse().unwrap();
        actor.subscribe(&actor_type).await.unwrap();
        actor.join(&format!("/{number}")).await.unwrap();
    }

    let one_more_type = actor.id().actor_type.clone();
    assert_refused(actor.subscribe(&one_more_type).await, 429, "256");
    assert_refused(actor.join("/more").await, 429, "256");
}

/// Asserts that each of these routes refuses a body of one byte more than 1 MiB.
async fn assert_http_bodies_are_limited(endpoint: &Endpoint) {
    let paths = [
        "/ais/register",
        "/ais/renew",
        "/mfr/pkg/publish",
        "/ais/tickets",
    ];
    for path in paths {
        let body = vec![0; (1 << 20) + 1];
        let reply = endpoint.call(Method::POST, path, &[], body).await;
        assert_eq!(reply.status(), 413, "{path}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_field_may_reach_its_limit_and_not_pass_it() {
    let dev = CappedDev::start(&[]);

    assert_field_limit(&dev, "actr_type", 64, |request, length| {
        request.actr_type.version = "1".repeat(length);
    })
    .await;
    assert_field_limit(&dev, "ws_address", 512, |request, length| {
        let padded_with_x = format!("{:x<length$}", "ws://");
        request.ws_address = Some(padded_with_x);
    })
    .await;
    assert_field_limit(&dev, "name", 256, |request, length| {
        spec_of(request).name = "x".repeat(length);
    })
    .await;
    assert_field_limit(&dev, "fingerprint", 256, |request, length| {
        spec_of(request).fingerprint = "x".repeat(length);
    })
    .await;
    assert_field_limit(&dev, "tags", 64, |request, count| {
        spec_of(request).tags = vec!["x".into(); count];
    })
    .await;
    assert_field_limit(&dev, "tags", 256, |request, length| {
        spec_of(request).tags = vec!["x".repeat(length)];
    })
    .await;

    // Each of these rules is within its limit, and so is their number, but not their total size.
    let long_type = format!("acme:a:{}", "1".repeat(64));
    let mut large_acl = dev.registration("acme:a:1").allow(&long_type).unwrap();
    repeat_first_rule(&mut large_acl, 1000);
    let outcome = Identity::register(&dev.mesh, &large_acl).await;
    assert_refused(outcome, 400, "limit of 65536");

    let mut actor = dev.actor("acme:a:1").await;
    let longest_topic = "x".repeat(512);
    let too_long_topic = "x".repeat(513);
    actor.join(&longest_topic).await.unwrap();
    assert_refused(actor.join(&too_long_topic).await, 400, "512 bytes");
}

/// Asserts that a registration's `field` may have the size `limit`, and is refused by name beyond.
///
/// `fill` gives the field the size that it is passed.
async fn assert_field_limit(
    endpoint: &Endpoint,
    field: &str,
    limit: usize,
    fill: fn(&mut RegisterRequest, usize),
) {
    let request_of_size = |size: usize| {
        let mut request = endpoint.registration("acme:a:1").to_signed();
        fill(&mut request, size);
        request
    };

    let largest = request_of_size(limit);
    post_signed(endpoint, &largest).await.unwrap();

    for size in [limit + 1, 100 * limit] {
        let too_large = request_of_size(size);
        assert_refused(post_signed(endpoint, &too_large).await, 400, field);
    }
}

/// The request's spec, which is added if it has none.
fn spec_of(request: &mut RegisterRequest) -> &mut ServiceSpec {
    request.service_spec.get_or_insert_default()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_discovery_answer_and_a_list_of_sticky_clients_are_cut_off() {
    let dev = CappedDev::start(&[]);
    let mut callees: Vec<Connection> = stream::iter(0..300)
        .map(|number| callee_with_longest_description(&dev, number))
        .buffered(32)
        .collect()
        .await;
    let mut caller = dev.actor("acme:caller:1").await;

    let everything = DiscoveryRequest {
        manufacturer: None,
        limit: Some(u32::MAX),
    };
    let found = discover(&mut caller, everything).await.len();
    assert!((250..256).contains(&found), "{found} types fit in 1 MiB");

    // The rival has the same type as `sticky` and more power, so it wins unless affinity decides.
    let sticky = &mut callees[0];
    let mut rival = callee_with_longest_description(&dev, 0).await;
    rival.ping(power_reserve(1.0)).await.unwrap();
    let route = route_request(
        &rival.id().actor_type,
        1,
        &[ClientAffinity, MaximumPowerReserve],
    );

    let caller_just_fits = sticky_list_ending_with(caller.id(), 256, rival.id());
    sticky.ping(caller_just_fits).await.unwrap();
    let chosen = caller.route_by(route.clone()).await.unwrap();
    assert_eq!(chosen, [sticky.id().clone()]);

    let caller_is_cut_off = sticky_list_ending_with(caller.id(), 257, rival.id());
    sticky.ping(caller_is_cut_off).await.unwrap();
    let chosen = caller.route_by(route).await.unwrap();
    assert_eq!(chosen, [rival.id().clone()]);
}

/// Connects an actor of the type `acme:t<number>:1`, which admits `acme:caller:1`.
async fn callee_with_longest_description(endpoint: &Endpoint, number: usize) -> Connection {
    let mut registration = endpoint
        .registration(&format!("acme:t{number}:1"))
        .allow("acme:caller:1")
        .unwrap();
    registration.spec = Some(ServiceSpec {
        description: Some("d".repeat(4096)),
        ..Default::default()
    });
    endpoint.join(&registration).await
}

/// A heartbeat that names `length` sticky clients: `filler` over and over, and then `last`.
fn sticky_list_ending_with(last: &ActorId, length: usize, filler: &ActorId) -> Ping {
    let mut sticky_client_ids = vec![filler.to_string(); length - 1];
    sticky_client_ids.push(last.to_string());

    Ping {
        sticky_client_ids,
        ..Ping::default()
    }
}
