//! libFuzzer on the target that `FUZZ_TARGET` names, starting from its seeds in `FUZZ_CORPUS`.
#![no_main]

use std::{env, fs, path::Path, sync::LazyLock};

use actrix_fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    TARGETS
        .iter()
        .find(|target| env::var("FUZZ_TARGET").unwrap() == target.name)
        .unwrap()
});

libfuzzer_sys::fuzz_target!(
    init: for (number, seed) in (TARGET.seeds)().iter().enumerate() {
        fs::write(Path::new(&env::var("FUZZ_CORPUS").unwrap()).join(format!("seed-{number}")), seed).unwrap();
    },
    |bytes: &[u8]| (TARGET.run)(bytes)
);
