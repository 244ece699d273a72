//! Fuzz targets for every parser of our own that meets outside bytes.
//!
//! No parser may panic, and what one accepts must survive a round trip. `tests/fuzz/run` runs the
//! targets under libFuzzer, and the test below gives each a short run without it.

// These parsers are private to their services, so their sources are compiled in here.
#[allow(dead_code)]
#[path = "../../services/turn/src/machine/classic.rs"]
mod classic;
#[allow(dead_code)]
#[path = "../../services/signaling/src/query.rs"]
mod query;
#[allow(dead_code)]
#[path = "../../services/turn/src/machine/request.rs"]
mod request;
#[allow(dead_code)]
#[path = "../../services/turn/src/machine/wire.rs"]
mod wire;

mod targets;

pub use targets::{TARGETS, Target};

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use crate::TARGETS;

    const RUNS_PER_SEED: usize = 400;
    const MAX_MUTATIONS: usize = 3;

    /// Inserts a byte, cuts the input short or flips a bit. It never leaves the input empty.
    fn mutate(input: &mut Vec<u8>, random: &mut StdRng) {
        let position = random.random_range(0..input.len());
        match random.random_range(0..4) {
            0 => input.insert(position, random.random()),
            1 if position > 0 => input.truncate(position),
            _ => input[position] ^= 1 << random.random_range(0..8),
        }
    }

    /// Copies `seed`, and mutates the copy `count` times.
    fn mutated(seed: &[u8], count: usize, random: &mut StdRng) -> Vec<u8> {
        let mut input = seed.to_vec();
        for _ in 0..count {
            mutate(&mut input, random);
        }
        input
    }

    /// The targets hold the assertions about their parsers.
    #[test]
    fn every_target_survives_a_short_seeded_run() {
        let mut random = StdRng::seed_from_u64(9);

        for target in &TARGETS {
            let seeds = (target.seeds)();
            assert!(!seeds.is_empty(), "{} has no seeds", target.name);

            for seed in seeds {
                for run in 0..RUNS_PER_SEED {
                    let mutations = run % (MAX_MUTATIONS + 1);
                    (target.run)(&mutated(&seed, mutations, &mut random));
                }
            }
        }
    }
}
