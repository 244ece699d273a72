//! Finds the checkout, and the programs that cargo has built.

use std::path::{Path, PathBuf};

/// The root of the checkout.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The path of a program that cargo has built with the same profile as the running one.
pub fn built(name: &str) -> PathBuf {
    let running = std::env::current_exe().unwrap();

    // A binary lies beside the other programs, but a test lies one level down, in `deps`.
    for directory in running.ancestors().skip(1).take(2) {
        let program = directory.join(name);
        if program.is_file() {
            return program;
        }
    }
    panic!("{name} has not been built; tests/run builds it");
}
