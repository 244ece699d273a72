//! Runs libFuzzer on the target that `FUZZ_TARGET` names.
//!
//! The target's seeds are first written to the directory `FUZZ_CORPUS`, where libFuzzer finds them.
#![no_main]

use std::{env, fs, path::PathBuf, sync::LazyLock};

use actrix_fuzz::{TARGETS, Target};

/// The target that this process fuzzes.
static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("FUZZ_TARGET").unwrap();
    TARGETS.iter().find(|target| target.name == name).unwrap()
});

fn write_seeds() {
    let corpus = PathBuf::from(env::var("FUZZ_CORPUS").unwrap());
    let seeds = (TARGET.seeds)();
    for (number, seed) in seeds.iter().enumerate() {
        fs::write(corpus.join(format!("seed-{number}")), seed).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(
    init: write_seeds(),
    |bytes: &[u8]| (TARGET.run)(bytes)
);
