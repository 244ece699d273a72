//! Picks the best few of many scored candidates, and rotates among those that are equally good.

/// A candidate's place in a ranking. Its parts are compared in order, and lower is better.
pub(super) type Score = [u32; SCORE_PARTS];

/// A score has one part for the realm, one for each of the five ranking factors, and one
/// for health.
pub(super) const SCORE_PARTS: usize = 7;

/// A candidate with its score.
pub(super) struct Scored<T> {
    pub score: Score,
    pub candidate: T,
}

/// The `count` best candidates, in order. Candidates with equal scores are rotated by `rotation`,
/// which also decides who is left out of a tie for the last place.
///
/// Only the chosen candidates are sorted, because there may be many more.
pub(super) fn best<T: Copy>(
    candidates: impl Iterator<Item = Scored<T>>,
    count: usize,
    rotation: usize,
) -> Vec<T> {
    if count == 1 {
        return Vec::from_iter(single_best(candidates, rotation));
    }

    let candidates: Vec<_> = candidates.collect();
    let Some(last_index) = count.min(candidates.len()).checked_sub(1) else {
        return Vec::new();
    };
    let last_score = nth_best_score(&candidates, last_index);

    let mut ahead: Vec<_> = candidates
        .iter()
        .filter(|scored| scored.score < last_score)
        .collect();
    ahead.sort_by_key(|scored| scored.score);
    for tied in ahead.chunk_by_mut(|left, right| left.score == right.score) {
        rotate(tied, rotation);
    }

    let mut tied_for_last: Vec<_> = candidates
        .iter()
        .filter(|scored| scored.score == last_score)
        .collect();
    rotate(&mut tied_for_last, rotation);

    let chosen = ahead.into_iter().chain(tied_for_last).take(count);
    chosen.map(|scored| scored.candidate).collect()
}

/// The score that would stand at `index` if the candidates were sorted.
fn nth_best_score<T>(candidates: &[Scored<T>], index: usize) -> Score {
    let mut scores: Vec<_> = candidates.iter().map(|scored| &scored.score).collect();
    let (_, nth, _) = scores.select_nth_unstable(index);
    **nth
}

/// Rotates a slice, which must not be empty.
fn rotate<T>(tied: &mut [T], rotation: usize) {
    let start = rotation % tied.len();
    tied.rotate_left(start);
}

/// Finds the one best candidate in a single pass. This is what every SDK asks for.
fn single_best<T: Copy>(candidates: impl Iterator<Item = Scored<T>>, rotation: usize) -> Option<T> {
    let mut best_score = [u32::MAX; SCORE_PARTS];
    let mut tied = Vec::new();
    for Scored { score, candidate } in candidates {
        if score == best_score {
            tied.push(candidate);
        } else if score < best_score {
            best_score = score;
            tied.clear();
            tied.push(candidate);
        }
    }

    let index = rotation.checked_rem(tied.len())?;
    tied.get(index).copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The names of the best `count` of the candidates `a` to `g`.
    fn chosen(count: usize, rotation: usize) -> String {
        let scores = [3, 1, 2, 2, 9, 2, 1];
        let candidates = scores.into_iter().zip('a'..).map(|(score, name)| Scored {
            score: [score; SCORE_PARTS],
            candidate: name,
        });
        best(candidates, count, rotation).into_iter().collect()
    }

    #[test]
    fn the_best_come_in_order_and_ties_rotate() {
        assert_eq!(chosen(1, 0), "b");
        assert_eq!(chosen(1, 1), "g");
        assert_eq!(chosen(1, 2), "b");

        assert_eq!(chosen(3, 0), "bgc");
        assert_eq!(chosen(3, 1), "gbd");
        assert_eq!(chosen(3, 2), "bgf");

        assert_eq!(chosen(0, 0), "");
        assert_eq!(chosen(99, 0), "bgcdfae");
    }
}
