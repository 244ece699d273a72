//! Which instances of a type the answer to a route request names, and in what order.

use std::collections::BTreeMap;

use actrix_client::{Actor, ActorId, ActorType, Connection, Generation, Socket};
use actrix_proto::{
    actr::{
        Ping, ServiceAvailabilityState as Availability, ServiceDependencyState as Dependencies,
        ServiceLocation,
        route_candidates_request::node_selection_criteria::NodeRankingFactor::{
            self, ClientAffinity, ExactMatchFirst, MaximumPowerReserve, MinimumMailboxBacklog,
            Nearest,
        },
    },
    frame::{
        reply,
        request::{Payload, Route},
    },
};
use actrix_tests::{Dev, Endpoint, GENERATIONS, TypeNamer, assert_refused, eventually};

use crate::support::lookups::{echo_spec, power_reserve, route_request};

/// What one worker tells the mesh about itself.
struct Profile {
    /// The letter that stands for the worker in a ranking. It is also its spec's fingerprint.
    name: &'static str,
    availability: Availability,
    power_reserve: f32,
    mailbox_backlog: f32,
    /// Whether it names the caller as a sticky client.
    prefers_caller: bool,
    /// The query parameters of its WebSocket, each of which is a name and a value.
    parameters: &'static [(&'static str, &'static str)],
}

/// Four workers that every ranking factor puts into another order.
const PROFILES: [Profile; 4] = [
    // This one is in Paris.
    Profile {
        name: "a",
        availability: Availability::Full,
        power_reserve: 5.0,
        mailbox_backlog: 0.9,
        prefers_caller: false,
        parameters: &[("latitude", "48.9"), ("longitude", "2.4")],
    },
    // This one is in Tokyo.
    Profile {
        name: "b",
        availability: Availability::Degraded,
        power_reserve: 5.0,
        mailbox_backlog: 0.5,
        prefers_caller: false,
        parameters: &[
            ("latitude", "35.7"),
            ("longitude", "139.7"),
            ("dependencies", "Warning"),
        ],
    },
    // This one names no location, so it counts as being where its replica is.
    Profile {
        name: "c",
        availability: Availability::Unavailable,
        power_reserve: 1.0,
        mailbox_backlog: 0.1,
        prefers_caller: false,
        parameters: &[("dependencies", "broken")],
    },
    // This one is in New York. Its load is not a number, which must rank last.
    Profile {
        name: "d",
        availability: Availability::Overloaded,
        power_reserve: f32::NAN,
        mailbox_backlog: f32::NAN,
        prefers_caller: true,
        parameters: &[("latitude", "40.7"), ("longitude", "-74")],
    },
];

/// A connected actor with one of the [`PROFILES`].
struct Worker {
    name: &'static str,
    connection: Connection,
}

impl Worker {
    /// Connects a worker that admits `caller`, and reports its load.
    async fn join(
        endpoint: &Endpoint,
        worker_type: &str,
        profile: &Profile,
        caller: &ActorId,
    ) -> Self {
        let mut registration = endpoint
            .registration(worker_type)
            .allow(caller.actor_type.as_str())
            .unwrap();
        registration.spec = Some(echo_spec(profile.name));
        registration.parameters = profile
            .parameters
            .iter()
            .map(|&(name, value)| (name.to_owned(), value.to_owned()))
            .collect();
        let mut connection = endpoint.join(&registration).await;

        let mut load = Ping {
            availability: profile.availability.into(),
            power_reserve: profile.power_reserve,
            mailbox_backlog: profile.mailbox_backlog,
            sticky_client_ids: Vec::new(),
        };
        if profile.prefers_caller {
            load.sticky_client_ids.push(caller.to_string());
        }
        connection.ping(load).await.unwrap();

        Self {
            name: profile.name,
            connection,
        }
    }
}

/// A worker for each of the [`PROFILES`], and a caller that asks for routes to them.
struct Pool {
    worker_type: ActorType,
    workers: Vec<Worker>,
    /// Its own spec has the same fingerprint as that of the worker `c`.
    caller: Connection,
}

impl Pool {
    /// Connects the caller and the workers, as actors of one generation.
    async fn join(endpoint: &Endpoint, type_named: TypeNamer) -> Self {
        let mut registration = endpoint.registration(&type_named("caller"));
        registration.spec = Some(echo_spec("c"));
        let caller = endpoint.join(&registration).await;

        let worker_type = type_named("worker");
        let mut workers = Vec::new();
        for profile in &PROFILES {
            workers.push(Worker::join(endpoint, &worker_type, profile, caller.id()).await);
        }

        Self {
            worker_type: worker_type.parse().unwrap(),
            workers,
            caller,
        }
    }

    /// A request for at most `count` workers, ranked by each of the `factors` in order.
    fn route(&self, count: u32, factors: &[NodeRankingFactor]) -> Route {
        route_request(&self.worker_type, count, factors)
    }

    /// Has the caller send `route`, and gives the names of the workers in the answer, best first.
    async fn ranking(&mut self, route: Route) -> String {
        let candidates = self.caller.route_by(route).await.unwrap();
        candidates.iter().map(|id| self.name_of(id)).collect()
    }

    fn name_of(&self, id: &ActorId) -> &'static str {
        let mut workers = self.workers.iter();
        let worker = workers.find(|worker| worker.connection.id() == id);
        worker.unwrap().name
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_factor_and_filter_has_its_effect_in_the_order_asked() {
    // The replica is in Nairobi.
    let dev = Dev::start(&["signaling.latitude=-1.3", "signaling.longitude=36.8"]);

    for type_named in GENERATIONS {
        let mut pool = Pool::join(&dev, type_named).await;

        assert_later_factors_break_ties(&mut pool).await;
        assert_nearest_comes_first(&mut pool).await;
        assert_only_the_count_limits_a_plain_request(&mut pool).await;

        // A request of the sealed generation has no field for a fingerprint.
        if pool.worker_type.generation() == Generation::Sealed {
            let route = pool.route(1, &[ExactMatchFirst, MaximumPowerReserve]);
            let ranking = pool.ranking(route).await;
            assert_eq!(ranking, "c", "by the requester's own fingerprint");
        }

        assert_filters_hide_workers(&mut pool).await;
    }

    let beyond_the_pole = [("latitude".to_owned(), "91".to_owned())];
    let outcome = Socket::open(&dev.mesh, &beyond_the_pole).await;
    assert_refused(outcome, 400, "latitude");
}

/// Asserts that the first factor decides, and that the second orders those that it leaves equal.
async fn assert_later_factors_break_ties(pool: &mut Pool) {
    let by_power = pool.route(9, &[MaximumPowerReserve, MinimumMailboxBacklog]);
    assert_eq!(pool.ranking(by_power).await, "bacd");

    let by_backlog = pool.route(9, &[MinimumMailboxBacklog, MaximumPowerReserve]);
    assert_eq!(pool.ranking(by_backlog).await, "cbad");

    let by_affinity = pool.route(2, &[ClientAffinity, MinimumMailboxBacklog]);
    assert_eq!(pool.ranking(by_affinity).await, "dc");

    // The spaces around the fingerprint are ignored.
    let mut by_fingerprint = pool.route(2, &[ExactMatchFirst, MinimumMailboxBacklog]);
    by_fingerprint.client_fingerprint = Some(" a ".into());
    assert_eq!(pool.ranking(by_fingerprint).await, "ac");
}

/// Asserts that distance counts from the request's location, or else from the replica's.
async fn assert_nearest_comes_first(pool: &mut Pool) {
    let mut from_london = pool.route(9, &[Nearest]);
    from_london.client_location = Some(ServiceLocation {
        region: None,
        latitude: Some(51.5),
        longitude: Some(0.0),
    });
    assert_eq!(pool.ranking(from_london).await, "adcb");

    let from_the_replica = pool.route(1, &[Nearest]);
    assert_eq!(pool.ranking(from_the_replica).await, "c");
}

/// Asserts that a count of zero gives nobody, and that no criteria at all give everybody.
async fn assert_only_the_count_limits_a_plain_request(pool: &mut Pool) {
    let for_nobody = pool.route(0, &[]);
    assert_eq!(pool.ranking(for_nobody).await, "");

    let mut without_criteria = pool.route(0, &[]);
    without_criteria.criteria = None;
    assert_eq!(
        pool.ranking(without_criteria).await.len(),
        4,
        "an unavailable actor is hidden only on request"
    );
}

/// Asserts that a request can leave out workers whose own state, or dependencies, are too bad.
async fn assert_filters_hide_workers(pool: &mut Pool) {
    let route = at_least_available(pool.route(9, &[]), Availability::Overloaded);
    assert_eq!(pool.ranking(route).await, "abd");

    let route = at_least_available(pool.route(9, &[]), Availability::Full);
    assert_eq!(pool.ranking(route).await, "a");

    let by_backlog = pool.route(9, &[MinimumMailboxBacklog]);
    let route = with_dependencies_at_least(by_backlog.clone(), Dependencies::Warning);
    assert_eq!(pool.ranking(route).await, "bad");

    let route = with_dependencies_at_least(by_backlog, Dependencies::Healthy);
    assert_eq!(pool.ranking(route).await, "ad");
}

/// Restricts a request to instances whose availability is no worse than `worst`.
fn at_least_available(mut route: Route, worst: Availability) -> Route {
    let criteria = route.criteria.as_mut().unwrap();
    criteria.minimal_health_requirement = Some(worst.into());
    route
}

/// Restricts a request to instances whose dependencies are no worse than `worst`.
fn with_dependencies_at_least(mut route: Route, worst: Dependencies) -> Route {
    let criteria = route.criteria.as_mut().unwrap();
    criteria.minimal_dependency_requirement = Some(worst.into());
    route
}

#[tokio::test(flavor = "multi_thread")]
async fn ties_are_spread_evenly_and_each_candidate_comes_with_its_address() {
    let dev = Dev::start(&[]);
    let mut caller = dev.actor("acme:caller:1").await;

    // The workers differ in their specs and addresses, neither of which may upset the spread.
    let workers = [
        worker_with(&dev, "a", Some("ws://worker:1")).await,
        worker_with(&dev, "a", None).await,
        worker_with(&dev, "a", None).await,
        worker_with(&dev, "b", None).await,
    ];
    let worker_type = &workers[0].id().actor_type;

    let unranked = route_request(worker_type, 1, &[]);
    assert_eq!(tally_twenty_answers(&mut caller, &unranked).await, [5; 4]);

    let all_tied = route_request(worker_type, 1, &[MaximumPowerReserve]);
    assert_eq!(tally_twenty_answers(&mut caller, &all_tied).await, [5; 4]);

    let addresses = candidate_addresses(&mut caller, route_request(worker_type, 9, &[])).await;
    let expected = [Some("ws://worker:1".to_owned()), None, None, None];
    assert_eq!(addresses, expected);
}

/// Connects an `acme:worker:1` that admits `acme:caller:1`.
async fn worker_with(
    endpoint: &Endpoint,
    fingerprint: &str,
    ws_address: Option<&str>,
) -> Connection {
    let mut registration = endpoint
        .registration("acme:worker:1")
        .allow("acme:caller:1")
        .unwrap();
    registration.spec = Some(echo_spec(fingerprint));
    registration.ws_address = ws_address.map(String::from);
    endpoint.join(&registration).await
}

/// Sends the same request twenty times, and gives how often each distinct answer came.
async fn tally_twenty_answers(caller: &mut Connection, route: &Route) -> Vec<usize> {
    let mut times_given = BTreeMap::new();
    for _ in 0..20 {
        let answer = caller.route_by(route.clone()).await.unwrap();
        *times_given.entry(answer).or_insert(0) += 1;
    }
    times_given.into_values().collect()
}

/// The `ws_address` of each candidate in the answer to `route`, in the order of their ids.
async fn candidate_addresses(caller: &mut Connection, route: Route) -> Vec<Option<String>> {
    let answer = caller.request(Payload::Route(route)).await.unwrap();
    let reply::Payload::Route(found) = answer else {
        panic!("expected a route response, got {answer:?}");
    };

    let mut addresses = BTreeMap::new();
    for entry in found.success.addresses {
        let id = ActorId::decode(&entry.candidate).unwrap();
        addresses.insert(id, entry.ws_address);
    }
    addresses.into_values().collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn an_actor_that_looks_after_itself_reports_the_load_that_it_is_given() {
    let dev = Dev::start(&["signaling.heartbeat=1s"]);
    let mut caller = dev.actor("acme:caller:1").await;
    let worker = Actor::from(dev.callee("acme:worker:1", "acme:caller:1").await);
    let mut rival = dev.callee("acme:worker:1", "acme:caller:1").await;

    // The worker sends this with its next heartbeat.
    worker.report(power_reserve(2.0));

    let strongest = route_request(&worker.id().actor_type, 1, &[MaximumPowerReserve]);
    eventually("it ranks first", async || {
        rival.ping(power_reserve(1.0)).await.unwrap();
        let chosen = caller.route_by(strongest.clone()).await.unwrap();
        chosen == [worker.id().clone()]
    })
    .await;
}
