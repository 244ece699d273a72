//! Filters and ranks the instances of a type for a route request.
//!
//! The requester's own realm comes first, so that another realm cannot draw its traffic off by
//! claiming the same type. Then come the factors in the order asked for, and then health if the
//! request filters on it. Instances that tie are chosen in rotation.

use std::sync::Arc;

use actrix_identity::{ActorId, Generation};
use actrix_proto::{
    actr::{
        ServiceAvailabilityState,
        route_candidates_request::node_selection_criteria::NodeRankingFactor as Factor,
    },
    frame::request::Route,
    mesh::listing::Location,
};

use super::{
    entry::{Cohort, Entry},
    load::Severity,
    selection::{self, SCORE_PARTS, Score, Scored},
};
use crate::limits::MAX_RESULTS;

/// The part of a score that says whether the instance is in another realm than the requester.
const REALM_PART: usize = 0;
/// The part of a score that holds the first of the requested factors. The others follow it.
const FIRST_FACTOR_PART: usize = 1;
/// The part of a score that holds the instance's health.
const HEALTH_PART: usize = SCORE_PARTS - 1;

/// The health that is assumed until an instance has pinged. It fails only a demand for full health.
const UNREPORTED_HEALTH: Severity = Severity(ServiceAvailabilityState::Degraded as u32);

/// What a route request asks of its candidates.
pub(crate) struct Criteria<'a> {
    /// The most candidates to return.
    count: usize,
    /// What to rank by, with the most important first. No factor comes twice.
    factors: Vec<Factor>,
    /// The worst availability that a candidate may have.
    worst_health: Option<Severity>,
    /// The worst state that a candidate's dependencies may have.
    worst_dependencies: Option<Severity>,
    /// The place from which distances are measured.
    location: Option<Location>,
    /// The fingerprint of the spec that counts as an exact match. If it is empty, none does.
    fingerprint: &'a str,
}

impl<'a> Criteria<'a> {
    /// Reads a request. If it gives no location, the requester's own stands in. If it gives no
    /// fingerprint, a sealed requester's own stands in.
    pub(crate) fn new(request: &'a Route, requester: &'a Entry) -> Self {
        let mut criteria = Self {
            count: MAX_RESULTS,
            factors: Vec::new(),
            worst_health: None,
            worst_dependencies: None,
            location: requested_location(request).or(requester.location),
            fingerprint: request.client_fingerprint().trim(),
        };

        if let Some(asked) = &request.criteria {
            let severity = |state: i32| Severity(state.unsigned_abs());
            criteria.count = MAX_RESULTS.min(asked.candidate_count as usize);
            criteria.worst_health = asked.minimal_health_requirement.map(severity);
            criteria.worst_dependencies = asked.minimal_dependency_requirement.map(severity);
            for factor in asked.ranking_factors() {
                if !criteria.factors.contains(&factor) {
                    criteria.factors.push(factor);
                }
            }
        }

        if requester.id.generation() == Generation::Sealed {
            if !criteria.fingerprint.is_empty() {
                // Protocol 0.1.7 asks for exact matches by sending a fingerprint.
                let factors = &mut criteria.factors;
                factors.retain(|factor| *factor != Factor::ExactMatchFirst);
                factors.insert(0, Factor::ExactMatchFirst);
            } else if let Some(spec) = requester.spec() {
                criteria.fingerprint = &spec.fingerprint;
            }
        }

        criteria
    }

    /// The best instances of `cohorts`, which must have those of the requester's realm first.
    pub(super) fn choose(
        &self,
        cohorts: &[&Cohort],
        requester: &ActorId,
        rotation: usize,
    ) -> Vec<Arc<Entry>> {
        if self.takes_any_instance() {
            let own_count = cohorts.partition_point(|cohort| cohort[0].id.realm == requester.realm);
            let (own, foreign) = cohorts.split_at(own_count);
            let instances = in_rotation(own, rotation).chain(in_rotation(foreign, rotation));
            return instances.take(self.count).cloned().collect();
        }

        let instances = cohorts.iter().flat_map(|cohort| cohort.values());
        let candidates = instances.filter_map(|entry| {
            Some(Scored {
                score: self.score(entry, requester)?,
                candidate: entry,
            })
        });
        let best = selection::best(candidates, self.count, rotation);
        best.into_iter().cloned().collect()
    }

    /// Whether the request neither ranks nor filters, so that no instance needs to be scored.
    fn takes_any_instance(&self) -> bool {
        self.factors.is_empty() && self.worst_health.is_none() && self.worst_dependencies.is_none()
    }

    /// Scores an instance, or returns `None` if a filter removes it.
    fn score(&self, entry: &Entry, requester: &ActorId) -> Option<Score> {
        let health = entry.load.availability().unwrap_or(UNREPORTED_HEALTH);
        if exceeds(health, self.worst_health)
            || exceeds(entry.dependencies, self.worst_dependencies)
        {
            return None;
        }

        let mut score = Score::default();
        score[REALM_PART] = u32::from(entry.id.realm != requester.realm);
        for (part, factor) in score[FIRST_FACTOR_PART..HEALTH_PART]
            .iter_mut()
            .zip(&self.factors)
        {
            *part = self.rank(*factor, entry, requester);
        }
        if self.worst_health.is_some() {
            score[HEALTH_PART] = health.0;
        }
        Some(score)
    }

    /// How an instance does by one factor. Lower is better.
    fn rank(&self, factor: Factor, entry: &Entry, requester: &ActorId) -> u32 {
        match factor {
            Factor::MaximumPowerReserve => entry.load.power_reserve_rank(),
            Factor::MinimumMailboxBacklog => entry.load.mailbox_backlog_rank(),
            Factor::ExactMatchFirst => u32::from(!self.matches_exactly(entry)),
            Factor::Nearest => match (self.location, entry.location) {
                // The bits of floats that are not negative are in the same order as the floats.
                (Some(from), Some(to)) => separation(from, to).to_bits(),
                _ => u32::MAX,
            },
            Factor::ClientAffinity => u32::from(!entry.load.has_sticky_client(requester.serial)),
        }
    }

    fn matches_exactly(&self, entry: &Entry) -> bool {
        let Some(spec) = entry.spec() else {
            return false;
        };
        !self.fingerprint.is_empty() && spec.fingerprint == self.fingerprint
    }
}

/// Whether a state is worse than the `worst` that a request allows, if it sets one.
fn exceeds(state: Severity, worst: Option<Severity>) -> bool {
    worst.is_some_and(|worst| state > worst)
}

/// The location in a request, if it has both coordinates and they are finite.
fn requested_location(request: &Route) -> Option<Location> {
    let given = request.client_location.as_ref()?;
    let latitude = given.latitude?;
    let longitude = given.longitude?;
    if !latitude.is_finite() || !longitude.is_finite() {
        return None;
    }
    Some(Location {
        latitude,
        longitude,
    })
}

/// Yields every instance once, starting at position `rotation` and wrapping around. It reaches the
/// start without visiting the instances before it.
fn in_rotation<'a>(
    cohorts: &'a [&'a Cohort],
    rotation: usize,
) -> impl Iterator<Item = &'a Arc<Entry>> {
    let total: usize = cohorts.iter().map(|cohort| cohort.len()).sum();
    let mut left_to_skip = rotation.checked_rem(total).unwrap_or(0);

    let from_start = cohorts.iter().flat_map(move |cohort| {
        let skipped = left_to_skip.min(cohort.len());
        left_to_skip -= skipped;
        cohort.as_slice()[skipped..].values()
    });
    let wrapped_around = cohorts.iter().flat_map(|cohort| cohort.values());
    from_start.chain(wrapped_around).take(total)
}

/// The haversine of the angle between two places, which grows with their great-circle distance.
fn separation(from: Location, to: Location) -> f32 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);

    let north_south = haversine(from.latitude - to.latitude);
    let east_west = haversine(from.longitude - to.longitude);
    // A degree of longitude is shorter nearer the poles.
    let east_west_scale = from.latitude.to_radians().cos() * to.latitude.to_radians().cos();
    (north_south + east_west_scale * east_west).abs() as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(latitude: f64, longitude: f64) -> Location {
        Location {
            latitude,
            longitude,
        }
    }

    #[test]
    fn distance_goes_the_short_way_round() {
        let across_the_date_line = separation(at(0.0, 179.0), at(0.0, -179.0));
        let nine_degrees_west = separation(at(0.0, 179.0), at(0.0, 170.0));
        assert!(across_the_date_line < nine_degrees_west);

        let twenty_degrees_east = separation(at(80.0, 0.0), at(80.0, 20.0));
        let ten_degrees_south = separation(at(80.0, 0.0), at(70.0, 0.0));
        assert!(twenty_degrees_east < ten_degrees_south);
    }
}
