//! Choosing among the instances of a type.
//!
//! The caller's own realm comes first, so that another realm cannot draw its traffic off by claiming the same type.
//! Then come the factors in the order asked, then health if the request filters on it. Ties take turns.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use actrix_identity::ActorId;
use actrix_proto::{
    actr::{
        ServiceAvailabilityState,
        route_candidates_request::node_selection_criteria::NodeRankingFactor as Factor,
    },
    frame::request::Route,
    mesh::listing::Location,
};

use super::{Cohort, Entry};
use crate::limits::MAX_RESULTS;

/// The realm, five factors and health; lower is better.
type Score = [u32; 7];

pub(crate) struct Criteria<'a> {
    count: usize,
    factors: Vec<Factor>,
    health: Option<u32>,
    dependencies: Option<u32>,
    location: Option<Location>,
    fingerprint: &'a str,
}

impl<'a> Criteria<'a> {
    /// Where the request gives no location or fingerprint, a sealed requester's own fingerprint stands in, and any
    /// requester's own location.
    pub(crate) fn new(request: &'a Route, requester: &'a Entry) -> Self {
        let asked = request.criteria.as_ref();
        let mut factors = Vec::new();
        for factor in asked.iter().flat_map(|asked| asked.ranking_factors()) {
            if !factors.contains(&factor) {
                factors.push(factor);
            }
        }
        let mut fingerprint = request.client_fingerprint().trim();
        if requester.id.generation() == actrix_identity::Generation::Sealed {
            match &requester.offer.spec {
                // Protocol 0.1.7 asks for exact matches by sending a fingerprint.
                _ if !fingerprint.is_empty() => {
                    factors.retain(|factor| *factor != Factor::ExactMatchFirst);
                    factors.insert(0, Factor::ExactMatchFirst);
                }
                Some(spec) => fingerprint = &spec.fingerprint,
                None => {}
            }
        }
        let given = request.client_location.as_ref().and_then(|at| {
            Some(Location {
                latitude: at.latitude?,
                longitude: at.longitude?,
            })
        });
        Self {
            count: asked.map_or(MAX_RESULTS, |asked| {
                MAX_RESULTS.min(asked.candidate_count as usize)
            }),
            health: asked
                .and_then(|asked| asked.minimal_health_requirement)
                .map(i32::unsigned_abs),
            dependencies: asked
                .and_then(|asked| asked.minimal_dependency_requirement)
                .map(i32::unsigned_abs),
            location: given
                .filter(|at| at.latitude.is_finite() && at.longitude.is_finite())
                .or(requester.location),
            fingerprint,
            factors,
        }
    }

    /// `cohorts` has those of the requester's realm first.
    pub(super) fn choose(
        &self,
        cohorts: &[&Cohort],
        requester: &ActorId,
        turn: usize,
    ) -> Vec<Arc<Entry>> {
        if self.factors.is_empty() && self.health.is_none() && self.dependencies.is_none() {
            let (own, foreign) = cohorts
                .split_at(cohorts.partition_point(|cohort| cohort[0].id.realm == requester.realm));
            return in_turn(own, turn)
                .chain(in_turn(foreign, turn))
                .take(self.count)
                .cloned()
                .collect();
        }
        let entries = cohorts.iter().flat_map(|cohort| cohort.values());
        let scored = entries.filter_map(|entry| Some((self.score(entry, requester)?, entry)));
        best(scored, self.count, turn)
            .into_iter()
            .cloned()
            .collect()
    }

    /// `None` if a filter removes it.
    fn score(&self, entry: &Entry, requester: &ActorId) -> Option<Score> {
        // Not having pinged yet fails only a demand for full health.
        let health = entry
            .availability()
            .unwrap_or(ServiceAvailabilityState::Degraded as u32);
        if self.health.is_some_and(|worst| health > worst)
            || self
                .dependencies
                .is_some_and(|worst| entry.dependencies > worst)
        {
            return None;
        }
        let mut score = Score::default();
        score[0] = (entry.id.realm != requester.realm).into();
        for (slot, factor) in score[1..].iter_mut().zip(&self.factors) {
            *slot = match factor {
                Factor::MaximumPowerReserve => !entry.power_reserve.load(Relaxed),
                Factor::MinimumMailboxBacklog => entry.mailbox_backlog.load(Relaxed),
                Factor::ExactMatchFirst => {
                    let exact = entry
                        .offer
                        .spec
                        .as_ref()
                        .is_some_and(|spec| spec.fingerprint == self.fingerprint);
                    (!exact || self.fingerprint.is_empty()).into()
                }
                Factor::Nearest => self
                    .location
                    .zip(entry.location)
                    .map_or(u32::MAX, |(a, b)| separation(a, b).to_bits()),
                Factor::ClientAffinity => (!entry.sticky.lock().contains(&requester.serial)).into(),
            };
        }
        score[6] = self.health.map_or(0, |_| health);
        Some(score)
    }
}

/// Every instance once, starting at the one whose turn it is, without visiting those before it.
fn in_turn<'a>(cohorts: &'a [&'a Cohort], turn: usize) -> impl Iterator<Item = &'a Arc<Entry>> {
    let total: usize = cohorts.iter().map(|cohort| cohort.len()).sum();
    let mut skip = turn.checked_rem(total).unwrap_or(0);
    let from_turn = cohorts.iter().flat_map(move |cohort| {
        let start = skip.min(cohort.len());
        skip -= start;
        cohort.as_slice()[start..].values()
    });
    from_turn
        .chain(cohorts.iter().flat_map(|cohort| cohort.values()))
        .take(total)
}

/// The `count` lowest, in order. Only those are sorted; among those that tie for the last place, `turn` picks.
fn best<T: Copy>(scored: impl Iterator<Item = (Score, T)>, count: usize, turn: usize) -> Vec<T> {
    if count == 1 {
        return Vec::from_iter(very_best(scored, turn));
    }
    let scored: Vec<_> = scored.collect();
    let Some(last) = count.min(scored.len()).checked_sub(1) else {
        return Vec::new();
    };
    let last_place = Some(
        *scored
            .iter()
            .map(|(score, _)| score)
            .collect::<Vec<_>>()
            .select_nth_unstable(last)
            .1,
    );
    let mut chosen: Vec<_> = scored
        .iter()
        .filter(|(score, _)| Some(score) < last_place)
        .collect();
    chosen.sort_by_key(|(score, _)| score);
    for tied in chosen.chunk_by_mut(|a, b| a.0 == b.0) {
        tied.rotate_left(turn % tied.len());
    }
    let mut tied: Vec<_> = scored
        .iter()
        .filter(|(score, _)| Some(score) == last_place)
        .collect();
    let start = turn % tied.len();
    tied.rotate_left(start);
    chosen
        .into_iter()
        .chain(tied)
        .take(count)
        .map(|(_, item)| *item)
        .collect()
}

/// What every SDK asks for, in one pass.
fn very_best<T: Copy>(scored: impl Iterator<Item = (Score, T)>, turn: usize) -> Option<T> {
    let (mut lowest, mut tied) = ([u32::MAX; 7], Vec::new());
    for (score, item) in scored {
        if score == lowest {
            tied.push(item);
        } else if score < lowest {
            lowest = score;
            tied.clear();
            tied.push(item);
        }
    }
    tied.get(turn.checked_rem(tied.len())?).copied()
}

/// The haversine of the angle between two places, which grows with their great-circle distance.
fn separation(a: Location, b: Location) -> f32 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let parallels = a.latitude.to_radians().cos() * b.latitude.to_radians().cos();
    (haversine(a.latitude - b.latitude) + parallels * haversine(a.longitude - b.longitude)).abs()
        as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_best_come_in_order_and_ties_take_turns() {
        let scored = || {
            [3, 1, 2, 2, 9, 2, 1]
                .into_iter()
                .zip('a'..)
                .map(|(score, name)| ([score; 7], name))
        };
        let chosen = |count, turn| best(scored(), count, turn).into_iter().collect::<String>();
        assert_eq!([0, 1, 2].map(|turn| chosen(1, turn)), ["b", "g", "b"]);
        assert_eq!([0, 1, 2].map(|turn| chosen(3, turn)), ["bgc", "gbd", "bgf"]);
        assert_eq!([chosen(0, 0), chosen(99, 0)], ["", "bgcdfae"]);
    }

    #[test]
    fn distance_goes_the_short_way_round() {
        let at = |latitude, longitude| Location {
            latitude,
            longitude,
        };
        assert!(
            separation(at(0.0, 179.0), at(0.0, -179.0))
                < separation(at(0.0, 179.0), at(0.0, 170.0))
        );
        assert!(
            separation(at(80.0, 0.0), at(80.0, 20.0)) < separation(at(80.0, 0.0), at(70.0, 0.0))
        );
    }
}
