//! The list of fuzz targets. Each has a module with a `run` function and a `seeds` function.

mod base122;
mod capabilities;
mod examples;
mod generations;
mod ids;
mod stun;
mod tokens;

/// One parser, or a few that belong together, with the checks that hold for any input.
pub struct Target {
    /// The name by which `tests/fuzz/run` selects it.
    pub name: &'static str,
    /// Parses one input, and panics if a check fails.
    pub run: fn(&[u8]),
    /// Makes well-formed inputs, from which the fuzzer starts.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// Every target. `tests/fuzz/run` lists their names too.
pub static TARGETS: [Target; 6] = [
    Target {
        name: "tokens",
        run: tokens::run,
        seeds: tokens::seeds,
    },
    Target {
        name: "base122",
        run: base122::run,
        seeds: base122::seeds,
    },
    Target {
        name: "ids",
        run: ids::run,
        seeds: ids::seeds,
    },
    Target {
        name: "generations",
        run: generations::run,
        seeds: generations::seeds,
    },
    Target {
        name: "stun",
        run: stun::run,
        seeds: stun::seeds,
    },
    Target {
        name: "capabilities",
        run: capabilities::run,
        seeds: capabilities::seeds,
    },
];
